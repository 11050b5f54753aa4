import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from knotwise.model.summaries.recent_changes import _best_span, across_draws, changes_in_draws, chosen, in_time_order

LOOKBACK = 40


def bend(age, change):
    return age, change, 0.0


def jump(age, size):
    return age, 0.0, size


def changes_of(draws):
    padded = np.zeros((3, max(map(len, draws)) + 1, len(draws)))
    for d, events in enumerate(draws):
        padded[:, : len(events), d] = np.reshape(events, (-1, 3)).T
    return changes_in_draws(in_time_order(*padded, padded[1:].any(axis=0)), LOOKBACK)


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
