from itertools import combinations, product

import numpy as np
import pytest

from knotwise.model.summaries.turns import BEND, NONE, STEP, Curve, choose_turns


def choose(t, y, w, prices, most):
    """As pairs of a point and a kind."""
    padded = np.append(t, t[-1] + 1), np.append(y, 0.0), np.append(w, 0.0)
    given = np.array([BEND, *[NONE] * (len(t) - 1), BEND])
    turns = choose_turns(Curve(*padded, np.append(prices, [[np.inf]] * 2, axis=1)), given, most, prices.min() / 2)
    return [(i, turns[i]) for i in range(1, len(t)) if turns[i] != NONE]


def dense_cost(t, y, w, prices, turns):
    columns = [np.ones(len(t)), t, *(np.maximum(t - t[i], 0) for i, _ in turns)]
    design = np.array(columns + [t >= t[i] for i, kind in turns if kind == STEP]).T * np.sqrt(w)[:, None]
    misfit = design @ np.linalg.lstsq(design, y * np.sqrt(w))[0] - y * np.sqrt(w)
    return misfit @ misfit + sum(prices[kind, i] for i, kind in turns)


def walk(seed, length):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.choice([1.0, 1.0, 1.0, 2.5], length))
    prices = np.array([[1.0], [3.0]]) * rng.uniform(1, 1.2, (2, length))
    return t, rng.normal(size=length).cumsum(), rng.uniform(0.2, 1, length), prices


def cheapest(case, most):
    sets = (
        list(zip(places, kinds, strict=True))
        for count in range(most + 1)
        for places in combinations(range(1, len(case[0])), count)
        for kinds in product((BEND, STEP), repeat=count)
    )
    return min(dense_cost(*case, turns) for turns in sets)


@pytest.mark.parametrize("seed", range(8))
def test_one_turn_is_the_best_of_all(seed):
    case = walk(seed, 30)
    assert dense_cost(*case, choose(*case, 1)) == pytest.approx(cheapest(case, 1), rel=1e-6)


def test_two_turns_are_close_to_the_best_of_all():
    ratios = [
        dense_cost(*case, choose(*case, 2)) / cheapest(case, 2) for case in (walk(seed, 18) for seed in range(12))
    ]
    assert min(ratios) > 1 - 1e-6
    assert np.mean(ratios) < 1.03


@pytest.mark.parametrize("seed", range(5))
def test_no_turn_would_gain_by_moving_between_its_neighbours(seed):
    case = walk(seed, 60)
    turns = choose(*case, 6)
    assert 2 < len(turns) <= 6
    edges, cost = [0, *(i for i, _ in turns), 60], dense_cost(*case, turns)
    for j in range(len(turns)):
        for moved in product(range(edges[j] + 1, edges[j + 2]), (BEND, STEP)):
            assert dense_cost(*case, [*turns[:j], moved, *turns[j + 1 :]]) > cost - 1e-6


@pytest.mark.parametrize("length", [100, 100_000])
def test_a_broken_line_is_recovered_at_any_length(length):
    t, (first, second, third) = np.arange(length, dtype=float), (length // 5, length // 2, length - 3)
    y = (np.maximum(t - first, 0) - 3 * np.maximum(t - second, 0)) / length + (t >= third)
    found = choose(t, y, np.ones(length), np.array([[0.01], [0.015]]) * np.ones(length), 7)
    assert [kind for _, kind in found] == [BEND, BEND, STEP]
    assert [i for i, _ in found] == pytest.approx([first, second, third], abs=length / 10_000)
