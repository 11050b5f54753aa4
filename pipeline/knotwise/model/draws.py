"""Complete states into draws: σ given the state, then the changes' sizes, then the design's coefficients."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, KNOT, OUTLIER
from knotwise.model.coefficients import Coefficients, Run, add, centre_errors, expect_errors, fill, solve
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.design import NO_ANCHOR, Design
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
from knotwise.model.stream import NormalTable, Stream, fill_chi_square, fill_normal, normal_table, uniform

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
        slopes=np.zeros((all_knots + 1, count)),
        shock_kind=np.empty((all_shocks, count), np.int64),
        shock_at=np.zeros((all_shocks, count), np.int64),
        shock_size=np.zeros((all_shocks, count)),
        season=np.zeros((terms - 2 - len(design.fixed_knots) - len(design.fixed_jumps), count)),
        error_state=np.empty((problem.errors.feedback.shape[1], count)),
    )
    drawn = Coefficients(np.zeros((terms, count)), np.zeros((knots + shocks, count)), np.zeros((3, count)))
    scratch = np.empty((width - CHOSEN, width - CHOSEN + 1)), np.empty(width, np.int64)
    _fill(problem, pool.states, picks, noisy, stream, normal_table(), scratch, drawn, draws)
    return draws


@leaf
def _fill(
    problem: Problem,
    states: Ints,
    picks: Ints,
    noisy: bool,
    stream: Stream,
    table: NormalTable,
    scratch: tuple[Floats, Ints],
    drawn: Coefficients,
    draws: Draws,
) -> None:
    target, (factor, state), freedom = problem.target, scratch, problem.target.prior.freedom
    for row in range((problem.design.n_free + len(drawn.sizes)) * noisy):
        fill_normal(stream, table, drawn.sizes[row] if row < len(drawn.sizes) else drawn.terms[row - len(drawn.sizes)])
    fill_chi_square(stream, table, freedom, draws.sigma[: len(picks) * noisy])
    stop = 0
    while stop < len(picks):
        start, stop = stop, stop + 1
        while stop < len(picks) and picks[stop] == picks[start]:
            stop += 1
        run = np.uint64(start), np.uint64(stop)
        _load_in_time_order(states[picks[start]], state)
        push_from(target, state, factor, 0)
        floor = target.evidence.floor[state[MODEL], state[SCALE]] * noisy
        squares = max(residual_squares(target, state, factor), floor)
        for d in range(run[0], run[1]):
            draws.model[d], draws.sigma[d] = state[MODEL], math.sqrt(squares / (draws.sigma[d] if noisy else freedom))
        solve(problem, state, factor, draws.sigma, drawn, run)
        expect_errors(problem, state, drawn, draws.error_state, run)
        if problem.errors.order[state[MODEL], 1]:
            centre_errors(problem, state, drawn, draws.error_state, run)
        _record_changes(problem, state, drawn, draws, run)
    _record_design(problem.design, drawn.terms, draws)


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
def _record_changes(problem: Problem, state: Ints, drawn: Coefficients, draws: Draws, run: Run) -> None:
    """Merge the fixed knots with the chosen ones. Each later row of `slopes` gets its knot's change of slope."""
    design, candidates = problem.design, problem.target.candidates
    knots, shocks, fixed = 0, len(design.fixed_jumps), 0
    for row in range(n_chosen(state) + 1):
        a = state[CHOSEN + row] if row < n_chosen(state) else ABSENT
        while fixed < len(design.fixed_knots) and (a == ABSENT or design.fixed_knots[fixed] < candidates.position[a]):
            fill(draws.knots, knots, design.fixed_knots[fixed], run)
            add(draws.slopes, knots + 1, 1.0, drawn.terms, design.rows[2 + fixed], run)
            # The other fixed hinges' columns have the anchor taken off.
            if design.anchor not in (NO_ANCHOR, design.rows[2 + fixed]):
                add(drawn.terms, design.anchor, -1.0, drawn.terms, design.rows[2 + fixed], run)
            knots, fixed = knots + 1, fixed + 1
        if a != ABSENT and candidates.kind[a] == KNOT:
            fill(draws.knots, knots, candidates.position[a], run)
            add(draws.slopes, knots + 1, 1.0, drawn.sizes, row, run)
            knots += 1
        elif a != ABSENT:
            for d in range(run[0], run[1]):
                draws.shock_kind[shocks, d], draws.shock_at[shocks, d] = candidates.kind[a], candidates.right_start[a]
                draws.shock_size[shocks, d] = drawn.sizes[row, d]
            shocks += 1
    for d in range(run[0], run[1]):
        draws.n_knots[d] = knots
        for unused in range(knots, len(draws.knots)):
            draws.knots[unused, d] = math.inf
        for unused in range(shocks, len(draws.shock_kind)):
            draws.shock_kind[unused, d] = ABSENT


@inlined
def _record_design(design: Design, terms: Floats, draws: Draws) -> None:
    """And add the changes of slope up, leaving a flat end at exactly zero."""
    count, first_jump = len(draws.sigma), 2 + len(design.fixed_knots)
    run, one, time = (np.uint64(0), np.uint64(count)), terms[design.rows[0]], terms[design.rows[1]]
    for d in range(count):
        draws.intercept[d], draws.slopes[0, d] = one[d], 0.0 if design.flat_start else time[d]
    for i in range(1, len(draws.slopes)):
        add(draws.slopes, i, 1.0, draws.slopes, i - 1, run)
    for d in range(count * design.flat_end):
        for i in range(draws.n_knots[d], len(draws.slopes)):
            draws.slopes[i, d] = 0.0
    for i in range(len(design.fixed_jumps)):
        add(draws.shock_size, i, 1.0, terms, design.rows[first_jump + i], run)
        for d in range(count):
            draws.shock_kind[i, d], draws.shock_at[i, d] = JUMP, design.fixed_jumps[i]
    for i in range(len(draws.season)):
        add(draws.season, i, 1.0, terms, design.rows[first_jump + len(design.fixed_jumps) + i], run)
