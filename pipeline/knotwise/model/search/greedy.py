"""Searches that only go uphill: for the least sum of squares, and for a rough worth of an error model."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    Target,
    cholesky_extend,
    move_to_end,
    n_chosen,
    new_factor,
    residual_squares,
)
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.density import tabulate
from knotwise.model.search.mcmc.selection import forward_selection
from knotwise.model.terms.candidates import KNOT

_STARTS = 6
_LEAST_KICKS, _MOST_KICKS, _KICK_BUDGET = 5, 120, 3e7


@kernel
def least_squares(target: Target, starts: Ints, rng: Rng) -> Ints:
    """The placement of knots with the least sum of squares that an iterated local search finds.

    The best few `starts` (rows of candidates) are polished; then the best so far is kicked and polished, many times.
    """
    knots, places = starts.shape[1], len(target.candidates.kind)
    factor, squares = new_factor(target.prior), np.empty(len(starts))
    state, best = np.zeros(CHOSEN + knots + 1, np.int64), np.zeros(CHOSEN + knots + 1, np.int64)
    state[COUNT + KNOT] = knots
    for start in range(len(starts)):
        for i in range(knots):
            state[CHOSEN + i] = starts[start, i]
        squares[start] = _squares_from(target, state, factor, 0)
    least = math.inf
    kicks = min(max(int(_KICK_BUDGET / (places * knots**2 * (knots + 8))), _LEAST_KICKS), _MOST_KICKS)
    for attempt in range(_STARTS + kicks):
        start = 0
        for other in range(len(starts)):
            start = other if squares[other] < squares[start] else start
        squares[start] = math.inf
        for i in range(knots):
            state[CHOSEN + i] = starts[start, i] if attempt < _STARTS or least == math.inf else best[CHOSEN + i]
        if attempt >= _STARTS:
            _kick(state, places, rng)
        found = _polish(target, state, factor)
        if found < least:
            least = found
            for i in range(len(state)):
                best[i] = state[i]
    return best


@leaf
def _squares_from(target: Target, state: Ints, factor: Floats, start: int) -> float:
    return residual_squares(target, state, factor) if cholesky_extend(target, state, factor, start) else math.inf


@inlined
def _kick(state: Ints, places: int, rng: Rng) -> None:
    """Nudge the knots near some point, or throw two anywhere: no move of one knot could do either."""
    knots = n_chosen(state)
    if uniform(rng) < 0.5:
        centre, radius = state[CHOSEN + below(rng, knots)], 2 + int(places / knots * uniform(rng) ** 2)
        for i in range(knots):
            if abs(state[CHOSEN + i] - centre) < 2 * places / knots:
                state[CHOSEN + i] = min(max(state[CHOSEN + i] + below(rng, 2 * radius + 1) - radius, 0), places - 1)
    else:
        first = below(rng, places)
        state[CHOSEN + below(rng, knots)] = first
        state[CHOSEN + below(rng, knots)] = min(first + 1 + int(places * uniform(rng) ** 4), places - 1)


@inlined
def _polish(target: Target, state: Ints, factor: Floats) -> float:
    """Move each knot in turn to its best place, until none moves."""
    knots, least, settled = n_chosen(state), _squares_from(target, state, factor, 0), 0
    while settled < knots and least < math.inf:
        move_to_end(state, factor, 0, knots)
        best, settled = state[CHOSEN + knots - 1], settled + 1
        for place in range(len(target.candidates.kind)):
            state[CHOSEN + knots - 1] = place
            squares = _squares_from(target, state, factor, knots - 1)
            if squares < least - 1e-14 * target.evidence.null_rss[0, 0]:
                best, least, settled = place, squares, 1
        state[CHOSEN + knots - 1] = best
        if _squares_from(target, state, factor, knots - 1) == math.inf:
            break
    return least


def climb(target: Target) -> float:
    """Roughly the highest log posterior: add the best change for as long as one pays."""
    states = forward_selection(target, tabulate(target), np.arange(target.evidence.null_rss.size))
    return float(states.fields["score"].max(initial=-math.inf))
