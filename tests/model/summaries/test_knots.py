import numpy as np
import pytest

from knotwise.model.draws.draws import ABSENT, Draws
from knotwise.model.summaries.knots import (
    AFTER,
    BEFORE,
    CHANGE,
    GROWTH,
    POSITION,
    SLOPE,
    _most_typical,
    measure_knots,
    measure_segments,
    pair_knots,
)

T = np.arange(1.0, 101)


def draws_with(knots):
    """`knots` has a row for each draw. The slopes are random, and there is nothing else."""
    knots = np.ascontiguousarray(np.sort(knots, axis=1).T, dtype=float)
    count, rng = knots.shape[1], np.random.default_rng(0)
    return Draws(
        model=np.zeros(count, np.int64),
        sigma=np.ones(count),
        intercept=rng.normal(size=count),
        n_knots=np.full(count, len(knots)),
        knots=knots,
        slopes=rng.normal(0, 0.02, (len(knots) + 1, count)),
        shock_kind=np.empty((0, count), np.int64),
        shock_at=np.empty((0, count), np.int64),
        shock_size=np.empty((0, count)),
        season=np.empty((0, count)),
        noise_state=np.zeros((1, count)),
    )


def height(draws, places, log_unit):
    """Of each draw at its own place."""
    bends = np.diff(draws.slopes, axis=0) * (places - draws.knots).clip(0)
    level = draws.intercept + draws.slopes[0] * places + bends.sum(axis=0)
    return np.exp(log_unit * level) if log_unit else level


@pytest.mark.parametrize("log_unit", [0.0, 0.8])
@pytest.mark.parametrize("fixed", [[], [50.0]])
def test_slopes_are_those_of_explicit_curves(log_unit, fixed):
    rng = np.random.default_rng(1)
    draws = draws_with([[*rng.uniform(2, 99, 2), *fixed] for _ in range(50)])
    pairing, step = pair_knots(draws, np.array(fixed), T[-1], in_order=True), 1e-6
    measures = measure_knots(draws, pairing, T, log_unit)
    places = measures[POSITION]
    assert np.all(places[0] < places[1])
    assert np.all(places[2:] == 50)
    for place, before, after, change in zip(*measures[[POSITION, BEFORE, AFTER, CHANGE]], strict=True):
        slopes = np.diff([height(draws, place + shift, log_unit) for shift in (-step, 0, step)], axis=0) / step
        np.testing.assert_allclose([before, after, change], [*slopes, slopes[1] - slopes[0]], atol=1e-6)

    # An estimated knot on the far side of a fixed one makes a segment run backwards.
    ends, zero = np.vstack([np.full(50, T[0]), places, np.full(50, T[-1])]), -10.0
    heights = np.array([height(draws, end, log_unit) for end in ends])
    segments = measure_segments(draws, pairing, T, log_unit, zero)
    np.testing.assert_allclose(segments[SLOPE], np.diff(heights, axis=0) / np.diff(ends, axis=0), atol=1e-9)
    logs = np.log(heights if log_unit else heights - zero)
    np.testing.assert_allclose(segments[GROWTH], np.diff(logs, axis=0) / np.diff(ends, axis=0), atol=1e-9)


def test_a_sure_knot_is_followed_while_a_doubtful_one_changes_sides():
    rng = np.random.default_rng(0)
    sure, doubtful = rng.integers(49, 52, 200), np.where(np.arange(200) < 130, 15, 90) + rng.integers(-2, 3, 200)
    draws = draws_with(np.column_stack([sure, doubtful]))
    pairing = pair_knots(draws, np.empty(0), T[-1], in_order=False)
    places = measure_knots(draws, pairing, T, 0.0)[POSITION]
    np.testing.assert_array_equal(places[1], sure)
    np.testing.assert_array_equal(pairing.slots[0] == ABSENT, doubtful > 50)
    assert np.all(np.abs(places[0] - 15) <= 2)


@pytest.mark.parametrize("seed", range(5))
def test_the_typical_draw_is_the_one_with_the_most_company(seed):
    knots = draws_with(np.random.default_rng(seed).integers(4, 190, (60, 3)) / 2).knots
    apart = knots.ravel() - knots[..., None]
    company = [((-reach <= apart) & (apart < reach)).sum(axis=2).clip(max=60) for reach in (1.5, 1.5 + 10 / 3)]
    scores = np.prod(company, axis=(0, 1))
    assert scores[_most_typical(knots, knots.argsort(axis=None), 100.0)] == scores.max()
