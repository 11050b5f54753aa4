"""The coefficients of one draw, and the errors that they leave. d is the draw's number."""

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KNOT
from knotwise.model.compiler import inlined
from knotwise.model.memory import level_between
from knotwise.model.problem import Problem
from knotwise.model.score import (
    CHOSEN,
    MODEL,
    SCALE,
    n_chosen,
)


@inlined
def solve(
    problem: Problem,
    state: Ints,
    factor: Floats,
    sigma: float,
    noise: Floats,
    d: int,
    sizes: Floats,
    coefficients: Floats,
) -> None:
    """Back-substitute for the changes' sizes, then for the coefficient of each row of the design."""
    design, model, count = problem.design, state[MODEL], n_chosen(state)
    triangle, kinds, terms = problem.regression.triangle, problem.target.candidates.kind, len(coefficients)
    bent = 0.0
    for i in range(count - 1, -1, -1):
        value = factor[i, factor.shape[1] - 1] + sigma * noise[design.n_free + i, d]
        for later in range(i + 1, count):
            value -= factor[later, i] * sizes[later]
        sizes[i] = value / factor[i, i]
        bent += sizes[i] * (kinds[state[CHOSEN + i]] == KNOT)
    for row in range(terms - 1, -1, -1):
        value = 0.0
        if row < design.n_free:
            value = problem.regression.shares[model, state[SCALE], row] + sigma * noise[row, d]
            for i in range(count):
                value -= sizes[i] * problem.target.evidence.gram.right[model, state[CHOSEN + i], row]
            for later in range(row + 1, terms):
                value -= triangle[model, row, later] * coefficients[later]
            value /= triangle[model, row, row]
        elif row == design.anchor:
            value = -bent
        coefficients[row] = value


@inlined
def expect_errors(
    problem: Problem, state: Ints, sizes: Floats, coefficients: Floats, error_state: Floats, d: int
) -> None:
    """The filter is linear, so the residuals' state is the series' less each column's."""
    gram, candidates, model = problem.target.evidence.gram, problem.target.candidates, state[MODEL]
    ahead, n, terms = problem.regression.terms_ahead, len(problem.design.positions), len(coefficients)
    one, time = problem.design.rows[0], problem.design.rows[1]
    remembers = problem.errors.feedback[model, 0] != 0 or len(error_state) > 1
    error_state[0, d] = 0.0
    for i in range(len(error_state) * remembers):
        value = problem.regression.series_ahead[model, state[SCALE], i]
        for row in range(terms):
            value -= coefficients[row] * ahead[model, row, i]
        for row in range(n_chosen(state)):
            a = state[CHOSEN + row]
            # The right column is the left one, whose state has been fading since it ended, plus a line.
            own = ahead[model, one, i] * (candidates.kind[a] == JUMP)
            if candidates.kind[a] == KNOT:
                own = ahead[model, time, i] - candidates.position[a] * ahead[model, one, i]
            start = candidates.left_end[a]
            level = level_between(gram.memory.depth[model], start, n) if start < n else -1
            own += gram.state[model, a, i] * (start == n)
            for middle in range(len(error_state) * (level >= 0)):
                for k in range(len(error_state)):
                    fading = (
                        gram.memory.prefix[model, level, n, i, middle]
                        * gram.memory.suffix[model, level, start, middle, k]
                    )
                    own += fading * gram.state[model, a, k]
            value -= sizes[row] * own
        error_state[i, d] = value


@inlined
def centre_errors(
    problem: Problem, state: Ints, sizes: Floats, coefficients: Floats, error_state: Floats, d: int
) -> None:
    """Differenced errors leave a level, or a line, unidentified: move theirs into the trend. Forecasts do not change."""
    design, model, terms = problem.design, state[MODEL], len(coefficients)
    moments = problem.moments
    mean, drift = moments[0, terms + state[SCALE]], moments[1, terms + state[SCALE]]
    bent = 0.0
    for row in range(terms):
        mean, drift = mean - coefficients[row] * moments[0, row], drift - coefficients[row] * moments[1, row]
    for row in range(n_chosen(state)):
        column = terms + len(problem.series) + state[CHOSEN + row]
        mean, drift = mean - sizes[row] * moments[0, column], drift - sizes[row] * moments[1, column]
        bent += sizes[row] * (problem.target.candidates.kind[state[CHOSEN + row]] == KNOT)
    one, time = design.rows[0], design.rows[1]
    if problem.errors.order[model, 1] == 1:
        drift = 0.0
    elif design.flat_start or design.flat_end:  # The flat end decides the slope instead.
        drift = -coefficients[time] - bent * (design.anchor == time)
    level = mean - drift * moments[0, time]
    coefficients[one] += level
    coefficients[time] += drift
    last = design.positions[len(design.positions) - 1]
    for i in range(len(error_state)):
        for lag in range(len(error_state) - i):
            error_state[i, d] -= problem.errors.feedback[model, i + lag] * (level + drift * (last - lag))
