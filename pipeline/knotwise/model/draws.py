"""Complete states into draws: σ given the state, then the changes' sizes, then the design's coefficients."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KNOT, OUTLIER
from knotwise.model.coefficients import centre_errors, expect_errors, solve
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.design import NO_ANCHOR
from knotwise.model.problem import Problem
from knotwise.model.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SCALE,
    Pool,
    n_chosen,
    push_from,
    residual_squares,
)
from knotwise.model.stream import NormalTable, Stream, chi_square, fill_normal, normal_table, uniform

ABSENT = -1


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
        solve(problem, state, factor, sigma, noise, d, sizes, coefficients)
        expect_errors(problem, state, sizes, coefficients, draws.error_state, d)
        if problem.errors.order[state[MODEL], 1]:
            centre_errors(problem, state, sizes, coefficients, draws.error_state, d)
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
