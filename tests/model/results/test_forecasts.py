"""What the forecast settings promise, through the public API."""

import numpy as np
import pytest

from knotwise.simulation import scenario
from tests.model.panels import bent, fit, months, noise
from tests.model.shares import assert_covers, holds

T, AHEAD = np.arange(1, 121), np.arange(121, 133)
PLAIN = {"future_changes": False, "damping": 1.0}
BOUNDS = ["lower", "lower_80", "forecast", "upper_80", "upper"]
WITH_DRAWS = {"tables": ["forecasts", "draws"]}


def width(forecasts):
    return (forecasts["upper"] - forecasts["lower"]).to_numpy()


def paths(result):
    """Shape (steps, draws), on the modelling scale."""
    steps = range(1, len(result.forecasts) + 1)
    return np.array([result.draws.filter(name=f"forecast_{h}").sort("draw")["value"] for h in steps])


def wave(t):
    return np.sin(2 * np.pi * t / 12)


@pytest.mark.parametrize("future_changes", [False, True])
@pytest.mark.parametrize("damping", [0.0, 0.7, 1.0])
def test_a_given_damping_fades_the_slope_by_that_factor(damping, future_changes):
    forecast = {"damping": damping, "future_changes": future_changes}
    result = fit(bent(sd=0.01), model={"transform": "none"}, forecast=forecast)
    expected = result.fitted["trend"][-1] + result.series["slope"][0] * np.cumsum(damping ** np.arange(1, 13))
    np.testing.assert_allclose(result.forecasts["trend"], expected, atol=0.01)
    np.testing.assert_allclose(result.forecasts["forecast"], expected, atol=0.02)


def test_automatic_damping_keeps_less_of_a_doubtful_slope():
    values = 100 + (0.3 + noise(30, seed=1)).cumsum()
    damped, plain = (np.ptp(fit(values, forecast=each).forecasts["trend"].to_numpy()) for each in ({}, PLAIN))
    assert 0.2 * plain < damped < 0.95 * plain


@pytest.mark.parametrize(
    ("curve", "sd"), [(lambda t: 3 + 0.7 * t, 0), (lambda t: 9 + np.abs(t - 50), 0), (lambda t: 1.05**t, 0.02)]
)
def test_a_trend_beyond_doubt_is_not_damped(curve, sd):
    forecasts = fit(curve(T) * np.exp(sd * noise(120))).forecasts
    np.testing.assert_allclose(forecasts["forecast"], curve(AHEAD), rtol=1e-6 + sd)


def test_a_flat_end_stays_level():
    forecasts = fit(50 + np.minimum(T, 60) + noise(120), model={"flat_end": True}).forecasts
    assert forecasts["trend"].n_unique() == 1
    assert width(forecasts)[-1] < 1.2 * width(forecasts)[0]


def test_a_history_of_bends_widens_the_far_intervals():
    values = np.array([100 + 0.5 * T, 100 + 0.5 * np.abs(T % 40 - 20)]) + 0.3 * noise(120)
    ratios = (width(fit(values).forecasts) / width(fit(values, forecast=PLAIN).forecasts)).reshape(2, 12)
    assert ratios[0, -1] < 1.3
    assert ratios[1, -1] > 2


def test_intervals_follow_the_recent_noise():
    sizes = np.where(T > 90, 2.0, 1.0)
    louder, quieter = width(fit([sizes * noise(120), sizes[::-1] * noise(120)[::-1]]).forecasts)[::12]
    assert louder > 1.2 * quieter


def test_one_wild_last_value_is_an_outlier_and_no_new_level():
    result = fit(np.append(100 + noise(119), 150))
    assert result.shocks.select("kind", "time").rows() == [("outlier", 120)]
    np.testing.assert_allclose(result.forecasts["forecast"], 100, atol=1)


@pytest.mark.parametrize(
    "curve",
    [
        pytest.param(lambda t: (20 + t) * (1 + 0.3 * wave(t)), id="with the level"),
        pytest.param(lambda t: (1 + t / 10) * wave(t), id="with time"),
        pytest.param(lambda t: 5 * wave(t) + t / 15 * (t % 12 == 5) - t / 15 * (t % 12 == 9), id="in shape"),
    ],
)
def test_a_changing_season_is_followed(curve):
    values, textbook = curve(T) + 0.3 * noise(120), {"preset": "textbook", "model": {"knots": 0, "seasonality": [12]}}
    followed, fixed = (
        np.abs(fit(values, months(120), **settings).forecasts["forecast"] - curve(AHEAD)).mean()
        for settings in ({"model": {"transform": "none"}}, textbook)
    )
    assert followed < 0.6 * fixed


def test_a_series_that_was_never_negative_stays_so():
    falling = np.maximum(61 - T[:60] + noise(60), 0)
    result = fit(falling, output=WITH_DRAWS)
    assert result.forecasts.select(*BOUNDS, "mean", "trend").to_numpy().min() == 0
    assert paths(result).min() == 0
    assert fit(falling, forecast=PLAIN).forecasts["forecast"].min() < 0
    assert fit(falling - 5).forecasts["forecast"].min() < -5


@pytest.mark.parametrize("transform", ["none", "log"])
def test_the_draws_are_the_paths_behind_the_forecasts(transform):
    values = np.exp(0.3 * noise(40).cumsum())
    result = fit(values, model={"transform": transform}, sampling={"draws": 399}, output=WITH_DRAWS)
    drawn = np.exp(paths(result)) if transform == "log" else paths(result)
    np.testing.assert_allclose(np.sort(drawn)[:, [9, 39, 199, 359, 389]], result.forecasts.select(BOUNDS), atol=1e-12)
    np.testing.assert_allclose(drawn.mean(axis=1), result.forecasts["mean"])
    assert np.corrcoef(drawn[-2:])[0, 1] > 0.7


@pytest.mark.parametrize(
    "values",
    [
        pytest.param([3, 5, 4, 8, 7], id="five points"),
        pytest.param(np.append(5 + noise(30) ** 2, np.zeros(30)), id="zeros"),
        pytest.param(1e200 * bent(), id="huge"),
        pytest.param(np.exp((0.1 + 0.5 * noise(40)).cumsum()), id="wild logs"),
    ],
)
def test_a_very_long_horizon_stays_finite_and_ordered(values):
    forecasts = fit(values, forecast={"horizon": 10_000}, sampling={"draws": 100}).forecasts
    numbers = forecasts.select(*BOUNDS, "mean", "trend").to_numpy()
    assert numbers.shape == (10_000, 7)
    assert np.all((numbers >= 0) & (numbers < 1e9 * np.max(values)))
    assert np.all(np.diff(numbers[:, :5]) >= 0)


def test_a_horizon_of_zero_gives_no_rows():
    result = fit(bent(), months(60), forecast={"horizon": 0})
    assert result.series["status"].to_list() == ["ok"]
    assert result.forecasts.is_empty()


@pytest.mark.parametrize(("name", "count"), [("line", 60), ("walk", 120), ("one_ar", 100)])
def test_default_intervals_hold_on_simulated_series_without_being_wide(name, count):
    values, _ = scenario(name, count, 66, 0)
    default, plain = (
        fit(values[:some, :60], forecast={"horizon": 6, **each}, sampling={"draws": 399}).forecasts
        for some, each in ((count, {}), (30, PLAIN))
    )
    assert_covers(holds(default, "", values[:, 60:]), 0.94, 0.96)
    assert width(default)[: len(plain)].mean() < 1.3 * width(plain).mean()
