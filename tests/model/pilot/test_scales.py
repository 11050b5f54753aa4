"""A straight line whose season, effects and noise are in proportion to it is no curve, and so has no knots."""

import itertools

import numpy as np
import polars as pl
import pytest

import knotwise
from knotwise.config.settings import Settings
from tests.model.panels import assert_one_story, days, fit, frame, months, noise
from tests.model.shares import assert_at_least, assert_covers, holds

WEEK = np.array([1.25, 1.0, 1.0, 1.0, 1.6, 0.8, 0.625])
COUNT, HORIZON = 20, 14


def calendar(length):
    """The dates, and a season whose mean is 1."""
    t = np.arange(length + HORIZON)
    return (
        (days(len(t)), WEEK[t % 7] / WEEK.mean())
        if length > 200
        else (months(len(t)), 1 + 0.25 * np.sin(t * np.pi / 6))
    )


def simulate(trend, length):
    dates, season = calendar(length)
    values = (
        trend
        * season
        * np.exp(0.05 * np.random.default_rng([length, round(trend[0])]).normal(size=(COUNT, len(trend))))
    )
    result = fit(values[:, :length], dates[:length], forecast={"horizon": HORIZON}, sampling={"draws": 399})
    return result, values[:, length:]


def test_a_line_has_no_knot_and_its_own_slope_and_is_covered():
    held = []
    for length, (start, end) in itertools.product([120, 500], [(100, 300), (300, 110)]):
        result, future = simulate(start + (end - start) * np.arange(length + HORIZON) / length, length)
        series = result.series
        assert_at_least(series["p_change"] < 0.9, 0.99)
        assert_at_least((series["n_knots"] == 0) & (series["transform"] == "none"), 0.95)
        assert result.alerts.is_empty()
        assert series["slope"].median() == pytest.approx((end - start) / length, rel=0.03)
        held.extend(holds(result.forecasts, "", future))
    assert_covers(held)


@pytest.mark.parametrize("length", [120, 500])
def test_a_line_that_bends_once_has_one_knot(length):
    result, _ = simulate(100 + 400 * np.maximum(np.arange(length + HORIZON) / length - 0.5, 0), length)
    assert_at_least(result.series["n_knots"] == 1, 0.95)
    assert result.knots["position"].median() == pytest.approx(length / 2, rel=0.04)


@pytest.mark.parametrize("length", [120, 500])
def test_percent_growth_that_slows_stays_under_the_log(length):
    share = np.arange(length + HORIZON) / length
    result, _ = simulate(100 * np.exp(3 * share - 1.5 * np.maximum(share - 0.6, 0)), length)
    assert (result.series["transform"] == "log").all()
    assert_at_least(result.series["n_knots"] == 1, 0.95)


@pytest.mark.parametrize("length", [150, 500])
@pytest.mark.parametrize("exposed", [False, True])
def test_the_season_an_effect_an_outlier_and_the_noise_stay_in_proportion(length, exposed):
    (dates, season), t = calendar(length), np.arange(length + HORIZON)
    promotion, people = (t % 17 < 3).astype(float), 1 + 0.2 * exposed * np.cos(t / 5)
    trend = people * (100 + 300 * t / length)
    expected = trend * season * 1.4**promotion
    values = expected * np.exp(0.03 * noise(len(t)))
    values[length - 30] /= 2
    rows = frame(values, dates).with_columns(
        value=pl.when(pl.Series(t < length)).then("value"), promotion=promotion, people=people
    )
    result = knotwise.fit(
        rows,
        input={"regressors": ["promotion"], **({"exposure": "people"} if exposed else {})},
        model={"family": "gaussian"},
        forecast={"horizon": HORIZON},
        output={"tables": [*Settings().output.tables, "draws"]},
    )
    assert_one_story(result)
    fitted, forecasts, past, future = result.fitted, result.forecasts, slice(length), slice(length, None)
    assert result.series.select("transform", "n_knots").row(0) == ("none", 0)
    assert fitted["trend"].to_numpy() == pytest.approx(trend[past], rel=0.03)
    assert (fitted["value"] - fitted["residual"]).to_numpy() == pytest.approx(expected[past], rel=0.05)
    assert fitted["noise_sd"].to_numpy() == pytest.approx(0.03 * expected[past], rel=0.35)
    assert result.effects["effect_pct"][0] == pytest.approx(40, abs=3)
    assert result.shocks["size"].min() == pytest.approx(-expected[length - 30] / 2, rel=0.15)
    assert forecasts["forecast"].to_numpy() == pytest.approx(expected[future], rel=0.05)
    assert forecasts["trend"].to_numpy() == pytest.approx(trend[future], rel=0.04)
    assert forecasts["effects"].to_numpy() == pytest.approx((expected - trend * season)[future], rel=0.1)
    drawn = result.draws.filter(name="forecast_3")["value"].median() * people[length + 2]
    assert drawn == pytest.approx(forecasts["forecast"][2], rel=0.002)


@pytest.mark.parametrize("length", [150, 600])
@pytest.mark.parametrize(("start", "end"), [(3, 30), (30, 3)])
def test_counts_that_change_in_a_straight_line_have_no_knot(length, start, end):
    dates, season = calendar(length)
    means = (start + (end - start) * np.arange(length + HORIZON) / (length + HORIZON)) * season
    counts = np.random.default_rng(0).poisson(means, (COUNT, len(means)))
    result = fit(counts[:, :length], dates[:length], model={"family": "count"}, forecast={"horizon": HORIZON})
    assert_one_story(result)
    series, bounds = result.series, result.forecasts.select("lower", "upper").to_numpy()
    assert_at_least(series["p_change"] < 0.9, 0.97)
    assert (bounds == bounds.round()).all() and result.fitted["trend_lower"].min() >= 0
    assert_at_least(holds(result.forecasts, "", counts[:, length:]), 0.95)
    assert result.forecasts.filter(horizon=1)["mean"].mean() == pytest.approx(means[length], rel=0.15)
