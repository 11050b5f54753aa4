"""Complete states into draws: σ given the state, then the changes' sizes, then the design's coefficients."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KNOT, OUTLIER
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.design import NO_ANCHOR, Design
from knotwise.model.errors.models import ErrorModels
from knotwise.model.evidence import Regression
from knotwise.model.memory import level_between
from knotwise.model.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SCALE,
    Pool,
    Target,
    n_chosen,
    push_from,
    residual_squares,
)
from knotwise.model.stream import NormalTable, Stream, chi_square, fill_normal, normal_table, uniform

ABSENT = -1


class Problem(NamedTuple):
    """One series, ready to search and to draw from."""

    target: Target
    regression: Regression
    design: Design
    errors: ErrorModels
    series: Floats
    """Standardised, with a row for each scale."""
    moments: Floats
    """The mean, and the slope on t, of each row of the design, each scale and each candidate's right column."""


class Draws(NamedTuple):
    """On one standardised scale. The last axis of each array is the draw. Fixed knots and jumps are included."""

    model: Ints
    sigma: Floats
    intercept: Floats
    n_knots: Ints
    knots: Floats
    """Positions in time order, padded with infinity."""
    slopes: Floats
    """Each segment's, padded with the last."""
    shock_kind: Ints
    """`JUMP` or `OUTLIER`, padded with `ABSENT`. The fixed jumps come first."""
    shock_at: Ints
    """An observation."""
    shock_size: Floats
    season: Floats
    """The coefficients of the seasonal columns."""
    error_state: Floats
    """The expected state of the errors, one step past the series."""


def draw(problem: Problem, pool: Pool, count: int, noisy: bool, stream: Stream) -> Draws:
    """The pool's weight must lie on one scale. Without noise, each draw is its state's least-squares fit."""
    design, width = problem.design, pool.states.shape[1]
    picks, knots, shocks = _resample(pool, count, stream)
    terms, all_knots, all_shocks = (
        len(design.columns),
        knots + len(design.fixed_knots),
        shocks + len(design.fixed_jumps),
    )
    draws = Draws(
        model=np.empty(count, np.int64),
        sigma=np.empty(count),
        intercept=np.empty(count),
        n_knots=np.empty(count, np.int64),
        knots=np.empty((all_knots, count)),
        slopes=np.empty((all_knots + 1, count)),
        shock_kind=np.empty((all_shocks, count), np.int64),
        shock_at=np.zeros((all_shocks, count), np.int64),
        shock_size=np.zeros((all_shocks, count)),
        season=np.empty((terms - 2 - len(design.fixed_knots) - len(design.fixed_jumps), count)),
        error_state=np.empty((problem.errors.feedback.shape[1], count)),
    )
    scratch = _Scratch(
        noise=np.zeros((design.n_free + knots + shocks, count)),
        factor=np.empty((width - CHOSEN, width - CHOSEN + 1)),
        state=np.empty(width, np.int64),
        sizes=np.empty(width),
        coefficients=np.empty(terms),
    )
    _fill(problem, pool.states, picks, noisy, stream, normal_table(), scratch, draws)
    return draws


class _Scratch(NamedTuple):
    noise: Floats
    factor: Floats
    state: Ints
    sizes: Floats
    coefficients: Floats


@leaf
def _fill(
    problem: Problem,
    states: Ints,
    picks: Ints,
    noisy: bool,
    stream: Stream,
    table: NormalTable,
    scratch: _Scratch,
    draws: Draws,
) -> None:
    target, (noise, factor, state, sizes, coefficients) = problem.target, scratch
    for row in range(len(noise) * noisy):
        fill_normal(stream, table, noise[row])
    squares, freedom = 0.0, target.prior.freedom
    for d in range(len(picks)):
        if d == 0 or picks[d] != picks[d - 1]:
            _load_in_time_order(states[picks[d]], state)
            push_from(target, state, factor, 0)
            floor = target.evidence.floor[state[MODEL], state[SCALE]] * noisy
            squares = max(residual_squares(target, state, factor), floor)
        draws.sigma[d] = sigma = math.sqrt(squares / (chi_square(stream, table, freedom) if noisy else freedom))
        draws.model[d] = state[MODEL]
        _solve(problem, state, factor, sigma, noise, d, sizes, coefficients)
        _record_error_state(problem, state, sizes, coefficients, draws, d)
        if problem.errors.order[state[MODEL], 1]:
            _centre_errors(problem, state, sizes, coefficients, draws, d)
        _record_trend(problem, state, sizes, coefficients, draws, d)


@kernel
def _resample(pool: Pool, count: int, stream: Stream) -> tuple[Ints, int, int]:
    """Systematically, so that each state gets its share to within one draw. Also the most knots and shocks picked."""
    picks, offset, total = np.empty(count, np.int64), uniform(stream), 0.0
    for weight in pool.weights:
        total += weight
    filled, reached, knots, shocks = 0, 0.0, 0, 0
    for i in range(len(pool.weights)):
        reached += pool.weights[i]
        while filled < count and (filled + offset) * total < reached * count:
            picks[filled], filled = i, filled + 1
            knots = max(knots, pool.states[i, COUNT + KNOT])
            shocks = max(shocks, pool.states[i, COUNT + JUMP] + pool.states[i, COUNT + OUTLIER])
    for late in range(filled, count):  # Rounding can leave the last one just out of reach.
        picks[late] = picks[late - 1]
    return picks, knots, shocks


@inlined
def _load_in_time_order(source: Ints, state: Ints) -> None:
    for i in range(CHOSEN + n_chosen(source)):
        j = i
        while j > CHOSEN and state[j - 1] > source[i]:
            state[j], j = state[j - 1], j - 1
        state[j] = source[i]


@inlined
def _solve(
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
def _record_error_state(
    problem: Problem, state: Ints, sizes: Floats, coefficients: Floats, draws: Draws, d: int
) -> None:
    """The filter is linear, so the residuals' state is the series' less each column's."""
    gram, candidates, model = problem.target.evidence.gram, problem.target.candidates, state[MODEL]
    ahead, n, terms = problem.regression.terms_ahead, len(problem.design.positions), len(coefficients)
    one, time = problem.design.rows[0], problem.design.rows[1]
    remembers = problem.errors.feedback[model, 0] != 0 or len(draws.error_state) > 1
    draws.error_state[0, d] = 0.0
    for i in range(len(draws.error_state) * remembers):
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
            for middle in range(len(draws.error_state) * (level >= 0)):
                for k in range(len(draws.error_state)):
                    fading = (
                        gram.memory.prefix[model, level, n, i, middle]
                        * gram.memory.suffix[model, level, start, middle, k]
                    )
                    own += fading * gram.state[model, a, k]
            value -= sizes[row] * own
        draws.error_state[i, d] = value


@inlined
def _centre_errors(problem: Problem, state: Ints, sizes: Floats, coefficients: Floats, draws: Draws, d: int) -> None:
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
    for i in range(len(draws.error_state)):
        for lag in range(len(draws.error_state) - i):
            draws.error_state[i, d] -= problem.errors.feedback[model, i + lag] * (level + drift * (last - lag))


@inlined
def _record_trend(problem: Problem, state: Ints, sizes: Floats, coefficients: Floats, draws: Draws, d: int) -> None:
    design, candidates = problem.design, problem.target.candidates
    fixed_knots, fixed_jumps = len(design.fixed_knots), len(design.fixed_jumps)
    if design.anchor != NO_ANCHOR:  # The fixed hinges' columns have the anchor taken off.
        for term in range(2, 2 + fixed_knots):
            if design.rows[term] != design.anchor:
                coefficients[design.anchor] -= coefficients[design.rows[term]]
    draws.intercept[d], slope = coefficients[design.rows[0]], 0.0 if design.flat_start else coefficients[design.rows[1]]
    for i in range(len(draws.season)):
        draws.season[i, d] = coefficients[design.rows[2 + fixed_knots + fixed_jumps + i]]
    for i in range(len(draws.shock_kind)):
        draws.shock_kind[i, d] = JUMP if i < fixed_jumps else ABSENT
        if i < fixed_jumps:
            draws.shock_at[i, d] = design.fixed_jumps[i]
            draws.shock_size[i, d] = coefficients[design.rows[2 + fixed_knots + i]]

    knots, shocks, fixed = 0, fixed_jumps, 0
    for row in range(n_chosen(state) + 1):
        a = state[CHOSEN + row] if row < n_chosen(state) else ABSENT
        while fixed < fixed_knots and (a == ABSENT or design.fixed_knots[fixed] < candidates.position[a]):
            draws.knots[knots, d], draws.slopes[knots, d] = design.fixed_knots[fixed], slope
            slope, knots, fixed = slope + coefficients[design.rows[2 + fixed]], knots + 1, fixed + 1
        if a != ABSENT and candidates.kind[a] == KNOT:
            draws.knots[knots, d], draws.slopes[knots, d] = candidates.position[a], slope
            slope, knots = slope + sizes[row], knots + 1
        elif a != ABSENT:
            draws.shock_kind[shocks, d], draws.shock_at[shocks, d] = candidates.kind[a], candidates.right_start[a]
            draws.shock_size[shocks, d], shocks = sizes[row], shocks + 1
    draws.n_knots[d] = knots
    for i in range(knots, len(draws.slopes)):
        draws.slopes[i, d] = 0.0 if design.flat_end else slope
        if i < len(draws.knots):
            draws.knots[i, d] = math.inf
