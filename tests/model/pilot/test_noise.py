"""Uneven noise, counts, zeros, bounds and weights, through the public API."""

import numpy as np
import polars as pl
import pytest

import knotwise
from tests.model.panels import assert_one_story, days, fit, frame, months, noise
from tests.model.shares import assert_at_least, assert_covers, holds

COUNT, QUICK = 36, {"draws": 399}


def fit_with(values, columns, times=None, **settings):
    data = frame(values, times).with_columns(**{name: pl.Series(np.ravel(each)) for name, each in columns.items()})
    return knotwise.fit(data, **settings)


def test_noise_that_grows_is_no_change_and_widens_the_forecast():
    sd = np.where(np.arange(162) < 110, 2.0, 10.0)
    values = 100 + sd * noise((COUNT, 162))
    result = fit(values[:, :150], sampling=QUICK)
    assert_at_least(result.series["n_knots"] == 0, 0.95)
    assert_at_least(~result.series["series_id"].is_in(result.alerts["series_id"].implode()), 0.98)
    assert_covers(holds(result.forecasts, "", values[:, 150:]))
    sizes = np.median(result.fitted["noise_sd"].to_numpy().reshape(COUNT, -1), axis=0)
    assert sizes[[50, 135]] == pytest.approx([2, 10], rel=0.3)


def test_a_bend_at_the_end_is_not_taken_for_a_loud_spell():
    values = 100 + 1.5 * np.maximum(np.arange(300) - 290, 0) + noise((COUNT, 300))
    assert_at_least(fit(values, sampling=QUICK).series["p_recent_change"] > 0.9, 0.9)


def test_any_number_of_outliers_is_reported_and_leaves_the_trend_alone():
    values, places = 100 + noise(400), np.arange(5, 390, 11)
    values[places] -= 15
    result = fit(values)
    assert_one_story(result)
    assert result.shocks.filter(kind="outlier")["time"].to_list() == (places + 1).tolist()
    assert result.series.select("n_knots", "converged").row(0) == (0, True)
    np.testing.assert_allclose(result.fitted["trend"], 100, atol=0.6)


def test_a_list_price_is_fitted_as_steps():
    rng = np.random.default_rng(0)
    moves = np.zeros(200)
    moves[rng.choice(np.arange(3, 195), 22, replace=False)] = rng.uniform(0.2, 2, 22) * rng.choice([-1, 1, 1], 22)
    values = 20 + moves.cumsum()
    result = fit(values)
    assert result.series.select("n_knots", "converged").row(0) == (0, True)
    np.testing.assert_allclose(result.fitted["trend"], values, rtol=1e-4)
    np.testing.assert_allclose(result.forecasts["forecast"], values[-1], rtol=1e-3)


def test_counts_raise_no_false_alarms_and_their_slopes_are_covered():
    mean, size = np.repeat([(0.3, 1e9), (3, 1e9), (3, 1.5), (9, 5)], 50, axis=0).T[:, :, None]
    means = mean * np.exp(0.003 * (np.arange(120) - 60))
    result = fit(np.random.default_rng(0).negative_binomial(size, size / (size + means)), sampling=QUICK)
    assert result.series["family"].unique().to_list() == ["count"]
    held = holds(result.series, "slope_", 0.003 * means[:, -1])
    for calm, covered in zip(
        (result.series["p_change"] < 0.9).to_numpy().reshape(4, -1), held.reshape(4, -1), strict=True
    ):
        assert_at_least(calm, 0.98)
        assert_at_least(covered, 0.9)
    assert_covers(held, 0.92, 0.95)
    assert not result.fitted["closed"].any() and result.fitted["trend_lower"].min() >= 0
    assert not (result.forecasts.select("lower", "upper", "lower_80", "upper_80").to_numpy() % 1).any()


def test_a_bend_in_counts_is_found():
    means = 4 * np.exp(0.03 * np.maximum(np.arange(120) - 70, 0))
    result = fit(np.random.default_rng(0).poisson(means, (COUNT, 120)), sampling=QUICK)
    assert_at_least(result.series["p_change"] > 0.5, 0.9)


def test_rounded_measurements_are_not_counts():
    assert fit(np.rint(np.arange(40) / 2 + 0.3 * noise(40))).series["family"][0] == "gaussian"


def test_intermittent_demand_is_forecast_by_its_mean():
    rng = np.random.default_rng(0)
    result = fit((rng.random((COUNT, 156)) < 0.15) * (1 + rng.poisson(3, (COUNT, 156))))
    assert result.series["converged"].all()
    assert_at_least(result.series["n_knots"] == 0, 0.95)
    assert_at_least(result.forecasts.filter(horizon=1)["mean"].is_between(0.3, 0.9), 0.9)


def test_with_an_exposure_the_slope_is_the_rates_and_the_trend_is_in_counts():
    exposure = np.linspace(1e4, 5e4, 80)
    result = fit_with(
        np.random.default_rng(0).poisson(exposure / 1000), {"people": exposure}, input={"exposure": "people"}
    )
    assert_one_story(result)
    row = result.series.row(0, named=True)
    assert (row["family"], row["n_knots"]) == ("count", 0) and row["slope_lower"] < 0 < row["slope_upper"]
    np.testing.assert_allclose(result.fitted["trend"], exposure / 1000, rtol=0.15)
    np.testing.assert_allclose(result.forecasts["mean"], 50, rtol=0.15)


def test_closed_weekdays_are_marked_and_forecast_as_zero():
    is_open = np.arange(154) % 7 != 6
    result = fit(((100 + 5 * noise(154)) * is_open)[:140], days(140), forecast={"horizon": 14})
    assert_one_story(result)
    assert result.fitted["closed"].to_list() == (~is_open[:140]).tolist()
    np.testing.assert_allclose(result.fitted["trend"], 100 * 6 / 7, rtol=0.02)
    np.testing.assert_allclose(result.forecasts["forecast"], 100.0 * is_open[140:], rtol=0.05)
    assert result.forecasts["upper"].filter(~is_open[140:]).max() == 0


@pytest.mark.parametrize(
    ("zeros", "activity", "active_from", "forecast"),
    [
        (slice(0, 40), "active", 41, 50),
        (slice(40, 60), "active", 1, 50),
        (slice(90, 100), "stopped", 1, 0),
        (slice(99, 100), "active", 1, 50),
    ],
    ids=["launch", "spell", "stop", "one day"],
)
def test_runs_of_zeros_are_kept_out_of_the_trend(zeros, activity, active_from, forecast):
    values = np.rint(50 + 4 * noise(100))
    values[zeros] = 0
    result = fit(values)
    assert result.series.select("activity", "active_from", "n_knots").row(0) == (activity, active_from, 0)
    assert result.fitted["closed"].to_list() == (values == 0).tolist()
    assert result.forecasts["time"].to_list() == list(range(101, 113))
    np.testing.assert_allclose(result.forecasts["forecast"], forecast, rtol=0.1)
    assert result.alerts["kind"].to_list() == ["stopped"] * (activity == "stopped")
    assert not fit(values, model={"zeros": "keep"}).fitted["closed"].any()


def test_nothing_leaves_the_bounds():
    truth = 100 / (1 + np.exp(0.6 - np.arange(60) / 12))
    result = fit((truth[:48] + 0.6 * noise((4, 48))).clip(0, 100), months(48), model={"bounds": [0, 100]})
    assert result.fitted["trend_upper"].max() <= 100 and result.forecasts["upper"].max() <= 100
    np.testing.assert_allclose(result.forecasts["forecast"], np.tile(truth[48:], 4), rtol=0.03)


def test_forecasts_of_a_running_total_go_on_from_it():
    totals = 1000 + np.random.default_rng(0).poisson(5, 150).cumsum()
    forecasts = fit(totals, input={"cumulative": True}).forecasts
    assert forecasts["lower"].min() >= totals[-1] and forecasts["lower"].is_sorted()
    assert forecasts["mean"][-1] - totals[-1] == pytest.approx(60, rel=0.2)


@pytest.mark.parametrize("preset", ["textbook", "auto"])
@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("key", ["weight", "standard_error"])
def test_weights_give_dense_weighted_least_squares(preset, transform, key):
    t, errors = np.arange(1.0, 41), np.random.default_rng(1).uniform(0.3, 3, 40)
    values = 100 + 2 * np.maximum(t - 22, 0) + errors * noise(40)
    model = {"knots": 1, "errors": "iid", "transform": transform}
    result = fit_with(
        values, {"w": errors**-2 if key == "weight" else errors}, preset=preset, input={key: "w"}, model=model
    )

    y = np.log(values) if transform == "log" else values
    roots = (values if (key, transform) == ("standard_error", "log") else 1) / errors
    fits = {
        c: np.linalg.lstsq(np.column_stack([t**0, t, (t - c).clip(0)]) * roots[:, None], y * roots) for c in t[2:-2]
    }
    knot = min(fits, key=lambda c: fits[c][1][0])
    np.testing.assert_allclose(result.parameters["mle"][:4], [*fits[knot][0], knot], rtol=1e-6)


def test_the_published_joinpoint_example(reference_data):
    data = pl.read_parquet(reference_data / "business" / "published_joinpoint.parquet")
    model = {"knots": 3, "transform": "log", "min_segment": 3}
    result = knotwise.fit(data, preset="textbook", input={"standard_error": "se"}, model=model)
    published = {
        "Both": ([1985, 1995, 1998], [0.81, -1.82, 1.60, -2.50], -0.978),
        "Female": ([1985, 1995, 1998], [0.31, -1.86, 1.94, -2.21], -1.012),
        "Male": ([1986, 1995, 1998], [1.11, -2.15, 1.44, -2.91], -1.044),
    }
    for name, (knots, changes, average) in published.items():
        mle = result.parameters.filter(series_id=name)["mle"].to_numpy()
        assert (mle[5:8] + 1974).tolist() == knots
        np.testing.assert_allclose(100 * np.expm1(mle[1:5].cumsum()), changes, atol=0.006)
        growth = result.growth.filter(series_id=name, window="all").row(0, named=True)
        assert growth["growth_pct_per_year_lower"] < average < growth["growth_pct_per_year_upper"]


@pytest.mark.parametrize(("storms", "length", "is_alerted"), [(4, 2, False), (4, 7, True), (0, 7, True)])
def test_a_last_dip_of_two_days_is_no_alert_where_the_series_has_come_back_from_its_like(storms, length, is_alerted):
    values = 1000 * np.exp(0.03 * noise(700))
    for start in range(100, 100 + 130 * storms, 130):
        values[start : start + 2] *= 0.5
    values[-length:] *= 0.5
    result = fit(values, days(700))
    assert result.alerts["direction"].to_list() == ["down"] * is_alerted
    assert result.forecasts["forecast"][-1] == pytest.approx(1000 if not is_alerted else 500, rel=0.1)


def test_a_closure_is_bridged_and_leaves_no_residual():
    values = 200 + 5 * noise(300)
    values[100:130] = 0
    closed = fit(values, days(300)).fitted.filter("closed")
    assert len(closed) == 30 and closed["trend"].to_numpy() == pytest.approx(200, rel=0.02)
    assert (closed["residual"] == 0).all() and (closed["seasonal"] == -closed["trend"]).all()
