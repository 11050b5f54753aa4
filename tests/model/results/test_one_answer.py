"""Steps, drops and walks, as a user would read them off the tables."""

import numpy as np
import polars as pl
import pytest
from statsmodels.datasets import nile

from tests.model.panels import days, fit, months, noise
from tests.model.shares import assert_at_least, assert_covers, holds

WEEK = np.array([1.2, 1.25, 1.25, 1.25, 1.2, 0.5, 0.35])
QUICK = {"draws": 200}


def test_the_nile_falls_in_1899_whatever_the_seed():
    flow = nile.load_pandas().data
    result = fit([flow["volume"]] * 4, flow["year"].to_numpy(int))
    assert result.phases.filter(phase=2).select("start_time", "begins_with").rows() == [(1899, "jump")] * 4
    assert result.phases["direction"].to_list() == ["flat"] * 8 and result.knots.is_empty()
    assert result.phases["jump"].drop_nulls().to_numpy() == pytest.approx(-248, abs=60)
    assert result.series["summary"].str.contains(r"^Fell \d\d% in 1899; flat since$").all()


@pytest.mark.parametrize(("size", "share"), [(2.0, 0.85), (0.0, 0.97)])
def test_a_step_of_twice_the_noise_is_a_jump_and_noise_alone_is_not(size, share):
    rng, count = np.random.default_rng(0), 60
    places = rng.integers(25, 76, count)
    steps = rng.choice([-size, size], (count, 1)) * (np.arange(1, 101) >= places[:, None])
    jumps = fit(50 + steps + rng.normal(size=steps.shape), sampling=QUICK).phases.filter(begins_with="jump")
    near = jumps.filter((jumps["start_time"] - places[jumps["series_id"]]).abs() <= (10 if size else 100))
    assert_at_least(np.isin(range(count), near["series_id"]) == bool(size), share)


@pytest.mark.parametrize("size", [0.3, 0.5, 2.0])
def test_the_levels_band_covers_a_walk_under_noise(size):
    levels = 200 + noise((60, 120)).cumsum(axis=1)
    result = fit(levels + size * noise(levels.shape, 1), sampling={"draws": 399})
    assert_covers(holds(result.fitted, "trend_", levels), 0.9, 0.97)
    assert (result.series["level_upper"] - result.series["level_lower"]).min() > 0.5 * min(size, 1)
    assert_at_least(~result.series["series_id"].is_in(result.alerts["series_id"].implode()), 0.95)


def test_a_level_that_has_wandered_down_for_a_year_is_surely_falling():
    t = np.arange(120)
    values = 700 + 4 * (0.5 * noise((20, 120)) + np.where(t < 108, 0.3, -2.5)).cumsum(axis=1)
    result = fit(values, months(120), sampling=QUICK)
    assert (result.growth.filter(window="1y")["p_positive"] < 0.05).all()
    falling = result.series.select((pl.col("p_slope_positive") < 0.05) & (pl.col("phase_direction") == "falling"))
    assert_at_least(falling, 0.95)


@pytest.mark.parametrize(("factor", "word"), [(0.62, "Fell"), (1.38, "Rose")])
def test_a_daily_series_whose_last_twelve_days_moved_is_told_so_everywhere(factor, word):
    t = np.arange(514)
    means = 9000 * WEEK[t % 7] * np.where(t >= 488, factor, 1)
    result = fit(np.rint(means * np.exp(0.04 * noise((3, 514))))[:, :500], days(500), forecast={"horizon": 14})
    start, percent = days(500)[488].item(), pytest.approx(100 * (factor - 1), abs=5)
    assert result.alerts.select("kind", "time", "impact_pct").rows() == [("jump", start, percent)] * 3
    assert result.phases.filter(phase=2).select("start_time", "jump_pct").rows() == [(start, percent)] * 3
    assert result.series["summary"].str.contains(rf"^{word} \d\d% on 4 May 2024; flat since$").all()
    assert result.series["level"].to_numpy() == pytest.approx(9000 * factor, rel=0.04)
    assert result.forecasts["forecast"].to_numpy() == pytest.approx(np.tile(means[500:], 3), rel=0.07)


def test_a_collapse_of_counts_has_its_size_and_passes_the_filter_for_small_changes():
    means = np.where(np.arange(400) < 380, 16.7, 2.85)
    result = fit(np.random.default_rng(0).poisson(means, (4, 400)), days(400), alerts={"min_impact_pct": 5})
    assert result.alerts.select("direction", "impact", "impact_pct").rows() == (
        [("down", pytest.approx(-13.85, abs=2.5), pytest.approx(-83, abs=8))] * 4
    )


def test_seven_days_of_the_trend_are_a_usual_weeks_sum():
    t = np.arange(210)
    values = 1000 * np.array([WEEK, [*WEEK[:6], 0], WEEK**3])[:, t % 7] * np.exp(0.1 * noise((3, 210)))
    trend = fit(values, days(210)).fitted["trend"].to_numpy().reshape(3, -1)
    assert trend.mean(axis=1) == pytest.approx(values.mean(axis=1), rel=0.015)


@pytest.mark.parametrize("step", ["day", "month"])
def test_one_more_point_moves_a_seasonal_forecast_no_further_at_200_than_at_other_lengths(step):
    t, lengths = np.arange(202), range(199, 203)
    times, season = (days(202), WEEK[t % 7]) if step == "day" else (months(202), 1 + 0.3 * np.sin(t * np.pi / 6) ** 3)
    values = 500 * season * np.exp(0.01 * noise((10, 202)).cumsum(axis=1) + 0.05 * noise((10, 202), 1))
    forecasts = [fit(values[:, :n], times[:n], forecast={"horizon": 214 - n}).forecasts for n in lengths]
    shared = [each.filter(pl.col("time") > times[-1])["forecast"] for each in forecasts]
    before, at, after = np.abs(np.diff(np.log(shared), axis=0)).mean(axis=1)
    assert at < before + after


@pytest.mark.parametrize(("last", "direction"), [(26, "down"), (0, "down"), (300, "up"), (112, None)])
def test_an_abnormal_last_value_is_an_outlier_alert_for_those_who_ask_and_moves_no_level(last, direction):
    values = np.append(np.rint(110 + 4 * noise(199)), last)
    result = fit(values, days(200), alerts={"kinds": ["bend", "jump", "outlier"]})
    expected = [("outlier", days(200)[-1].item(), direction, pytest.approx(last - 110, abs=3))] * bool(direction)
    assert result.alerts.select("kind", "time", "direction", "impact").rows() == expected
    assert result.series["level"][0] == pytest.approx(110, abs=3) and len(result.phases) == 1
    assert fit(values, days(200)).alerts.is_empty()


def test_an_ordinary_last_value_is_seldom_an_outlier_alert():
    values = 300 * WEEK[np.arange(90) % 7] * np.exp(0.08 * noise((60, 90)))
    result = fit(values, days(90), alerts={"kinds": ["outlier"]}, sampling=QUICK)
    assert_at_least(~result.series["series_id"].is_in(result.alerts["series_id"].implode()), 0.99)
