"""Forward selection over all the candidates: for starts under every error model, and for the odds of every birth."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.gram import Gram, entry
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.search.mcmc.density import Density
from knotwise.model.search.mcmc.elimination import MARGIN, loops_are_short
from knotwise.model.search.mcmc.state import State, States, insert, new_states
from knotwise.model.terms.candidates import KINDS, KNOT, Candidates

_WIDE_SIZE = 6
"""The place on the grid of g at which changes are selected: they are then hardly shrunk."""
_HOPE = 8
"""Selection ends under a model that this many more additions like its last would not bring level with the best."""
_MOST_CELLS = 2e7
_SELECT, _PACK, _SURVEY = range(3)


class _Plan(NamedTuple):
    task: int
    knots: int
    """So many are selected first, whether or not they pay."""
    patience: int
    """Selection goes on after this many additions that do not pay, in case they pay together with the next."""


class _Tableau(NamedTuple):
    """All the candidates, with some regressed out of them."""

    rows: Floats
    """L⁻¹G: a row for each of those."""
    pivots: Floats
    products: Floats
    order: Ints
    sizes: Floats
    """Each of those candidates, and the square of its coefficient when it joined."""


def forward_selection(target: Target, density: Density, noises: Ints, knots: int = 0, patience: int = 1) -> States:
    """A state with a rough score for each of `noises`, which number the error models × scales, if its knots fit."""
    knots = min(max(knots, int(target.prior.fewest[KNOT])), int(target.prior.most[KNOT]))
    for task in (_SELECT, _PACK):  # Knots that stand in each other's way are packed from the left instead.
        states = new_states(len(noises), target.prior.capacity)
        states.fields["model"], states.fields["transform"] = np.divmod(noises, density.noises.shape[1])
        states.fields["sizes"] = np.minimum(target.prior.n_sizes - 1, _WIDE_SIZE)
        _run(target, density, states, _Plan(task, knots, patience))
        if len(fitting := np.flatnonzero(states.fields["score"] > -np.inf)):
            break
    return states.take(fitting)


def birth_chances(target: Target, density: Density, state: States) -> Floats:
    """Roughly each candidate's probability of joining one state."""
    tableau, squares = _run(target, density, state, _Plan(_SURVEY, 0, 0))
    _weigh_births(density, target.candidates.kind, state, squares, tableau.pivots, tableau.products)
    return tableau.products * target.candidates.odds


@leaf
def _weigh_births(density: Density, kinds: Ints, one: States, squares: float, pivots: Floats, products: Floats) -> None:
    """The chances replace the products."""
    loops_are_short()
    state = one.fields[0]
    for a in range(len(kinds)):
        kind, count, odds = kinds[a], state.counts[kinds[a]], 0.0
        if pivots[a] > 0:
            prior = density.log_placement[kind, count + 1] - density.log_placement[kind, count]
            prior += density.sizes[state.model, kind, state.sizes[kind]].log_root_ridge
            fit = -0.5 * density.degrees_of_freedom * math.log1p(-min(products[a] ** 2 / (squares * pivots[a]), 0.999))
            odds = math.exp(min(prior + fit, 100.0)) / math.sqrt(pivots[a])
        products[a] = odds / (1 + odds)


def _run(target: Target, density: Density, states: States, plan: _Plan) -> tuple[_Tableau, float]:
    evidence, count = target.evidence, len(target.candidates.kind)
    depth = min(target.prior.capacity, max(int(_MOST_CELLS / max(count, 1)), plan.knots))
    tableau = _Tableau(
        np.empty((depth, count)), np.empty(count), np.empty(count), np.empty(depth, np.int64), np.empty(depth)
    )
    return tableau, _select(evidence.gram, evidence.cross_products, target.candidates, density, plan, tableau, states)


@leaf
def _select(
    gram: Gram,
    cross_products: Floats,
    candidates: Candidates,
    density: Density,
    plan: _Plan,
    tableau: _Tableau,
    states: States,
) -> float:
    """Give each state its changes or, for a survey, regress out those it has. Returns the last sum of squares."""
    loops_are_short()
    (rows, pivots, products, order, sizes), kinds, squares = tableau, candidates.kind, 0.0
    (task, needed, patience), leader = plan, -math.inf
    for number in range(len(states.fields)):
        state, changes = states.fields[number], states.changes[number]
        model, noise = natural(state.model), density.noises[state.model, state.transform]
        for a in range(len(kinds)):
            pivots[a] = (
                gram.diagonal[model, a] + density.sizes[model, natural(kinds[a]), natural(state.sizes[kinds[a]])].ridge
            )
            products[a] = cross_products[model, natural(state.transform), a]
        squares = max(noise.null_rss, noise.floor)
        score = noise.log_base - 0.5 * density.degrees_of_freedom * math.log(squares)
        last_gain = 0.0
        count, highest, least = 0, -math.inf if needed else score, squares
        for row in range(min(state.n_changes, len(order)) if task == _SURVEY else len(order)):
            a, gain = changes[row], 0.0
            if task != _SURVEY:
                a, gain = _best_addition(
                    candidates, gram.tolerance[model], density, state, tableau, squares, row < needed, task == _PACK
                )
            if a < 0 or not pivots[a] > 0:
                break
            order[row], sizes[row] = a, (products[a] / pivots[a]) ** 2
            squares, score = max(squares - products[a] ** 2 / pivots[a], noise.floor), score + gain
            if task != _SURVEY:
                state.counts[kinds[a]] += 1
                if (
                    score > highest
                    and density.log_placement[KNOT, state.counts[KNOT]] > -math.inf
                    and row + 1 >= needed
                ):
                    count, highest, least = row + 1, score, squares
                elif row >= max(count, needed) + patience:
                    break
                if row >= needed and score + _HOPE * max(gain, last_gain, 2.0) < leader:
                    break
                last_gain = gain
            _fill_row(gram, candidates, model, a, rows[row])
            _sweep_out(rows, pivots, products, row, a)
        if task != _SURVEY:
            state.n_changes, state.score, leader = count, highest, max(leader, highest)
            _settle(density, kinds, tableau, least / density.degrees_of_freedom, state, changes)
    return squares


@inlined
def _best_addition(
    candidates: Candidates,
    tolerance: Floats,
    density: Density,
    state: State,
    tableau: _Tableau,
    squares: float,
    knot: bool,
    pack: bool,
) -> tuple[int, float]:
    """The candidate that adds most to the score, were its g the best for it, and how much. −1 if none can join."""
    loops_are_short()
    pivots, products, best, gain = tableau.pivots, tableau.products, -1, -math.inf
    for kind in range(1 if knot else KINDS):
        count, members, choice, most = state.counts[kind], candidates.members[kind], -1, -1.0
        now, then = density.log_placement[kind, count], density.log_placement[kind, count + 1]
        odds = then - now if min(now, then) > -math.inf else -math.log(len(pivots))
        if not knot and max(then, density.log_placement[kind, count + 2]) == -math.inf:
            odds = -math.inf  # The next count alone may be ruled out, as one knot is between two flat ends.
        for i in range(candidates.rank[kind, len(pivots)] * (odds > -math.inf)):
            a = natural(members[i])
            if products[a] * products[a] > most * pivots[a] and pivots[a] > 2 * MARGIN * tolerance[a]:
                choice, most = a, math.inf if knot and pack else products[a] * products[a] / pivots[a]
        if choice >= 0:
            left = max(
                squares - products[choice] ** 2 / pivots[choice], density.noises[state.model, state.transform].floor
            )
            fit, size = density.degrees_of_freedom * math.log(squares / left), density.sizes[state.model, kind, 0]
            occam = math.log(max(1 + pivots[choice] / size.ridge, fit)) if size.ridge > 0 else 0.0
            value = 0.5 * (fit - occam) + odds + (count == 0) * size.log_prior
            best, gain = (choice, value) if value > gain else (best, gain)
    return best, gain


@inlined
def _fill_row(gram: Gram, candidates: Candidates, model: int, a: int, row: Floats) -> None:
    """G(a, ·), with NaN for the knots that are too close. A state of two elements is carried step by step."""
    loops_are_short()
    left, right, steps, kinds = gram.left[model], gram.right[model], gram.transitions.suffix[model, 0], candidates.kind
    if gram.state.shape[2] == 2 and left.shape[1] == 2:
        states, cumulants = gram.state[model], gram.cumulant[model]
        x, y, now, u, v = states[a, 0], states[a, 1], natural(candidates.left_end[a]), left[a, 0], left[a, 1]
        for later in range(a + 1, len(row)):
            b = natural(later)
            while now < candidates.right_start[b] and abs(x) + abs(y) > 1e-200:
                x, y = steps[now, 0, 0] * x + steps[now, 0, 1] * y, steps[now, 1, 0] * x + steps[now, 1, 1] * y
                now = natural(now + 1)
            row[b] = cumulants[b, 0] * x + cumulants[b, 1] * y - u * right[b, 0] - v * right[b, 1]
        x, y, now, u, v = cumulants[a, 0], cumulants[a, 1], natural(candidates.right_start[a]), right[a, 0], right[a, 1]
        for back in range(a):
            b = natural(a - 1 - back)
            while now > candidates.left_end[b] and abs(x) + abs(y) > 1e-200:
                now = natural(now - 1)
                x, y = steps[now, 0, 0] * x + steps[now, 1, 0] * y, steps[now, 0, 1] * x + steps[now, 1, 1] * y
            row[b] = states[b, 0] * x + states[b, 1] * y - u * left[b, 0] - v * left[b, 1]
    else:
        for b in range(len(row)):
            row[b] = entry(gram, candidates, model, min(a, b), max(a, b))
    b, row[a] = a, math.nan
    while b > 0 and candidates.next_knot[b - 1] > a:
        b -= 1
    for near in range(b, candidates.next_knot[a] * (kinds[a] == KNOT)):
        row[near] = math.nan if kinds[near] == KNOT else row[near]


@leaf
def _sweep_out(rows: Floats, pivots: Floats, products: Floats, row: int, a: int) -> None:
    new, scale = rows[row], 1 / math.sqrt(pivots[a])
    explained = products[a] * scale
    for earlier in range(row):
        share, old = rows[earlier, a], rows[earlier]
        for b in range(len(new)):
            new[b] -= share * old[b]
    for b in range(len(new)):
        new[b] *= scale
        pivots[b] -= new[b] * new[b]
        products[b] -= new[b] * explained


@inlined
def _settle(density: Density, kinds: Ints, tableau: _Tableau, variance: float, state: State, changes: Ints) -> None:
    """Keep the first `state.n_changes` selected, and give each kind the g that suits its coefficients."""
    loops_are_short()
    for i in range(state.n_changes):
        insert(changes, i, tableau.order[i])
    for kind in range(KINDS):
        count, total, size = 0, 0.0, 0
        for i in range(state.n_changes):
            if kinds[tableau.order[i]] == kind:
                count, total = count + 1, total + tableau.sizes[i]
        while (
            size + 1 < density.n_sizes[kind]
            and total * density.sizes[state.model, kind, size].ridge > 2 * count * variance
        ):
            size += 1
        state.counts[kind], state.sizes[kind] = count, size
