import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.config.settings import Settings
from knotwise.model.fit.inference import infer
from knotwise.model.summaries.recent_changes import (
    Changes,
    Events,
    _best_span,
    _largest_of_each_draw,
    across_draws,
    changes_in_draws,
    chosen,
    recent_events,
    separation,
)
from knotwise.model.terms.candidates import JUMP
from knotwise.model.terms.series import Series

LOOKBACK = 40


def bend(age, change):
    return age, change, 0.0


def jump(age, size):
    return age, 0.0, size


def in_time_order(age, slope_change, size, counted):
    order = np.argsort(np.where(counted, -age, np.inf), axis=0, kind="stable")[: counted.sum(axis=0).max(initial=0)]
    return Events(*(np.take_along_axis(np.where(counted, each, 0.0), order, 0) for each in (age, slope_change, size)))


def changes_by_arrays(events, lookback):
    age, slope_change, size = events
    live = ((slope_change != 0) | (size != 0)) & ~excursions(events, lookback)
    effect = slope_change * age + size
    departure = np.cumsum(effect[::-1], axis=0)[::-1]

    draw, slot = np.nonzero(live.T)
    age, slope_change, size, effect = (each[slot, draw] for each in (age, slope_change, size, effect))
    starts = np.diff(draw, prepend=-1) != 0
    starts[1:] |= -np.diff(age) > separation(lookback)
    first, group = np.flatnonzero(starts), np.cumsum(starts) - 1
    last = np.flatnonzero(np.roll(starts, -1))
    total = np.bincount(group, effect).astype(np.float64)
    largest = np.lexsort((-effect * np.sign(total)[group], group))[first]
    at_once = np.bincount(group, size + slope_change * (age - age[last][group]))
    is_jump = at_once * np.sign(total) > np.abs(total) / 2
    changes = Changes(draw[first], age[largest], age[first], age[last], is_jump, total, departure[slot, draw][first])
    return chosen(changes, changes.departure * total > 0)


def excursions(events, longest):
    age, slope_change, size = events
    real = (slope_change != 0) | (size != 0)
    until_next = -np.diff(age, axis=0, append=0.0)
    spent = np.zeros(age.shape, bool)
    for first in range(len(age) - 1):
        is_open = real[first] & ~spent[first]
        slope, peak = slope_change[first].copy(), np.abs(size[first])
        level = size[first] + slope * until_next[first]
        for last in range(first + 1, len(age)):
            is_open &= real[last] & (age[first] - age[last] <= longest)
            if not is_open.any():
                break
            peak = np.maximum(peak, np.abs(level))
            slope += slope_change[last]
            after = level + size[last]
            level = after + slope * until_next[last]
            is_back = is_open & (np.maximum(np.abs(after), np.abs(level)) < peak / 3)
            spent[first : last + 1] |= is_back
            is_open &= ~is_back
    return spent


def events_of(draws):
    padded = np.zeros((3, max(map(len, draws)) + 1, len(draws)))
    for d, events in enumerate(draws):
        padded[:, : len(events), d] = np.reshape(events, (-1, 3)).T
    return Events(*map(np.ascontiguousarray, in_time_order(*padded, padded[1:].any(axis=0))))


def changes_of(draws):
    return changes_in_draws(events_of(draws), LOOKBACK)


def found_in(draws):
    changes = across_draws(changes_of(draws), len(draws), LOOKBACK, 0.2)
    return sorted((np.median(each.age), np.sign(each.effect[0]), len(each.draw) / len(draws)) for each in changes)


def test_a_fall_that_is_a_bend_in_some_draws_and_a_jump_in_others_is_one_change():
    draws = [[bend(14, -1)]] * 4 + [[jump(8, -9)]] * 3 + [[bend(12, -0.5), jump(8, -4)]] * 2 + [[]]
    assert found_in(draws) == [(12, -1, 0.9)]


def test_two_sure_changes_stay_apart_and_a_faint_chance_far_away_is_left_out():
    draws = [[jump(30, -1), jump(4, -9)]] * 50 + [[jump(30, -1), jump(75, -1)]] + [[jump(30, -1)]] * 49
    assert found_in(draws) == [(4, -1, 0.5), (30, -1, 1.0)]


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([jump(20, -9), jump(10, 8)], []),
        ([bend(20, -1), bend(14, 2), bend(8, -1)], []),
        ([jump(25, -9), jump(18, 9), jump(6, -8)], [(6, -1, 1)]),
        ([jump(60, 9), jump(6, -9)], [(6, -1, 1)]),
        ([jump(20, -9), jump(10, 4)], [(10, 1, 1), (20, -1, 1)]),
    ],
)
def test_a_brief_departure_that_has_ended_is_no_change(events, expected):
    assert found_in([events]) == expected


def test_a_steep_bend_that_is_bent_back_is_one_jump():
    changes = changes_of([[bend(12, -3), bend(9, 3)]])
    assert (changes.age.tolist(), changes.is_jump.tolist(), changes.departure.tolist()) == ([12], [True], [-9])


@given(st.lists(st.lists(st.integers(0, 12), max_size=4, unique=True), min_size=1).filter(any), st.floats(0.001, 0.3))
def test_the_span_is_the_best_of_all_spans(places, cost):
    ages = [[6 * place for place in each] for each in places]
    changes = changes_of([[jump(age, 1) for age in each] for each in ages])

    def worth(low, high):
        return sum(any(low <= age <= high for age in each) for each in ages) - cost * (high - low)

    best = max(worth(low, high) for low in range(0, 73, 6) for high in range(low, 73, 6))
    assert worth(*_best_span(chosen(changes, changes.effect > 0), LOOKBACK, cost)) == pytest.approx(best)


def test_the_kernel_groups_events_as_whole_array_operations_do():
    rng = np.random.default_rng(0)
    draws = [
        [(bend, jump)[kind](rng.uniform(0, 80), rng.normal() * (1, 15)[kind]) for kind in rng.integers(2, size=count)]
        for count in rng.integers(8, size=2000)
    ]
    expected = changes_by_arrays(events_of(draws), LOOKBACK)
    assert excursions(events_of(draws), LOOKBACK).sum() > 100
    np.testing.assert_allclose(np.array(changes_of(draws), float), np.array(expected, float), atol=1e-9)


def test_the_recent_events_are_the_estimated_ones_in_time_order():
    t = np.arange(1.0, 121)
    values = np.abs(t - 95) + np.abs(t - 30) + 9 * (t > 80) + 9 * (t > 110) + np.random.default_rng(0).normal(size=120)
    draws = infer(Series("", t, values, fixed_knots=(70.0,), fixed_jumps=(100.0,)), Settings()).draws
    is_knot, is_jump = np.isfinite(draws.knots) & (draws.knots != 70), draws.shock_kind == JUMP
    is_jump[0] = False
    age = 120 - np.concatenate([draws.knots, t[draws.shock_at]])
    expected = in_time_order(
        age,
        np.concatenate([np.diff(draws.slopes, axis=0), np.zeros(is_jump.shape)]),
        np.concatenate([np.zeros(is_knot.shape), draws.shock_size]),
        np.concatenate([is_knot, is_jump]) & (age <= 60),
    )
    assert len(expected.age) >= 3
    np.testing.assert_array_equal(recent_events(draws, t, np.array([70.0]), 1, 60.0), expected)


@pytest.mark.parametrize("seed", range(5))
def test_each_draw_is_represented_by_its_largest_change_inside_the_span(seed):
    rng = np.random.default_rng(seed)
    draw, effect, is_inside = np.sort(rng.integers(15, size=40)), rng.normal(size=40), rng.random(40) < 0.6
    changes = Changes(draw, *np.zeros((3, 40)), np.zeros(40, bool), effect, effect)
    groups = (np.flatnonzero(is_inside & (draw == each)) for each in np.unique(draw[is_inside]))
    expected = [rows[np.abs(effect[rows]).argmax()] for rows in groups]
    assert _largest_of_each_draw(changes, is_inside).tolist() == expected
