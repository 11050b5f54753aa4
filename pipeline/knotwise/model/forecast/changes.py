"""Knots, jumps and outliers still to come, at the rates and sizes that each draw found in the past."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.constants import (
    KNOT_GAP,
    KNOT_SIZE,
    PRIOR_KNOTS,
    PRIOR_SHOCKS,
    PRIOR_STEPS,
    SHOCK_SIZE,
)
from knotwise.model.forecast.ets.filters import recency_weights
from knotwise.model.forecast.history import History
from knotwise.model.numerics.compiler import kernel, leaf
from knotwise.model.numerics.random_numbers import NormalTable, Rng, normal, uniform
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT


class Hazards(NamedTuple):
    """What is expected before a draw's own changes are counted. The arrays are by kind."""

    counts: Floats
    """Added to the draw's. Zero rules the kind out."""
    sizes: Floats
    """In units of the draw's σ. Each weighs as much as one change seen."""
    exposure: float
    """The steps over which the counts accrued."""
    weights: Floats
    """Shape (2, observations): what a past jump, and a past outlier, at each counts for."""


def prior_hazards(history: History, most: Ints, level_gain: float) -> Hazards:
    """A flat end has no knots to come, and shocks come only if the fit allowed any: `most` is its limit by kind.

    Outliers come in spells, so recent ones count for more.
    """
    n, span = len(history.positions), history.positions.item(-1) - history.positions.item(0) + 1
    counts, sizes = [PRIOR_SHOCKS if limit else 0.0 for limit in most.tolist()], [SHOCK_SIZE] * KINDS
    counts[KNOT] = 0.0 if history.flat_end else PRIOR_KNOTS
    sizes[KNOT] = math.hypot(KNOT_SIZE * level_gain, KNOT_GAP / span)
    weights = np.array([np.ones(n), (1 + n * recency_weights(n)) / 2])
    return Hazards(np.array(counts), np.array(sizes), span + PRIOR_STEPS, weights)


@kernel
def add_changes(values: Floats, draws: Draws, hazards: Hazards, damping: float, rng: Rng, table: NormalTable) -> None:
    """Add them to paths of shape (horizon, draws). A new slope fades as the last one does."""
    horizon, count = values.shape
    bends, moves, slope, level = np.zeros(values.shape), np.zeros(values.shape), np.zeros(count), np.zeros(count)
    seen, squares = np.empty(count), np.empty(count)
    for kind in range(KINDS):
        if hazards.counts[kind]:
            _look_back(draws, kind, hazards, seen, squares)
            sizes = bends if kind == KNOT else moves if kind == JUMP else values
            _arrive(sizes, seen, squares, hazards.counts[kind], hazards.exposure, rng, table)
    for h in range(horizon):
        bend, move, row = bends[h], moves[h], values[h]
        for d in range(count):
            slope[d] = damping * (slope[d] + bend[d])
            level[d] += slope[d] + move[d]
            row[d] += level[d]


@leaf
def _look_back(draws: Draws, kind: int, hazards: Hazards, seen: Floats, squares: Floats) -> None:
    """Fill each draw's number of past changes of a kind, and the sum of their squares and the prior's."""
    count, size = len(seen), hazards.sizes[kind]
    for d in range(count):
        seen[d], squares[d] = draws.n_knots[d] if kind == KNOT else 0, (size * draws.sigma[d]) ** 2
    for i in range(len(draws.knots) if kind == KNOT else 0):
        before, after = draws.slopes[i], draws.slopes[i + 1]
        for d in range(count):
            squares[d] += (after[d] - before[d]) ** 2
    for i in range(0 if kind == KNOT else len(draws.shock_kind)):
        kinds, at, sizes = draws.shock_kind[i], draws.shock_at[i], draws.shock_size[i]
        for d in range(count):
            if kinds[d] == kind:
                weight = hazards.weights[kind - JUMP, at[d]]
                seen[d], squares[d] = seen[d] + weight, squares[d] + weight * sizes[d] ** 2


@leaf
def _arrive(
    sizes: Floats, seen: Floats, squares: Floats, prior: float, exposure: float, rng: Rng, table: NormalTable
) -> None:
    """Add each change's size at its step. Arrivals are Poisson, and sizes normal with mean zero."""
    horizon = len(sizes)
    for d in range(len(seen)):
        rate, time = (seen[d] + prior) * (1 / exposure), 0.0
        while True:
            chance = uniform(rng)
            if 1 - chance >= rate * (horizon - time):  # As −log u ≥ 1 − u, most draws need no logarithm.
                break
            time -= math.log(chance) / rate
            if time >= horizon:
                break
            sizes[int(time), d] += math.sqrt(squares[d] / (seen[d] + 1)) * normal(rng, table)


def resample_outliers(values: Floats, sizes: Floats, observations: int, generator: np.random.Generator) -> None:
    """Add past outliers to paths, at their past rate. A bootstrap keeps their skew: most may be dips."""
    cells = generator.integers(values.size, size=round(values.size * len(sizes) / observations))
    values.reshape(-1)[cells] += sizes[generator.integers(max(len(sizes), 1), size=len(cells))]
