"""What each column promises."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import knotwise
from tests.model.panels import TABLES, assert_one_story, bent, fit, frame, months, noise, parameters

T = np.arange(1, 61)
WITH_DRAWS = {"tables": [*TABLES, "draws"]}


def wide(draws):
    return draws.pivot("name", index="draw", values="value")


def test_point_values_and_bounds_are_quantiles_of_the_draws():
    result = fit(bent(), preset="textbook", sampling={"draws": 999}, output=WITH_DRAWS | {"level": 0.9})
    draws = wide(result.draws)

    def interval(values):
        return np.sort(values)[[499, 49, 949]]

    for name, *found in result.parameters.select("name", "median", "lower", "upper").rows():
        assert found == pytest.approx(interval(draws[name]))
    slope = interval(draws["slope"] + draws["slope_change_1"])
    for table in (result.series, result.segments):
        assert table.select("slope", "slope_lower", "slope_upper").row(-1) == pytest.approx(slope)
    trend = draws["intercept"] + 35 * draws["slope"] + draws["slope_change_1"] * (35 - draws["knot_1"]).clip(0)
    assert result.fitted.select("trend", "trend_lower", "trend_upper").row(34) == pytest.approx(interval(trend))
    assert result.forecasts.select("forecast", "lower", "upper").row(11) == pytest.approx(
        interval(draws["forecast_12"])
    )


@pytest.mark.parametrize("transform", ["none", "log"])
def test_the_trend_holds_the_jumps_and_the_residual_the_outliers(transform):
    season = np.array([3.0, -1, -4, 2])[T % 4]
    trend = 1000 + 0.5 * T + 30 * (T >= 25)
    result = fit(trend + season - 20 * (T == 45) + 0.3 * noise(60), model={"transform": transform, "seasonality": [4]})
    assert_one_story(result)
    assert result.series["n_knots"][0] == 0
    np.testing.assert_allclose(result.fitted["trend"], trend, atol=0.6)
    np.testing.assert_allclose(result.fitted["seasonal"], season, atol=0.4)
    assert result.fitted["residual"][44] == pytest.approx(-20, abs=1.2)
    assert result.shocks.select("kind", "time").rows() == [("jump", 25), ("outlier", 45)]
    assert result.shocks["size"].to_list() == pytest.approx([30, -20], abs=1.2)
    assert min(result.fitted["p_jump"][24], result.fitted["p_outlier"][44], *result.shocks["probability"]) > 0.95
    np.testing.assert_allclose(result.forecasts["forecast"] - result.forecasts["trend"], season[:12], atol=0.6)


def test_slopes_under_a_log_are_tangents_and_a_segments_is_its_average():
    values = 10 * np.exp(0.05 * T - 0.02 * np.maximum(T - 20, 0))
    result = fit(values * np.exp(1e-5 * noise(60)), months(60), preset="textbook", model={"transform": "log"})
    assert result.knots.select("slope_before", "slope_after", "slope_change").row(0) == pytest.approx(
        values[19] * np.array([0.05, 0.03, -0.02]), rel=1e-3
    )
    np.testing.assert_allclose(result.fitted["slope"], values * np.where(T <= 20, 0.05, 0.03), rtol=1e-3)
    np.testing.assert_allclose(result.segments["slope"], np.diff(values[[0, 19, 59]]) / [19, 40], rtol=1e-3)
    np.testing.assert_allclose(result.segments["growth_pct_per_year"], 100 * np.expm1([0.6, 0.36]), rtol=1e-3)
    medians = parameters(result, "median")
    assert (medians["intercept"], medians["slope_change_1"]) == pytest.approx((np.log(10), -0.02), rel=1e-3)
    assert result.series["rss"][0] == pytest.approx(57e-10, rel=0.5)
    assert result.forecasts["mean"].is_null().all()


def test_growth_on_the_plain_scale_compounds_to_the_same_change_and_needs_positive_levels():
    line, settings = 10 + T + 1e-4 * noise(60), {"preset": "textbook", "model": {"knots": 0}}
    growth = fit([line, line - 30, -line], months(60), **settings).segments["growth_pct_per_year"]
    assert growth.to_list() == [pytest.approx(100 * ((70 / 11) ** (12 / 59) - 1), rel=1e-3), None, None]
    assert fit(line, **settings).segments["growth_pct_per_year"][0] is None


@pytest.mark.parametrize("d", [1, 2])
def test_differenced_errors_average_zero_and_have_no_drift(d):
    values = bent() + noise(60, 1).cumsum()
    result = fit(values, preset="textbook", model={"errors": [1, d, 0]}, output=WITH_DRAWS)
    draws = wide(result.draws).select("intercept", "slope", "slope_change_1", "knot_1")
    mle = parameters(result, "mle")
    for intercept, slope, change, knot in [*draws[::50].rows(), [mle[name] for name in draws.columns]]:
        errors = values - intercept - slope * T - change * np.maximum(T - knot, 0)
        np.testing.assert_allclose(np.polyfit(T, errors, d - 1), 0, atol=1e-8)


def test_with_an_unknown_count_the_draws_average_over_counts():
    values = [bent(30, 22, change=-0.25, seed=seed) for seed in range(8)]
    result = fit(values, model={"transform": "none", "fixed_knots": [8]}, output=WITH_DRAWS)
    doubtful = result.series.filter(pl.col("p_change").is_between(0.2, 0.8))
    assert len(doubtful)
    for row in doubtful.iter_rows(named=True):
        draws, counts = (table.filter(series_id=row["series_id"]) for table in (result.draws, result.knot_counts))
        drawn = draws.group_by("draw").agg(knots=pl.col("name").str.starts_with("knot_").sum())
        assert counts["n_knots"][0] == 1
        shares = [(drawn["knots"] == count).mean() for count in counts["n_knots"]]
        np.testing.assert_allclose(shares, counts["probability"], atol=4 * 0.5 / np.sqrt(1000))
        assert len(result.segments.filter(series_id=row["series_id"])) == row["n_knots"] + 1


@pytest.mark.parametrize("model", [{"knots": 1}, {"knots": 0, "fixed_knots": [54]}])
def test_a_forced_knot_is_no_evidence_of_change(model):
    result = fit(bent(knot=54, change=3), model=model)
    assert result.series.select("n_knots", "p_change", "p_recent_change").row(0) == (1, None, None)
    assert result.knots.select("time", "fixed", "probability").row(0) == (54, "fixed_knots" in model, None)
    assert result.alerts.is_empty()


def test_a_fixed_knot_explains_its_bend_away_under_an_unknown_count():
    result = fit(bent(knot=54, change=3), model={"fixed_knots": [54]})
    assert result.knots.select("time", "fixed", "probability").rows() == [(54, True, None)]
    assert result.series["p_change"][0] < 0.3
    assert result.alerts.is_empty()


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_an_estimated_knot_may_lie_on_either_side_of_a_fixed_one(method):
    result = fit(noise(60), preset="textbook", model={"fixed_knots": [30]}, sampling={"method": method})
    assert_one_story(result)
    assert result.knots.filter("fixed").select("position_lower", "position_upper").rows() == [(30, 30)]
    [(lower, upper)] = result.knots.filter(~pl.col("fixed")).select("position_lower", "position_upper").rows()
    assert lower < 30 < upper


def test_recent_counts_back_from_a_series_own_end_but_a_stale_series_raises_no_alert():
    fresh, old = bent(knot=54, change=3), bent(knot=30, change=3)
    data = pl.concat([frame([fresh, old], T + 20), frame(fresh).with_columns(series_id=pl.lit(2, pl.Int64))])
    result = knotwise.fit(data)
    assert (result.series["p_recent_change"] > 0.9).to_list() == [True, False, True]
    assert result.series["p_change"].min() > 0.9
    assert result.alerts.filter(series_id=2)["kind"].to_list() == ["stopped"]
    [alert] = result.alerts.filter(kind="bend").iter_rows(named=True)
    assert (alert["series_id"], alert["time"], alert["probability"]) == (0, 74, pytest.approx(1, abs=0.02))
    assert (alert["slope_before"], alert["slope_after"]) == pytest.approx((0.4, 3.4), abs=0.3)


def test_a_knot_between_observations_keeps_its_fraction_and_rounds_outwards():
    result = fit(bent(knot=35.7, sd=0.05), months(60), preset="textbook", model={"grid_step": 0.1})
    knot = result.knots.row(0, named=True)
    assert 35.5 < knot["position_lower"] <= 35.7 <= knot["position_upper"] < 36
    assert (knot["time_lower"], knot["time"], knot["time_upper"]) == (date(2012, 11, 1), *[date(2012, 12, 1)] * 2)
    assert result.fitted["p_knot"][35] > 0.97


@pytest.mark.parametrize(
    ("model", "filled"),
    [
        ({"knots": 1, "errors": "ar1"}, True),
        ({"knots": 0, "errors": "iid"}, True),
        ({"knots": 5, "errors": "auto_arima"}, True),
        ({"knots": 1}, False),
        ({"errors": "iid"}, False),
    ],
)
def test_the_mle_is_given_where_the_count_and_the_order_are_single(model, filled):
    result = fit(bent(), model=model)
    assert set(result.parameters["mle"].is_not_null()) == set(result.series["rss"].is_not_null()) == {filled}
    if filled:
        sigma = np.sqrt(result.series["rss"][0] / (60 - 2 - model["knots"]))
        assert parameters(result, "mle")["sigma"] == pytest.approx(sigma)


@pytest.mark.parametrize("ends", [["flat_start"], ["flat_end"], ["flat_start", "flat_end"]])
@pytest.mark.parametrize(
    "model", [{}, {"knots": 2, "errors": [0, 2, 1]}, {"knots": 1, "fixed_knots": [20], "transform": "log"}]
)
def test_a_flat_end_has_a_slope_of_exactly_zero(ends, model):
    trend = 50 + np.clip(T, 20, 40)
    result = fit(trend + 0.3 * noise(60), model=model | dict.fromkeys(ends, True))
    assert_one_story(result)
    for end, row in (("flat_start", 0), ("flat_end", -1)):
        if end in ends:
            assert result.segments.select("slope", "slope_lower", "slope_upper").row(row) == (0, 0, 0)
            assert result.fitted["slope"][row] == 0
    if "flat_end" in ends:
        assert result.forecasts["trend"].n_unique() == 1
    if len(ends) == 2:
        np.testing.assert_allclose(result.fitted["trend"], trend, atol=1)
        assert parameters(result, "median")["intercept"] == pytest.approx(
            np.log(70) if result.series["transform"][0] == "log" else 70, rel=0.015
        )


def test_an_impossible_combination_of_flat_ends_says_why():
    with pytest.raises(knotwise.ConfigError, match="at least 2 knot"):
        fit(bent(), preset="textbook", model={"flat_start": True, "flat_end": True})


def test_fixed_changes_outside_a_series_are_ignored_with_a_note():
    model = {
        "knots": 0,
        "fixed_knots": [date(1990, 1, 1), date(2012, 11, 1)],
        "fixed_jumps": [date(2011, 1, 1), date(2030, 1, 1)],
    }
    result = fit(bent() + 9 * (T >= 13), months(60), preset="textbook", model=model)
    assert_one_story(result)
    assert result.knots.select("time", "position", "fixed").rows() == [(date(2012, 11, 1), 35, True)]
    assert result.shocks.select("time", "size", "probability").rows() == [
        (date(2011, 1, 1), pytest.approx(9, abs=1), None)
    ]
    assert all(f"1 fixed {kind}" in result.series["message"][0] for kind in ("knot", "jump"))


def test_a_season_is_no_bend_and_steady_growth_is_none_either():
    values = [100 + 0.2 * T + 8 * np.abs(T % 12 - 6) + noise(60), 20 * np.exp(0.06 * T + 0.02 * noise(60))]
    result = fit(values, months(60))
    assert result.series["p_change"].max() < 0.5
    assert result.series["transform"][1] == "log"


def test_only_a_sampled_series_has_diagnostics():
    rows = [fit(bent(), preset="textbook", sampling={"method": method}).series for method in ("auto", "mcmc")]
    assert rows[0].select("method", "ess", "rhat", "converged").row(0) == ("exact", None, None, True)
    assert rows[1].select("method", pl.col("ess") > 100, pl.col("rhat") < 1.05, "converged").row(0) == (
        "mcmc",
        *[True] * 3,
    )


def test_a_knot_is_no_likelier_than_any_change_where_the_scales_disagree():
    assert_one_story(fit([20 * np.exp(0.012 * T + 0.05 * noise(60, seed)) for seed in range(30)]))
