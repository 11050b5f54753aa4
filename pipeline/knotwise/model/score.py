"""The score of a set of changes, from a Cholesky factor that grows and shrinks a row at a time.

Enumeration, sampling and the search for the MLE all use this one score. A *state* is a row of integers: the error
model, the scale, each kind's place on the grid of g, each kind's count, and then the chosen candidates in any order.
A kind with no change has no g, and its place is 0.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KINDS, KNOT, Candidates
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.evidence import Evidence
from knotwise.model.gram import entry
from knotwise.model.indices import natural
from knotwise.model.priors import Prior

MODEL, SCALE, SIZE = 0, 1, 2
COUNT = SIZE + KINDS
CHOSEN = COUNT + KINDS


class Target(NamedTuple):
    """A posterior over states."""

    evidence: Evidence
    candidates: Candidates
    prior: Prior


class Pool(NamedTuple):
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
def push(target: Target, state: Ints, factor: Floats, row: int) -> bool:
    """Fill the factor's row for the state's candidate of that number, from the rows above. False if it is singular."""
    evidence, row, last = target.evidence, natural(row), natural(factor.shape[1] - 1)
    model, new = natural(state[MODEL]), natural(state[CHOSEN + row])
    pivot = evidence.gram.diagonal[model, new] + ridge(target, state, target.candidates.kind[new])
    product = evidence.products[model, natural(state[SCALE]), new]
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
def sink(state: Ints, factor: Floats, row: int, stop: int) -> None:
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
    total = target.evidence.total[natural(state[MODEL]), natural(state[SCALE])]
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
def log_evidence(target: Target, state: Ints, factor: Floats) -> float:
    model, scale = natural(state[MODEL]), natural(state[SCALE])
    total, determinant = target.evidence.log_base[model, scale] + log_tie(target, state), 1.0
    for i in range(n_chosen(state)):
        precision = ridge(target, state, target.candidates.kind[natural(state[CHOSEN + i])])
        determinant *= factor[i, i] ** 2 / (precision if precision > 0 else 1.0)
        if determinant > 1e200:
            total, determinant = total - 0.5 * math.log(determinant), 1.0
    squares = max(residual_squares(target, state, factor), target.evidence.floor[model, scale])
    return float(total - 0.5 * math.log(determinant) - 0.5 * target.prior.freedom * math.log(squares))


@inlined
def log_prior(target: Target, state: Ints) -> float:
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
def push_from(target: Target, state: Ints, factor: Floats, start: int) -> bool:
    """Bring the factor up to date with the state, from a row on. False if those rows are not allowed."""
    row = start
    while row < n_chosen(state) and has_room(target.candidates, state, row) and push(target, state, factor, row):
        row += 1
    return row >= n_chosen(state)


@leaf
def log_posterior(target: Target, state: Ints, factor: Floats, start: int) -> float:
    """The factor's rows before `start` must be the state's. A call is slower than inlined code, but compiles once."""
    if not push_from(target, state, factor, start):
        return -math.inf
    return log_prior(target, state) + log_evidence(target, state, factor)
