"""The score of a set of changes, from a Cholesky factor that grows and shrinks a row at a time.

Enumeration, sampling and the search for the MLE all use this one score. A *state* is a row of integers: the error
model, the scale, each kind's place on the grid of g, each kind's count, and then the chosen candidates in any order.
A kind with no change has no g, and its place is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.evidence import Evidence
from knotwise.model.marginal.gram import entry
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.terms.candidates import KINDS, KNOT, Candidates
from knotwise.model.terms.priors import Prior

MODEL, TRANSFORM, SIZE = 0, 1, 2
COUNT = SIZE + KINDS
CHOSEN = COUNT + KINDS


class Target(NamedTuple):
    """A posterior over states."""

    evidence: Evidence
    candidates: Candidates
    prior: Prior


class WeightedSample(NamedTuple):
    """A weighted sample of states."""

    states: Ints
    weights: Floats


@inlined
def n_chosen(state: Ints) -> int:
    return natural(state[COUNT] + state[COUNT + 1] + state[COUNT + 2])


@kernel
def new_factor(prior: Prior) -> Floats:
    """Room for L with LLᵀ = G + Λ, and for L⁻¹b in the last column."""
    return np.zeros((prior.capacity + 1, prior.capacity + 2))


@inlined
def ridge(target: Target, state: Ints, kind: int) -> float:
    kind, model = natural(kind), natural(state[MODEL])
    return float(target.prior.inverse_g[kind, natural(state[SIZE + kind])] * target.evidence.information[model, kind])


@inlined
def cholesky_append(target: Target, state: Ints, factor: Floats, row: int) -> bool:
    """Fill the factor's row for the state's candidate of that number, from the rows above. False if it is singular."""
    evidence, row, last = target.evidence, natural(row), natural(factor.shape[1] - 1)
    model, new = natural(state[MODEL]), natural(state[CHOSEN + row])
    pivot = evidence.gram.diagonal[model, new] + ridge(target, state, target.candidates.kind[new])
    product = evidence.cross_products[model, natural(state[TRANSFORM]), new]
    for i in range(row):
        old = state[CHOSEN + i]
        value = entry(evidence.gram, target.candidates, model, min(old, new), max(old, new))
        for c in range(i):
            value -= factor[row, c] * factor[i, c]
        factor[row, i] = value = value / factor[i, i]
        pivot -= value * value
        product -= value * factor[i, last]
    if not pivot > evidence.gram.tolerance[model, new]:
        return False
    factor[row, row] = math.sqrt(pivot)
    factor[row, last] = product / factor[row, row]
    return True


@inlined
def move_to_end(state: Ints, factor: Floats, row: int, stop: int) -> None:
    """Move a chosen candidate down to row `stop − 1` by Givens rotations. The rows above then factor the others."""
    last = natural(factor.shape[1] - 1)
    for i in range(natural(row), stop - 1):
        state[CHOSEN + i], state[CHOSEN + i + 1] = state[CHOSEN + i + 1], state[CHOSEN + i]
        for c in range(i):
            factor[i, c], factor[i + 1, c] = factor[i + 1, c], factor[i, c]
        own, first, second = factor[i, i], factor[i + 1, i], factor[i + 1, i + 1]
        length = math.sqrt(first * first + second * second)
        cos, sin = first / length, second / length
        factor[i, i], factor[i + 1, i], factor[i + 1, i + 1] = length, cos * own, sin * own
        for later in range(i + 2, n_chosen(state)):
            first, second = factor[later, i], factor[later, i + 1]
            factor[later, i], factor[later, i + 1] = cos * first + sin * second, sin * first - cos * second
        first, second = factor[i, last], factor[i + 1, last]
        factor[i, last], factor[i + 1, last] = cos * first + sin * second, sin * first - cos * second


@inlined
def residual_squares(target: Target, state: Ints, factor: Floats) -> float:
    """With the ridge's penalty, and before the floor."""
    total = target.evidence.null_rss[natural(state[MODEL]), natural(state[TRANSFORM])]
    for i in range(n_chosen(state)):
        total -= factor[i, natural(factor.shape[1] - 1)] ** 2
    return float(total)


@inlined
def log_tie(target: Target, state: Ints) -> float:
    """What the tie adds to the log of the prior's precision |Λ|, halved."""
    tie = target.evidence.tie[natural(state[MODEL])]
    if tie == 0:
        return 0.0
    precision = ridge(target, state, KNOT)
    return 0.5 * math.log(1 + tie * state[COUNT + KNOT] / precision if precision > 0 else tie)


@inlined
def log_evidence_from(target: Target, state: Ints, log_determinant: float, squares: float) -> float:
    """The formula of `evidence.py`, given log |G + Λ| and the penalised residual sum of squares."""
    model, transform = natural(state[MODEL]), natural(state[TRANSFORM])
    total = target.evidence.log_base[model, transform] + log_tie(target, state) - 0.5 * log_determinant
    for kind in range(KINDS):
        if state[COUNT + kind] and ridge(target, state, kind) > 0:
            total += 0.5 * state[COUNT + kind] * math.log(ridge(target, state, kind))
    squares = max(squares, target.evidence.floor[model, transform])
    return float(total - 0.5 * target.prior.degrees_of_freedom * math.log(squares))


@inlined
def log_evidence(target: Target, state: Ints, factor: Floats) -> float:
    log_determinant, product = 0.0, 1.0
    for i in range(n_chosen(state)):
        product *= factor[i, i] ** 2
        if not 1e-150 < product < 1e150:
            log_determinant, product = log_determinant + math.log(product), 1.0
    return log_evidence_from(
        target, state, log_determinant + math.log(product), residual_squares(target, state, factor)
    )


@inlined
def log_prior(target: Target, state: Ints) -> float:
    """But for the chosen candidates' own odds."""
    total = target.evidence.log_prior[natural(state[MODEL])]
    for kind in range(KINDS):
        count, size = natural(state[COUNT + kind]), natural(state[SIZE + kind])
        total += target.prior.log_placement[kind, count]
        total += target.prior.log_size[kind, size] if count else -math.inf if size else 0.0
    return float(total)


@inlined
def has_room(candidates: Candidates, state: Ints, row: int) -> bool:
    """Whether the candidate in a row differs from those above it, and keeps its distance if both are knots."""
    new, crowded = natural(state[CHOSEN + row]), False
    is_knot = candidates.kind[new] == KNOT
    for i in range(row):
        old = natural(state[CHOSEN + i])
        near = max(old, new) < candidates.next_knot[min(old, new)]
        crowded |= (old == new) | (near & is_knot & (candidates.kind[old] == KNOT))
    return not crowded


@inlined
def cholesky_extend(target: Target, state: Ints, factor: Floats, start: int) -> bool:
    """Bring the factor up to date with the state, from a row on. False if those rows are not allowed."""
    row = start
    while (
        row < n_chosen(state)
        and has_room(target.candidates, state, row)
        and cholesky_append(target, state, factor, row)
    ):
        row += 1
    return row >= n_chosen(state)


@leaf
def log_posterior(target: Target, state: Ints, factor: Floats, start: int) -> float:
    """The factor's rows before `start` must be the state's. A call is slower than inlined code, but compiles once."""
    if not cholesky_extend(target, state, factor, start):
        return -math.inf
    total = log_prior(target, state) + log_evidence(target, state, factor)
    for i in range(n_chosen(state)):
        total += math.log(target.candidates.odds[state[CHOSEN + i]])
    return total
