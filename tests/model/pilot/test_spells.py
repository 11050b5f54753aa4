"""Departures that end: their count against a plain loop, and what they do to the tables."""

import numpy as np
import polars as pl
import pytest

from knotwise.model.pilot.spells import count_precedents, staying_probability
from tests.model.panels import days, fit, months, noise
from tests.model.shares import assert_at_least

COUNT = 20


def precedents(values, age, size, steps):
    outcomes, free = [], 0
    for start in range(steps, len(values) - age - steps + 1):
        departures = (values[start : start + age + steps] - values[start - steps : start].mean()) / size
        early, late = departures[: -(-age // 2)].mean(), departures[age // 2 : age].mean()
        if start >= free and early >= 0.7 and late >= 0.7:
            outcomes.append(departures[age:].mean() >= late / 3)
            free = start + age + steps + 1
    return outcomes.count(True), outcomes.count(False)


@pytest.mark.parametrize("age", [1, 2, 5, 8])
@pytest.mark.parametrize("size", [1.5, -2.0])
def test_precedents_are_counted_once_each(age, size):
    values = 0.5 * noise(900, age).cumsum() + np.convolve(noise(904), np.ones(5) / 2, "valid")
    expected = precedents(values, age, size, 9)
    assert min(expected) > 0
    assert count_precedents(values, age, size, 9) == expected


def test_a_series_too_short_for_a_precedent_has_none():
    assert [count_precedents(np.arange(length * 1.0), 3, 1.0, 4) for length in (0, 10, 11)] == [
        (0, 0),
        (0, 0),
        (1, 0),
    ]


def test_a_departure_is_likelier_to_stay_as_it_ages_and_less_so_after_others_that_ended():
    t = np.arange(700)

    def chances(past):
        return np.array([staying_probability(np.append(past, np.ones(age)), age, 1.0, 91) for age in (1, 3, 5, 20)])

    calm, with_spells, with_steps = (
        chances(0.0 * t),
        chances(1.0 * (t % 100 >= 50) * (t % 100 < 55)),
        chances(t // 100 - 6.0),
    )
    assert np.all(np.diff(calm) > 0) and calm[0] < 0.1 and calm[-1] > 0.99
    assert with_spells[2] < 0.8 * calm[2] and with_spells[3] == calm[3] and np.all(with_steps > calm)


@pytest.fixture(scope="module", params=[(days(400), 250, 21, 0.6), (months(130), 60, 10, 1.5)], ids=["dip", "boom"])
def with_and_without(request):
    times, start, length, factor = request.param
    t = np.arange(len(times))
    values, is_off = (
        (500 + 40 * t / len(t)) * np.exp(0.03 * noise((COUNT, len(t)))),
        (start <= t) & (t < start + length),
    )
    results = [fit(values * np.where(is_off, each, 1), times, sampling={"draws": 400}) for each in (factor, 1)]
    return *results, is_off, factor


def test_a_spell_is_no_knot_no_lasting_turn_and_no_alert(with_and_without):
    result = with_and_without[0]
    lasting = result.phases.group_by("series_id").agg((pl.col("p_lasting") > 0.9).any())["p_lasting"]
    assert_at_least(result.series["n_knots"] == 0, 0.95)
    assert_at_least(~lasting, 0.95)
    assert_at_least(~result.series["series_id"].is_in(result.alerts["series_id"].implode()), 0.95)


def test_the_trend_follows_a_spell_and_says_how_much_of_it_that_is(with_and_without):
    result, calm, is_off, factor = with_and_without
    trend, spell, usual = (
        each.to_numpy().reshape(COUNT, -1)
        for each in (result.fitted["trend"], result.fitted["spell"], calm.fitted["trend"])
    )
    assert np.median(trend / usual, axis=0) == pytest.approx(np.where(is_off, factor, 1), rel=0.03)
    assert np.median(spell / usual, axis=0) == pytest.approx((factor - 1) * is_off, abs=0.04)


def test_a_spell_neither_moves_nor_widens_the_forecast(with_and_without):
    found, usual = (
        each.forecasts.filter(horizon=12).select("forecast", pl.col("upper") - pl.col("lower")).to_numpy()
        for each in with_and_without[:2]
    )
    forecast, width = np.median(found / usual, axis=0)
    assert forecast == pytest.approx(1, abs=0.01) and width == pytest.approx(1, abs=0.15)
