"""Published and independently computed answers, through the public API."""

import numpy as np
import polars as pl
import pytest

import knotwise
from tests.model.panels import parameters

# The MLEs for one to three knots are from the notebooks of UC Berkeley's STAT 153 (2025).
CALIFORNIA = {
    "one": ({}, [66], 0.349534448247, [66.293088], [(65, 68)]),
    "two": ({"knots": 2}, [62, 101], 0.199000981026, [62.204770, 100.768589], [(60, 64), (95, 106)]),
    "three": (
        {"knots": 3},
        [25, 65, 101],
        0.100784030351,
        [24.312756, 65.181540, 101.042506],
        [(20, 27), (64, 67), (97, 105)],
    ),
    "four": (
        {"knots": 4},
        [30, 38, 63, 102],
        0.045554289854,
        [30.170107, 37.685939, 62.694634, 101.238085],
        [(29, 31), (36, 39), (62, 64), (98, 104)],
    ),
    "fine grid": ({"grid_step": 0.1, "margin": 5}, [66.3], 0.349042436819, [66.298461], [(64.4, 68.2)]),
}
# By R's forecast 8.20: the settings, ar_1, the slopes, the trend at t = 0, and the forecasts for 2008 and 2017.
KNOTS = {"fixed_knots": [1990, 1992]}
SHEEP = {
    "straight": ({}, 0.7035, [4.8769], 218.80, [(458.3, 435.7, 480.9), (497.0, 465.3, 528.8)]),
    "two knots": (KNOTS, 0.6094, [3.8426, 28.119, 2.669], 229.22, [(452.6, 432.9, 472.3), (467.6, 442.7, 492.4)]),
    "flat start": (KNOTS | {"flat_start": True}, 0.9594, [0, 34.827, 4.242], 288.54, []),
    "flat end": (
        KNOTS | {"flat_end": True},
        0.7305,
        [4.091, 35.895, 0],
        421.51 - 30 * 4.091 - 2 * 35.895,
        [(446.5, 425.9, 467.1), (423.0, 392.9, 453.1)],
    ),
}


@pytest.fixture(scope="module")
def fit(reference_data):
    def fit_panel(name, model, preset="textbook", **sections):
        data = pl.read_parquet(reference_data / "panels" / f"{name}.parquet")
        return knotwise.fit(data, preset=preset, model=model, **sections)

    return fit_panel


def numbered(result, column, name):
    return [value for key, value in parameters(result, column).items() if key.startswith(f"{name}_")]


@pytest.mark.parametrize("row", CALIFORNIA)
def test_california_by_enumeration(fit, row):
    model, mle, rss, means, intervals = CALIFORNIA[row]
    result = fit("california_population", model | {"transform": "log"}, sampling={"method": "exact"})
    assert numbered(result, "mle", "knot") == pytest.approx(mle, abs=1e-9)
    assert result.series["rss"][0] == pytest.approx(rss, rel=1e-9)
    assert numbered(result, "mean", "knot") == pytest.approx(means, abs=1e-6)
    np.testing.assert_allclose(result.knots.select("position_lower", "position_upper"), intervals)


def test_california_with_one_knot_in_full(fit):
    draws = 20_000
    result = fit("california_population", {"transform": "log"}, sampling={"draws": draws})
    mle, sd, coefficients = (
        parameters(result, "mle"),
        parameters(result, "sd"),
        ("intercept", "slope", "slope_change_1"),
    )
    expected = [7.36773911, 0.03806936, -0.02404001, 0.05352604]
    assert [mle[name] for name in (*coefficients, "sigma")] == pytest.approx(expected, abs=1e-8)
    expected = [0.02285301, 0.16738564, 0.40356204, 0.31064886, 0.08459289, 0.00927262]
    assert result.fitted["p_knot"][63:69].to_list() == pytest.approx(expected, abs=1e-8)
    assert [sd[name] for name in coefficients] == pytest.approx([0.0138537, 0.000377096, 0.000542829], 4 / draws**0.5)
    # A 2.5% point's standard error is 2.7 / √draws standard deviations, and one of those is 0.057 in logs.
    expected = [(40_538, 45_262, 50_534), (45_860, 51_310, 57_403)]
    found = result.forecasts.select("lower", "forecast", "upper")[[0, 9]]
    np.testing.assert_allclose(found, expected, rtol=4 * 2.7 * 0.057 / draws**0.5)


def test_california_with_four_knots_by_sampling(fit):
    _, mle, rss, means, intervals = CALIFORNIA["four"]
    model = {"knots": 4, "transform": "log"}
    exact = fit("california_population", model, sampling={"method": "exact"}).fitted["p_knot"].to_numpy()
    for seed in range(4):
        result = fit("california_population", model, sampling={"method": "mcmc", "seed": seed})
        row = result.series.row(0, named=True)
        assert (row["method"], row["converged"], row["rss"]) == ("mcmc", True, pytest.approx(rss, rel=1e-9))
        assert numbered(result, "mle", "knot") == mle
        errors = np.array(numbered(result, "sd", "knot")) / row["ess"] ** 0.5
        assert np.all(np.abs(np.array(numbered(result, "mean", "knot")) - means) < 4 * errors)
        assert np.abs(result.fitted["p_knot"].to_numpy() - exact).max() < 4 * 0.5 / row["ess"] ** 0.5
        np.testing.assert_allclose(result.knots.select("position_lower", "position_upper"), intervals, atol=1)


def test_us_population(fit):
    mle = parameters(fit("us_population_monthly", {"margin": 4}), "mle")
    found = [mle[name] for name in ("knot_1", "intercept", "slope", "slope_change_1")]
    assert found == pytest.approx([298, 178331.892380, 191.173841, 32.346330], abs=1e-6)


@pytest.mark.parametrize("row", SHEEP)
def test_asian_sheep_with_ar1_errors(fit, row):
    model, ar, slopes, level, forecasts = SHEEP[row]
    result = fit("asian_sheep", model | {"knots": 0, "errors": "ar1"}, sampling={"draws": 10_000})
    mle = parameters(result, "mle")
    assert (mle["ar_1"], mle["intercept"]) == pytest.approx((ar, level), rel=1e-3)
    assert np.cumsum([mle["slope"], *numbered(result, "mle", "slope_change")]) == pytest.approx(slopes, rel=1e-3)
    for step, (point, lower, upper) in zip((0, 9), forecasts, strict=False):
        found = result.forecasts.row(step, named=True)
        assert abs(found["forecast"] - point) < 0.25 * (upper - lower)
        assert found["upper"] - found["lower"] > upper - lower  # R takes the parameters as known.


@pytest.mark.parametrize("row", ["straight", "two knots", "flat end"])
def test_auto_arima_picks_ar1_for_asian_sheep_as_r_does(fit, row):
    result = fit("asian_sheep", SHEEP[row][0] | {"knots": 0, "errors": "auto_arima"})
    assert result.series["error_model"][0] == "ARIMA(1,0,0)"
    assert parameters(result, "mle")["ar_1"] == pytest.approx(SHEEP[row][1], rel=1e-3)


def test_auto_arima_adds_no_drift_to_a_flat_start(fit):
    result = fit("asian_sheep", SHEEP["flat start"][0] | {"knots": 0, "errors": "auto_arima"})
    assert result.fitted["trend"][:30].n_unique() == 1


def test_mauna_loa_swings_with_the_seasons(fit):
    forecasts = fit("mauna_loa_co2", {}, "auto").forecasts
    swing, months = forecasts["forecast"] - forecasts["trend"], forecasts["time"].dt.month()
    assert 5.5 < swing.max() - swing.min() < 8
    assert months[swing.arg_max()] == 5
    assert months[swing.arg_min()] in (9, 10)
