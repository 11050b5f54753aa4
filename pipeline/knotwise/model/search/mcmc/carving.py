"""A start found from above: as many knots as are allowed, evenly spread, and then shifted and struck out greedily.

In a zigzag no one knot pays for itself, so chains that begin with none can all settle for wandering errors instead.
"""

import math

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SIZE,
    Target,
    cholesky_extend,
    log_posterior,
    move_to_end,
    n_chosen,
)
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.search.mcmc.steps import NONE, member
from knotwise.model.terms.candidates import KNOT

_MOST_KNOTS, _PASSES = 16, 4


@leaf
def carve(target: Target, state: Ints, factor: Floats) -> float:
    """Give a state that has no change its knots, their g and then its best error model. Returns its log posterior."""
    places = target.candidates.rank[KNOT, len(target.candidates.kind)]
    spread = min(target.prior.most[KNOT], _MOST_KNOTS)
    for i in range(spread):
        row = state[COUNT + KNOT]
        state[CHOSEN + row] = target.candidates.members[KNOT, (2 * i + 1) * places // (2 * spread)]
        state[COUNT + KNOT] = row + 1
        state[COUNT + KNOT] = row + cholesky_extend(target, state, factor, row)
    for turn in range(_PASSES):
        score = _best_setting(target, state, factor, SIZE + KNOT, target.prior.n_sizes[KNOT], True)
        for _ in range(n_chosen(state) if score > -math.inf else 0):
            score = _revise_first(target, state, factor, score, max(places // (3 * spread), 1), turn > 0)
    return _best_setting(target, state, factor, MODEL, len(target.evidence.log_prior), False)


@leaf
def _best_setting(target: Target, state: Ints, factor: Floats, slot: int, choices: int, peaked: bool) -> float:
    """Set one hyperparameter. If the score is `peaked` in it, the search ends where it first falls."""
    best, highest = 0, -math.inf
    for choice in range(choices):
        state[slot] = choice
        score = log_posterior(target, state, factor, 0)
        if score > highest:
            best, highest = choice, score
        elif peaked:
            break
    state[slot] = best
    return log_posterior(target, state, factor, 0)


@inlined
def _revise_first(target: Target, state: Ints, factor: Floats, score: float, stride: int, may_strike: bool) -> float:
    """Move the first row's knot to the last row, and uphill in ever shorter strides; or strike it out, if that pays."""
    row = n_chosen(state) - 1
    move_to_end(state, factor, 0, row + 1)
    rank, step, failures = target.candidates.rank[KNOT, state[CHOSEN + row]], stride, 0
    while step:
        state[CHOSEN + row] = member(target.candidates, KNOT, rank + step)
        tried = -math.inf if state[CHOSEN + row] == NONE else log_posterior(target, state, factor, row)
        if tried > score:
            rank, score, failures = rank + step, tried, 1
        else:
            step, failures = (int(step / 2), 0) if failures else (-step, 1)
    state[CHOSEN + row], state[COUNT + KNOT] = target.candidates.members[KNOT, rank], row
    if may_strike and row:
        without = log_posterior(target, state, factor, row)
        if without > score:
            return without
    state[COUNT + KNOT] = row + 1
    return log_posterior(target, state, factor, row)
