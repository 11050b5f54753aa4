"""Knots, jumps and outliers still to come, at the rates and sizes that each draw found in the past."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.candidates import JUMP, KINDS, KNOT, OUTLIER
from knotwise.model.compiler import kernel, leaf
from knotwise.model.draws import Draws
from knotwise.model.forecast.smoothing import recency_weights
from knotwise.model.posterior import Posterior
from knotwise.model.stream import NormalTable, Stream, below, uniform

# The prior adds these changes, and these steps, to the ones seen.
_PRIOR_KNOTS, _PRIOR_SHOCKS, _PRIOR_STEPS = 1.0, 0.15, 10.0
# In units of σ: a shock; a knot where the level wanders; elsewhere, the gap that a knot opens over the whole series.
_SHOCK_SIZE, _KNOT_SIZE, _KNOT_GAP = 3.0, 0.2, 3.0


class Hazards(NamedTuple):
    """What is expected before a draw's own changes are counted. The arrays are by kind."""

    counts: Floats
    """Added to the draw's. Zero rules the kind out."""
    sizes: Floats
    """In units of the draw's σ. Each weighs as much as one change seen."""
    exposure: float
    """The steps over which the counts accrued."""
    emphasis: Floats
    """What an outlier at each observation counts for. They come in spells, so recent ones count for more."""


def prior_hazards(posterior: Posterior, level_gain: float) -> Hazards:
    """A flat end has no knots to come, and shocks come only if the fit looked for them."""
    span, most = float(posterior.series.positions[-1]), posterior.problem.target.prior.most
    counts, sizes = np.where(most > 0, _PRIOR_SHOCKS, 0.0), np.full(KINDS, _SHOCK_SIZE)
    counts[KNOT] = 0.0 if posterior.problem.design.flat_end else _PRIOR_KNOTS
    sizes[KNOT] = math.hypot(_KNOT_SIZE * level_gain, _KNOT_GAP / span)
    n = len(posterior.series.positions)
    return Hazards(counts, sizes, span + _PRIOR_STEPS, (1 + n * recency_weights(n)) / 2)


@kernel
def add_changes(
    values: Floats, draws: Draws, hazards: Hazards, damping: float, stream: Stream, table: NormalTable
) -> None:
    """Add them to paths of shape (horizon, draws). A new slope fades as the last one does."""
    horizon, count = values.shape
    bends, moves, slope, level = np.zeros(values.shape), np.zeros(values.shape), np.zeros(count), np.zeros(count)
    for kind in range(KINDS):
        if hazards.counts[kind]:
            _arrive(bends if kind == KNOT else moves if kind == JUMP else values, kind, draws, hazards, stream, table)
    for h in range(horizon):
        bend, move, row = bends[h], moves[h], values[h]
        for d in range(count):
            slope[d] = damping * (slope[d] + bend[d])
            level[d] += slope[d] + move[d]
            row[d] += level[d]


@leaf
def _arrive(sizes: Floats, kind: int, draws: Draws, hazards: Hazards, stream: Stream, table: NormalTable) -> None:
    """Add each change's size at its step. Arrivals are Poisson, and sizes normal with mean zero."""
    for d in range(sizes.shape[1]):
        seen, squares = 0.0, (hazards.sizes[kind] * draws.sigma[d]) ** 2
        for i in range(draws.n_knots[d] if kind == KNOT else 0):
            seen, squares = seen + 1, squares + (draws.slopes[i + 1, d] - draws.slopes[i, d]) ** 2
        for i in range(0 if kind == KNOT else len(draws.shock_kind)):
            if draws.shock_kind[i, d] == kind:
                weight = hazards.emphasis[draws.shock_at[i, d]] if kind == OUTLIER else 1.0
                seen, squares = seen + weight, squares + weight * draws.shock_size[i, d] ** 2
        wait = hazards.exposure / (seen + hazards.counts[kind])
        time = -wait * math.log(uniform(stream))
        while time < len(sizes):
            sizes[int(time), d] += math.sqrt(squares / (seen + 1)) * table[below(stream, len(table))]
            time -= wait * math.log(uniform(stream))
