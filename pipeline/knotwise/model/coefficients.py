"""The coefficients of the draws that share a state, and the errors that they leave.

Given the state, all of it is linear in the noise. So each step is an operation on rows, whose columns are draws.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KNOT
from knotwise.model.compiler import inlined
from knotwise.model.memory import level_between
from knotwise.model.problem import Problem
from knotwise.model.score import CHOSEN, MODEL, SCALE, n_chosen

Run = tuple[np.uint64, np.uint64]
"""The first draw, and the one after the last. Unsigned, so that indexing need not allow for negative numbers."""
BENT, MEAN, DRIFT = range(3)


class Coefficients(NamedTuple):
    """`terms` and `sizes` start as standard normal noise, or as zero where there is to be none."""

    terms: Floats
    """A row for each row of the design."""
    sizes: Floats
    """A row for each chosen candidate."""
    sums: Floats
    """The total of the knots' sizes; the errors' mean; their drift."""


@inlined
def fill(rows: Floats, row: int, value: float, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[row, d] = value


@inlined
def add(rows: Floats, row: int, factor: float, others: Floats, other: int, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[row, d] += factor * others[other, d]


@inlined
def _start(rows: Floats, row: int, mean: float, inverse: float, sigma: Floats, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[row, d] = (mean + sigma[d] * rows[row, d]) * inverse


@inlined
def solve(problem: Problem, state: Ints, factor: Floats, sigma: Floats, drawn: Coefficients, run: Run) -> None:
    """Back-substitute for the changes' sizes, then for the coefficient of each row of the design."""
    design, model, count, (terms, sizes, sums) = problem.design, state[MODEL], n_chosen(state), drawn
    triangle, right = problem.regression.triangle, problem.target.evidence.gram.right
    for i in range(count - 1, -1, -1):
        inverse = 1 / factor[i, i]
        _start(sizes, i, factor[i, factor.shape[1] - 1], inverse, sigma, run)
        for later in range(i + 1, count):
            add(sizes, i, -factor[later, i] * inverse, sizes, later, run)
        if problem.target.candidates.kind[state[CHOSEN + i]] == KNOT:
            add(sums, BENT, 1.0, sizes, i, run)
    if design.anchor >= design.n_free:
        add(terms, design.anchor, -1.0, sums, BENT, run)
    for row in range(design.n_free - 1, -1, -1):
        inverse = 1 / triangle[model, row, row]
        _start(terms, row, problem.regression.shares[model, state[SCALE], row], inverse, sigma, run)
        for i in range(count):
            add(terms, row, -right[model, state[CHOSEN + i], row] * inverse, sizes, i, run)
        for later in range(row + 1, len(terms)):
            add(terms, row, -triangle[model, row, later] * inverse, terms, later, run)


@inlined
def expect_errors(problem: Problem, state: Ints, drawn: Coefficients, error_state: Floats, run: Run) -> None:
    """The filter is linear, so the residuals' state is the series' less each column's."""
    model = state[MODEL]
    for i in range(len(error_state)):
        fill(error_state, i, problem.regression.series_ahead[model, state[SCALE], i], run)
        if problem.errors.order[model, 0] + problem.errors.order[model, 1] + problem.errors.order[model, 2]:
            for row in range(len(drawn.terms)):
                add(error_state, i, -problem.regression.terms_ahead[model, row, i], drawn.terms, row, run)
            for row in range(n_chosen(state)):
                add(error_state, i, -_state_ahead(problem, model, state[CHOSEN + row], i), drawn.sizes, row, run)


@inlined
def _state_ahead(problem: Problem, model: int, a: int, i: int) -> float:
    """Of a candidate's right column: that is the left one, whose state has been fading since it ended, plus a line."""
    gram, candidates, n = problem.target.evidence.gram, problem.target.candidates, len(problem.design.positions)
    one = problem.regression.terms_ahead[model, problem.design.rows[0], i]
    value = one * (candidates.kind[a] == JUMP)
    if candidates.kind[a] == KNOT:
        value = problem.regression.terms_ahead[model, problem.design.rows[1], i] - candidates.position[a] * one
    start, size = candidates.left_end[a], gram.state.shape[2]
    if start == n:
        return float(value + gram.state[model, a, i])
    level = level_between(gram.memory.depth[model], start, n)
    for middle in range(size if level >= 0 else 0):
        for k in range(size):
            fading = gram.memory.suffix[model, level, start, middle, k] * gram.state[model, a, k]
            value += gram.memory.prefix[model, level, n, i, middle] * fading
    return float(value)


@inlined
def centre_errors(problem: Problem, state: Ints, drawn: Coefficients, error_state: Floats, run: Run) -> None:
    """Differenced errors leave a level, or a line, unidentified: move theirs into the trend. No forecast changes."""
    design, model, moments, (terms, sizes, sums) = problem.design, state[MODEL], problem.moments, drawn
    one, time, twice = design.rows[0], design.rows[1], problem.errors.order[model, 1] == 2
    flat = design.flat_start or design.flat_end
    for moment in range(1 + (twice and not flat)):
        fill(sums, MEAN + moment, problem.series_moments[moment, state[SCALE]], run)
        for row in range(len(terms)):
            add(sums, MEAN + moment, -moments[moment, row], terms, row, run)
        for row in range(n_chosen(state)):
            add(sums, MEAN + moment, -moments[moment, len(terms) + state[CHOSEN + row]], sizes, row, run)
    if twice and flat:  # The flat end decides the slope instead.
        add(sums, DRIFT, -1.0, terms, time, run)
        add(sums, DRIFT, -1.0 * (design.anchor == time), sums, BENT, run)

    middle, last = moments[0, time], design.positions[len(design.positions) - 1]
    for d in range(run[0], run[1]):
        drift = sums[DRIFT, d]
        level = sums[MEAN, d] - drift * middle
        terms[one, d], terms[time, d] = terms[one, d] + level, terms[time, d] + drift
        for i in range(len(error_state)):
            for lag in range(len(error_state) - i):
                error_state[i, d] -= problem.errors.feedback[model, i + lag] * (level + drift * (last - lag))
