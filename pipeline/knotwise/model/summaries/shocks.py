"""Where the changes probably are, observation by observation, and how large the probable jumps and outliers are."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.draws import Draws
from knotwise.model.marginal.problem import Problem
from knotwise.model.numerics.compiler import kernel, leaf
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER, nearest_observation

PROBABLE = 0.5
_ONE_EVENT = 1.1
"""A neighbour belongs to the same jump only while their probabilities sum to no more than this."""


class Shock(NamedTuple):
    at: int
    kind: int
    first: int
    last: int
    """The observations that count as it."""
    probability: float
    """NaN for a fixed jump."""


def change_probabilities(problem: Problem, inclusion: Floats) -> Floats:
    """Shape (kinds, observations), from the probability of each candidate. A fixed change is certain."""
    candidates, design = problem.target.candidates, problem.design
    chances = np.zeros((KINDS, len(design.positions)))
    _add_by_observation(candidates.kind, candidates.nearest, inclusion, chances)
    if len(design.fixed_knots) or len(design.fixed_jumps):
        chances[KNOT, nearest_observation(design.positions, design.fixed_knots)] = 1.0
        chances[JUMP, design.fixed_jumps] = 1.0
    return chances


@leaf
def _add_by_observation(kind: Ints, nearest: Ints, inclusion: Floats, chances: Floats) -> None:
    for a in range(len(inclusion)):
        chances[kind[a], nearest[a]] = min(chances[kind[a], nearest[a]] + inclusion[a], 1.0)


def probable_shocks(chances: Floats, fixed_jumps: Ints, radius: int, least: float = PROBABLE) -> list[Shock]:
    """In time order. A jump's probability is summed over `radius` observations on each side."""
    outliers, jumps = chances[OUTLIER], chances[JUMP].copy()  # The copy is used up below.
    found = [Shock(at, OUTLIER, at, at, outliers[at]) for at in (outliers >= PROBABLE).nonzero()[0].tolist()]
    empty = -0.5 * (least < PROBABLE)  # A doubtful jump's draws are scattered, with places between that have none.
    for at in fixed_jumps.tolist():
        found.append(Shock(at, JUMP, at, at, math.nan))
        jumps[at] = -1.0
    while jumps[at := int(jumps.argmax())] >= least / (2 * radius + 1):
        first, last, total = at, at, jumps[at]
        for _ in range(radius):
            if first > 0 and empty < jumps[first - 1] <= _ONE_EVENT - total:
                first, total = first - 1, total + jumps[first - 1]
            if last + 1 < len(jumps) and empty < jumps[last + 1] <= _ONE_EVENT - total:
                last, total = last + 1, total + jumps[last + 1]
        if total >= least:
            found.append(Shock(at, JUMP, first, last, min(total, 1.0)))
        jumps[first : last + 1] = -1.0
    return sorted(found)


def shock_sizes(draws: Draws, shock: Shock, n_fixed: int) -> Floats:
    """Its total size in each draw that has it. An estimated jump leaves out the fixed ones beside it."""
    start = 0 if math.isnan(shock.probability) else n_fixed
    slots = draws.shock_kind[start:], draws.shock_at[start:], draws.shock_size[start:]
    return _sizes_between(*slots, shock.kind, shock.first, shock.last)


@kernel
def _sizes_between(kinds: Ints, at: Ints, sizes: Floats, kind: int, first: int, last: int) -> Floats:
    totals, found = np.empty(kinds.shape[1]), 0
    for d in range(len(totals)):
        total, there = 0.0, False
        for i in range(len(kinds)):
            if kinds[i, d] == kind and first <= at[i, d] <= last:
                total, there = total + sizes[i, d], True
        totals[found], found = total, found + there
    return totals[:found]
