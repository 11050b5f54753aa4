"""The draws' coefficients, and the errors that they leave.

Given the state, all of it is linear in the noise. So each step is an operation on rows, whose columns are draws. The
changes are dealt with for each run of draws that share a state, and the design for the far longer runs that share an
error model.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.problem import Problem
from knotwise.model.marginal.score import CHOSEN, MODEL, TRANSFORM, n_chosen
from knotwise.model.noise.transitions import level_between
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.terms.candidates import JUMP, KNOT

Run = tuple[np.uint64, np.uint64]
"""The first draw, and the one after the last. Unsigned, so that indexing need not allow for negative numbers."""
BENT, MEAN, DRIFT = range(3)


class Coefficients(NamedTuple):
    noise: Floats
    """A row for each chosen candidate, then for each free term: standard normal, or zero where there is to be none."""
    sizes: Floats
    """A row for each chosen candidate."""
    terms: Floats
    """A row for each row of the design."""
    sums: Floats
    """The total of the knots' sizes; the errors' mean; their drift."""


@inlined
def fill(rows: Floats, row: int, value: float, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[np.uint64(row), d] = value


@inlined
def add(rows: Floats, row: int, factor: float, others: Floats, other: int, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[np.uint64(row), d] += factor * others[np.uint64(other), d]


@inlined
def solve_changes(problem: Problem, state: Ints, factor: Floats, sigma: Floats, drawn: Coefficients, run: Run) -> None:
    """Back-substitute for the changes' sizes, and take what they explain from the design's right-hand side."""
    count, (noise, sizes, terms, sums) = n_chosen(state), drawn
    for i in range(count - 1, -1, -1):
        a, inverse, mean = state[CHOSEN + i], 1 / factor[i, i], factor[i, factor.shape[1] - 1]
        for d in range(run[0], run[1]):
            sizes[i, d] = (mean + sigma[d] * noise[i, d]) * inverse
        for later in range(i + 1, count):
            add(sizes, i, -factor[later, i] * inverse, sizes, later, run)
        for row in range(problem.design.n_free):
            add(terms, row, -problem.target.evidence.gram.right[state[MODEL], a, row], sizes, i, run)
        if problem.target.candidates.kind[a] == KNOT:
            add(sums, BENT, 1.0, sizes, i, run)


@inlined
def subtract_changes(problem: Problem, state: Ints, drawn: Coefficients, noise_state: Floats, run: Run) -> None:
    """The filter and the moments are linear, so the residuals' are the series' less each column's."""
    model, order = state[MODEL], problem.noise.order
    for row in range(n_chosen(state) if order[model, 0] + order[model, 1] + order[model, 2] else 0):
        a = state[CHOSEN + row]
        for i in range(len(noise_state)):
            add(noise_state, i, -_state_ahead(problem, model, a, i), drawn.sizes, row, run)
        for moment in range(_open_moments(problem, model)):
            add(drawn.sums, MEAN + moment, -problem.moments[moment, len(drawn.terms) + a], drawn.sizes, row, run)


@inlined
def _open_moments(problem: Problem, model: int) -> int:
    """How many of the errors' mean and drift the data leave open, and no flat end decides."""
    differences = problem.noise.order[model, 1]
    return int(min(differences, 1) if problem.design.flat_start or problem.design.flat_end else differences)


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
    level = level_between(gram.transitions.depth[model], start, n)
    for middle in range(size if level >= 0 else 0):
        for k in range(size):
            fading = gram.transitions.suffix[model, level, start, middle, k] * gram.state[model, a, k]
            value += gram.transitions.prefix[model, level, n, i, middle] * fading
    return float(value)


@inlined
def solve_design(problem: Problem, state: Ints, sigma: Floats, drawn: Coefficients, run: Run) -> None:
    """Back-substitute for the coefficient of each row of the design. The draws share the state's model and scale."""
    design, model, (noise, sizes, terms, sums) = problem.design, state[MODEL], drawn
    triangle = problem.regression.triangle
    if design.anchor >= design.n_free:
        add(terms, design.anchor, -1.0, sums, BENT, run)
    for row in range(design.n_free - 1, -1, -1):
        for later in range(row + 1, len(terms)):
            add(terms, row, -triangle[model, row, later], terms, later, run)
        inverse = 1 / triangle[model, row, row]
        projection = problem.regression.projections[model, state[TRANSFORM], row]
        for d in range(run[0], run[1]):
            terms[row, d] = (terms[row, d] + projection + sigma[d] * noise[len(sizes) + row, d]) * inverse


@inlined
def subtract_design(problem: Problem, state: Ints, drawn: Coefficients, noise_state: Floats, run: Run) -> None:
    """Complete what `subtract_changes` began."""
    model, transform, regression = state[MODEL], state[TRANSFORM], problem.regression
    for i in range(len(noise_state)):
        series, terms = regression.series_ahead[model, transform, i], regression.terms_ahead[model, :, i]
        _add_residual(noise_state, i, series, terms, drawn.terms, run)
    for moment in range(_open_moments(problem, model)):
        series, terms = problem.series_moments[moment, transform], problem.moments[moment]
        _add_residual(drawn.sums, MEAN + moment, series, terms, drawn.terms, run)


@leaf
def _add_residual(rows: Floats, row: int, of_series: float, of_terms: Floats, terms: Floats, run: Run) -> None:
    for d in range(run[0], run[1]):
        rows[row, d] += of_series
    for term in range(len(terms)):
        add(rows, row, -of_terms[term], terms, term, run)


@inlined
def centre_noise(problem: Problem, model: int, drawn: Coefficients, noise_state: Floats, run: Run) -> None:
    """Differenced errors leave a level, or a line, unidentified: move theirs into the trend. No forecast changes."""
    design, terms, sums = problem.design, drawn.terms, drawn.sums
    one, time = design.rows[0], design.rows[1]
    if _open_moments(problem, model) < problem.noise.order[model, 1]:  # The flat end decides the slope instead.
        add(sums, DRIFT, -1.0, terms, time, run)
        add(sums, DRIFT, -1.0 * (design.anchor == time), sums, BENT, run)

    middle, last = problem.moments[0, time], design.positions[len(design.positions) - 1]
    for d in range(run[0], run[1]):
        drift = sums[DRIFT, d]
        level = sums[MEAN, d] - drift * middle
        terms[one, d], terms[time, d] = terms[one, d] + level, terms[time, d] + drift
        for i in range(len(noise_state)):
            for lag in range(len(noise_state) - i):
                noise_state[i, d] -= problem.noise.ar_coefficients[model, i + lag] * (level + drift * (last - lag))
