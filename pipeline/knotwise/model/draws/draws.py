"""Complete states into draws: σ given the state, then the changes' sizes, then the design's coefficients."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.coefficients import (
    Coefficients,
    Run,
    add,
    centre_noise,
    fill,
    solve_changes,
    solve_design,
    subtract_changes,
    subtract_design,
)
from knotwise.model.marginal.problem import Problem
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    TRANSFORM,
    WeightedSample,
    cholesky_extend,
    n_chosen,
    residual_squares,
)
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.random_numbers import NormalTable, Rng, fill_chi_square, fill_normal, normal_table, uniform
from knotwise.model.terms.candidates import JUMP, KNOT, OUTLIER
from knotwise.model.terms.design import NO_ANCHOR, Design

ABSENT = -1
_NO_TABLE = np.empty((0, 0), np.float32)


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
    noise_state: Floats
    """The expected state of the errors, one step past the series."""


def draw(problem: Problem, sample: WeightedSample, count: int, noisy: bool, rng: Rng) -> Draws:
    """The pool's weight must lie on one scale. Without noise, each draw is its state's least-squares fit."""
    design, width = problem.design, sample.states.shape[1]
    picks, knots, shocks, changes = _resample(sample, count, len(problem.noise.order), rng)
    terms, fixed_knots, fixed_jumps = len(design.columns), len(design.fixed_knots), len(design.fixed_jumps)
    draws = Draws(
        model=np.empty(count, np.int64),
        sigma=np.empty(count),
        intercept=np.empty(count),
        n_knots=np.empty(count, np.int64),
        knots=np.empty((knots + fixed_knots, count)),
        slopes=np.zeros((knots + fixed_knots + 1, count)),
        shock_kind=np.empty((shocks + fixed_jumps, count), np.int64),
        shock_at=np.zeros((shocks + fixed_jumps, count), np.int64),
        shock_size=np.zeros((shocks + fixed_jumps, count)),
        season=np.zeros((terms - 2 - fixed_knots - fixed_jumps, count)),
        noise_state=np.zeros((problem.noise.ar_coefficients.shape[1], count)),
    )
    noise = np.empty((changes + design.n_free, count)) if noisy else np.zeros((changes + design.n_free, count))
    drawn = Coefficients(noise, np.empty((changes, count)), np.zeros((terms, count)), np.zeros((3, count)))
    scratch = np.empty((changes + 1, changes + 2)), np.empty(width, np.int64)
    _fill(problem, sample.states, picks, noisy, rng, normal_table(count) if noisy else _NO_TABLE, scratch, drawn, draws)
    return draws


@leaf
def _fill(
    problem: Problem,
    states: Ints,
    picks: Ints,
    noisy: bool,
    rng: Rng,
    table: NormalTable,
    scratch: tuple[Floats, Ints],
    drawn: Coefficients,
    draws: Draws,
) -> None:
    target, (factor, state), degrees_of_freedom = problem.target, scratch, problem.target.prior.degrees_of_freedom
    if noisy:
        fill_chi_square(rng, table, degrees_of_freedom, draws.sigma)
        for row in range(len(drawn.noise)):
            fill_normal(rng, table, drawn.noise[row])
    _pad(draws)
    first_of_model, stop = 0, 0
    while stop < len(picks):
        start, stop = stop, stop + 1
        while stop < len(picks) and picks[stop] == picks[start]:
            stop += 1
        run = np.uint64(start), np.uint64(stop)
        _load_in_time_order(states[picks[start]], state)
        cholesky_extend(target, state, factor, 0)
        floor = target.evidence.floor[state[MODEL], state[TRANSFORM]] * noisy
        squares = max(residual_squares(target, state, factor), floor)
        for d in range(run[0], run[1]):
            draws.model[d], draws.sigma[d] = (
                state[MODEL],
                math.sqrt(squares / (draws.sigma[d] if noisy else degrees_of_freedom)),
            )
        solve_changes(problem, state, factor, draws.sigma, drawn, run)
        subtract_changes(problem, state, drawn, draws.noise_state, run)
        _record_changes(problem, state, drawn, draws, run)

        if stop == len(picks) or states[picks[stop], MODEL] != state[MODEL]:
            run, first_of_model = (np.uint64(first_of_model), np.uint64(stop)), stop
            solve_design(problem, state, draws.sigma, drawn, run)
            subtract_design(problem, state, drawn, draws.noise_state, run)
            if problem.noise.order[state[MODEL], 1]:
                centre_noise(problem, state[MODEL], drawn, draws.noise_state, run)
    _record_design(problem.design, drawn.terms, draws)


@kernel
def _resample(sample: WeightedSample, count: int, n_models: int, rng: Rng) -> tuple[Ints, int, int, int]:
    """Systematically, so that each state gets its share to within one draw, and grouped by error model.

    Also the most knots, shocks and changes of any kind that a picked state has.
    """
    (states, weights), total = sample, 0.0
    for i in range(len(weights)):
        total += weights[i]
    copies, starts, offset = np.zeros(len(weights), np.int64), np.zeros(n_models + 1, np.int64), uniform(rng)
    filled, reached, last, knots, shocks, changes = 0, 0.0, 0, 0, 0, 0
    for i in range(len(weights)):
        reached += weights[i]
        due = min(math.ceil(reached * (count / total) - offset), count)
        if due > filled:
            copies[i], filled, last = due - filled, due, i
            starts[states[i, MODEL] + 1] += copies[i]
            own_knots, own_shocks = states[i, COUNT + KNOT], states[i, COUNT + JUMP] + states[i, COUNT + OUTLIER]
            knots, shocks = max(knots, own_knots), max(shocks, own_shocks)
            changes = max(changes, own_knots + own_shocks)
    copies[last] += count - filled  # Rounding can leave the last draw just out of reach.
    starts[states[last, MODEL] + 1] += count - filled

    picks = np.empty(count, np.int64)
    for model in range(n_models):
        starts[model + 1] += starts[model]
    for i in range(len(weights)):
        if copies[i]:
            start = starts[states[i, MODEL]]
            for d in range(np.uint64(start), np.uint64(start + copies[i])):
                picks[d] = i
            starts[states[i, MODEL]] += copies[i]
    return picks, knots, shocks, changes


@inlined
def _pad(draws: Draws) -> None:
    knots, kinds = draws.knots.reshape(-1), draws.shock_kind.reshape(-1)
    for i in range(len(knots)):
        knots[i] = math.inf
    for i in range(len(kinds)):
        kinds[i] = ABSENT


@inlined
def _load_in_time_order(source: Ints, state: Ints) -> None:
    for i in range(CHOSEN + n_chosen(source)):
        j = i
        while j > CHOSEN and state[j - 1] > source[i]:
            state[j], j = state[j - 1], j - 1
        state[j] = source[i]


@inlined
def _record_changes(problem: Problem, state: Ints, drawn: Coefficients, draws: Draws, run: Run) -> None:
    """Merge the fixed knots with the chosen ones. The row of `slopes` after a chosen one gets its change of slope."""
    fixed_knots, candidates = problem.design.fixed_knots, problem.target.candidates
    knots, shocks, fixed = 0, len(problem.design.fixed_jumps), 0
    for row in range(n_chosen(state) + 1):
        a = state[CHOSEN + row] if row < n_chosen(state) else ABSENT
        while fixed < len(fixed_knots) and (a == ABSENT or fixed_knots[fixed] < candidates.position[a]):
            fill(draws.knots, knots, fixed_knots[fixed], run)
            knots, fixed = knots + 1, fixed + 1
        if a != ABSENT and candidates.kind[a] == KNOT:
            for d in range(run[0], run[1]):
                draws.knots[knots, d], draws.slopes[knots + 1, d] = candidates.position[a], drawn.sizes[row, d]
            knots += 1
        elif a != ABSENT:
            for d in range(run[0], run[1]):
                draws.shock_kind[shocks, d], draws.shock_at[shocks, d] = candidates.kind[a], candidates.right_start[a]
                draws.shock_size[shocks, d] = drawn.sizes[row, d]
            shocks += 1
    for d in range(run[0], run[1]):
        draws.n_knots[d] = knots


@inlined
def _record_design(design: Design, terms: Floats, draws: Draws) -> None:
    """And add the changes of slope up, leaving a flat end at exactly zero."""
    count, first_jump = len(draws.sigma), 2 + len(design.fixed_knots)
    run, one, time = (np.uint64(0), np.uint64(count)), terms[design.rows[0]], terms[design.rows[1]]
    for fixed in range(len(design.fixed_knots)):
        row = design.rows[2 + fixed]
        if design.anchor not in (NO_ANCHOR, row):  # The other fixed hinges' columns have the anchor taken off.
            add(terms, design.anchor, -1.0, terms, row, run)
    for fixed in range(len(design.fixed_knots)):
        place, changes = design.fixed_knots[fixed], terms[design.rows[2 + fixed]]
        for i in range(len(draws.knots)):
            for d in range(count):
                draws.slopes[i + 1, d] += changes[d] if draws.knots[i, d] == place else 0.0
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
