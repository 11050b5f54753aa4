"""The one model of silences, against integration and plain loops."""

import numpy as np
import pytest

from knotwise.silences import STOPPED, Silences, ending_probability, past_silences, stop_probability

STAY = np.linspace(0, 1, 100_001)
CASES = [(1, 0, 0), (3, 0, 0), (7, 4, 2), (30, 12, 40)]


def chance_of_lasting(silent, number, stays):
    """That a live series' silence reaches this length, under a Beta(1, 3) prior on its chance of staying silent."""
    posterior = STAY**stays * (1 - STAY) ** (number + 2)
    return np.trapezoid(posterior * STAY ** (silent - 1)) / np.trapezoid(posterior)


def stop_after(heard, steps_per_year=np.nan):
    """The probability of a stop at the end of one series."""
    positions = np.flatnonzero(heard) * 1.0
    past = past_silences(np.zeros(len(positions), np.int64), positions, np.array([steps_per_year]))
    return stop_probability(np.array([len(heard) - 1 - positions[-1]]), past).item()


@pytest.mark.parametrize(("silent", "number", "stays"), CASES)
def test_a_stop_is_weighed_against_a_routine_silence_that_lasts_as_long(silent, number, stays):
    routine = (number + 0.5) * chance_of_lasting(silent, number, stays)
    found = stop_probability(np.array([silent], float), Silences(*np.array([[number], [stays], [0]], float)))
    assert found == pytest.approx([0.5 / (0.5 + routine)], rel=1e-6)


@pytest.mark.parametrize(("silent", "number", "stays"), CASES)
def test_the_chance_of_an_end_is_that_models_hazard(silent, number, stays):
    lasting, longer = (chance_of_lasting(length, number, stays) for length in (silent, silent + 1))
    assert ending_probability(silent, number, stays) == pytest.approx(1 - longer / lasting, rel=1e-6)


def test_each_series_routine_silences_are_those_that_two_others_resemble():
    rng = np.random.default_rng(0)
    gaps = [rng.choice([0, 1, 2, 5, 9, 40], rng.integers(9, 20), p=[0.5, *[0.1] * 5]) for _ in range(200)]
    positions = np.concatenate([np.cumsum([rng.integers(99), *(each + 1)]) for each in gaps]) * 1.0
    past = past_silences(np.repeat(np.arange(200), [len(each) + 1 for each in gaps]), positions, np.full(200, np.nan))
    routine = [[n for n in each if n == 1 or (n > 1 and np.count_nonzero(each >= n / 2) > 2)] for each in gaps]
    assert past.number.tolist() == [len(each) for each in routine]
    assert past.stays.tolist() == [sum(each) - len(each) for each in routine]
    assert not past.usual.any()


def test_every_silence_is_routine_in_a_series_that_has_hardly_been_heard():
    past = past_silences(np.zeros(3, int), np.array([5.0, 6, 27]), np.full(1, np.nan))
    assert (past.number.tolist(), past.stays.tolist()) == ([2], [3 + 19])


def test_a_series_that_was_never_heard_has_no_silences():
    past = past_silences(np.array([1, 1, 1]), np.array([1.0, 2, 4]), np.full(3, 12.0))
    assert past.number.tolist() == [0, 1, 0]


def test_a_stop_grows_likelier_with_each_silent_step():
    chances = [stop_after(np.arange(100 + silent) < 100) for silent in range(12)]
    assert chances[0] == 0 and np.all(np.diff(chances) > 0)
    assert chances[2] < STOPPED <= chances[3] and chances[7] > 0.98


@pytest.mark.parametrize(("returns", "has_stopped"), [(0, True), (1, True), (6, False)])
def test_eight_zeros_are_no_stop_where_the_series_often_comes_back_from_as_many(returns, has_stopped):
    t = np.arange(408)
    heard = (t < 400) & ~((t % 60 >= 48) & (t < 60 * returns))
    assert (stop_after(heard) >= STOPPED) == has_stopped


@pytest.mark.parametrize(
    ("last_heard", "silent", "has_stopped"),
    [(72, 20, False), (72, 34, False), (72, 52, True), (62, 8, True)],
    ids=["in the off-season", "at its end", "a season missed", "in the season"],
)
def test_a_silence_that_came_at_this_time_of_an_earlier_year_is_no_stop_until_it_outlasts_that(
    last_heard, silent, has_stopped
):
    t = np.arange(last_heard + 1 + silent)
    assert (stop_after((t % 52 <= 20) & (t <= last_heard), 52.0) >= STOPPED) == has_stopped


@pytest.mark.parametrize(("years_ago", "usual"), [(1, 37), (2, 0)])
def test_only_last_years_silence_excuses_one_at_this_time_of_year(years_ago, usual):
    days = np.arange(1.0, 1101)
    heard = days[(days <= 1100 - 365 * years_ago) | (days > 1130 - 365 * years_ago)]
    assert past_silences(np.zeros(len(heard), int), heard, np.full(1, 365.25)).usual.tolist() == [usual]
