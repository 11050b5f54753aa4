"""What enumeration keeps of the states that it passes: marginal weights, the best fit, and a sample."""

import math
from typing import NamedTuple

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import CHOSEN
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.exact.reservoir import Reservoir, admit, keep

_HEADROOM = 200.0
LOG_UNIT, TOTAL, LEAST_SQUARES = 0, 1, 2


class Marginals(NamedTuple):
    counts: Floats
    """The weight of each scale and number of knots."""
    places: Floats
    """Shape (scales, counts, ordinals, candidates): the same, split by where the first, second, … knot lies. Jumps and
    outliers are under the first ordinal."""
    best: Ints
    """The state with the least residual sum of squares."""
    running: Floats
    """The log of the weights' unit, their total, and the best state's sum of squares."""


@inlined
def in_units(log_weight: float, marginals: Marginals, reservoir: Reservoir) -> float:
    """Leave logs, first enlarging the unit of all weights so far if this one could overflow."""
    if log_weight > marginals.running[LOG_UNIT] + _HEADROOM:
        shrink = math.exp(marginals.running[LOG_UNIT] - log_weight)
        _multiply(marginals.counts.reshape(-1), shrink)
        _multiply(marginals.places.reshape(-1), shrink)
        _multiply(reservoir.weights[: reservoir.filled[0]], shrink)
        marginals.running[TOTAL] *= shrink
        marginals.running[LOG_UNIT] = log_weight
    return math.exp(log_weight - marginals.running[LOG_UNIT])


@leaf
def _multiply(values: Floats, factor: float) -> None:
    for j in range(len(values)):
        values[j] *= factor


@inlined
def note_best(marginals: Marginals, state: Ints, squares: Floats, inverse: Floats, depth: int, start: int) -> None:
    for j in range(len(squares)):
        if inverse[j] > 0 and squares[j] < marginals.running[LEAST_SQUARES]:
            marginals.running[LEAST_SQUARES], state[CHOSEN + depth] = squares[j], start + j
    for i in range(len(state)):
        marginals.best[i] = state[i]


@inlined
def offer(
    reservoir: Reservoir,
    state: Ints,
    weights: Floats,
    mass: float,
    total: float,
    rng: Rng,
    depth: int,
    start: int,
) -> None:
    threshold, credit = total / reservoir.resolution, reservoir.credit[0]
    if credit + mass / threshold < 1:
        credit += mass / threshold
    else:
        for j in range(len(weights)):
            kept, credit = admit(weights[j], threshold, credit)
            if kept > 0:
                state[CHOSEN + depth] = start + j
                keep(reservoir, state, kept, threshold, rng)
    reservoir.credit[0] = credit
