"""The exact posterior, by visiting every set of changes once.

A depth-first walk keeps, for each depth, what remains of every later candidate's pivot and product once the chosen ones
are projected out. All the sets that add one more candidate are then weighed together, in loops that vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.gram import filtered_product
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SIZE,
    TRANSFORM,
    Target,
    WeightedSample,
    log_evidence_from,
    log_prior,
    ridge,
)
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.exact.additions import add_roots, added_squares, raise_ratios
from knotwise.model.search.exact.marginals import LEAST_SQUARES, LOG_UNIT, TOTAL, Marginals, in_units, note_best, offer
from knotwise.model.search.exact.reservoir import Reservoir, keep, new_reservoir
from knotwise.model.terms.candidates import KINDS, KNOT

_NEGLIGIBLE = 1e-15


class _Walk(NamedTuple):
    """The first four have a row for each depth."""

    pivot: Floats
    product: Floats
    factor: Floats
    squares: Floats
    log_determinant: Floats
    """−log |G + Λ| / 2 of the chosen candidates."""
    right: Floats
    """The current model's `Gram.right`, transposed."""
    tolerance: Floats
    row: Floats
    """Scratch of shape (4, candidates)."""
    room: Ints
    """The most knots that fit from each candidate on."""


@kernel
def enumerate_states(target: Target, resolution: int, rng: Rng) -> tuple[Marginals, WeightedSample]:
    prior, gram = target.prior, target.evidence.gram
    n_models, n_transforms, count = target.evidence.cross_products.shape
    depths, knots = prior.capacity + 1, prior.most[KNOT]
    state = np.zeros(CHOSEN + depths, np.int64)
    marginals = Marginals(
        np.zeros((n_transforms, knots + 1)),
        np.zeros((n_transforms, knots + 1, max(knots, 1), count)),
        np.zeros(len(state), np.int64),
        np.zeros(3),
    )
    marginals.running[LOG_UNIT], marginals.running[LEAST_SQUARES] = -math.inf, math.inf
    reservoir = new_reservoir(resolution, len(state), rng)
    walk = _Walk(
        np.empty((depths, count)),
        np.empty((depths, count)),
        np.empty((depths, count)),
        np.empty(depths),
        np.zeros(depths),
        np.empty((gram.right.shape[2], count)),
        np.empty(count),
        np.empty((4, count)),
        np.zeros(count + 1, np.int64),
    )
    for a in range(count - 1, -1, -1):
        is_knot = target.candidates.kind[a] == KNOT
        walk.room[a] = 1 + walk.room[target.candidates.next_knot[a]] if is_knot else walk.room[a + 1]
    for model in range(n_models):
        for a in range(count):
            walk.tolerance[a] = gram.tolerance[model, a]
            for c in range(len(walk.right)):
                walk.right[c, a] = gram.right[model, a, c]
        for setting in range(n_transforms * prior.n_sizes[0] * prior.n_sizes[1] * prior.n_sizes[2]):
            state[MODEL], state[TRANSFORM], rest = model, setting % n_transforms, setting // n_transforms
            for kind in range(KINDS):
                state[SIZE + kind], rest = rest % prior.n_sizes[kind], rest // prior.n_sizes[kind]
            _visit_all(target, state, walk, marginals, reservoir, rng)
    filled = reservoir.filled[0]
    return marginals, WeightedSample(reservoir.states[:filled], reservoir.weights[:filled])


@inlined
def _visit_all(target: Target, state: Ints, walk: _Walk, marginals: Marginals, reservoir: Reservoir, rng: Rng) -> None:
    """Every set, under the state's error model, scale and sizes."""
    evidence, candidates, prior = target
    model, transform, count = state[MODEL], state[TRANSFORM], len(candidates.kind)
    for a in range(count):
        walk.pivot[0, a] = evidence.gram.diagonal[model, a] + ridge(target, state, candidates.kind[a])
        walk.product[0, a] = evidence.cross_products[model, transform, a]
    walk.squares[0] = evidence.null_rss[model, transform]
    if log_prior(target, state) > -math.inf:
        weight = in_units(_log_weight(target, state, walk.squares[0]), marginals, reservoir)
        marginals.counts[transform, 0] += weight
        marginals.running[TOTAL] += weight
        keep(reservoir, state, weight, marginals.running[TOTAL] / reservoir.resolution, rng)

    knots_only = candidates.rank[KNOT, count] == count
    depth, start, arrived = 0, 0, True
    while prior.capacity:
        first_knot = 0
        for i in range(depth):
            if candidates.kind[state[CHOSEN + i]] == KNOT:
                first_knot = candidates.next_knot[state[CHOSEN + i]]
        if arrived and state[COUNT + KNOT] + 1 >= prior.fewest[KNOT] and start < count:
            _add_up_additions(target, state, walk, marginals, reservoir, rng, depth, start, first_knot)
        a = start if depth + 1 < prior.capacity else count
        while a < count and not _leads_on(target, state, walk, depth, a, first_knot):
            a += 1
        arrived = a < count
        if arrived:
            state[CHOSEN + depth] = a
            state[COUNT + candidates.kind[a]] += 1
            start = candidates.next_knot[a] if knots_only else a + 1
            _project_out(target, walk, model, depth, a, start)
            depth += 1
        elif depth:
            depth -= 1
            state[COUNT + candidates.kind[state[CHOSEN + depth]]] -= 1
            start = state[CHOSEN + depth] + 1
        else:
            break


@inlined
def _leads_on(target: Target, state: Ints, walk: _Walk, depth: int, a: int, first_knot: int) -> bool:
    """Whether a may be chosen, and leaves room for the knots still due. Dead ends can far outnumber the sets."""
    kind, prior = target.candidates.kind[a], target.prior
    if state[COUNT + kind] == prior.most[kind] or (kind == KNOT and a < first_knot):
        return False
    has_room = state[COUNT + KNOT] + walk.room[max(a, first_knot)] >= prior.fewest[KNOT]
    return bool(has_room and walk.pivot[depth, a] > walk.tolerance[a])


@inlined
def _project_out(target: Target, walk: _Walk, model: int, depth: int, a: int, start: int) -> None:
    """Fill the next depth of the walk, from `start` on, for the choice of candidate a."""
    gram, candidates = target.evidence.gram, target.candidates
    factor = walk.factor[depth, start:]
    for j in range(len(factor)):
        factor[j] = 0.0
    stop = candidates.left_end[a] + (2 << gram.transitions.depth[model])
    for b in range(start, len(candidates.kind)):
        if candidates.right_start[b] >= stop:
            break
        factor[b - start] = filtered_product(gram, candidates, model, a, b)
    for c in range(len(walk.right) + depth):
        earlier = c - len(walk.right)
        other = walk.right[c, start:] if earlier < 0 else walk.factor[earlier, start:]
        share = gram.left[model, a, c] if earlier < 0 else walk.factor[earlier, a]
        for j in range(len(factor)):
            factor[j] -= share * other[j]
    inverse_root = 1 / math.sqrt(walk.pivot[depth, a])
    explained = walk.product[depth, a] * inverse_root
    pivot, next_pivot = walk.pivot[depth, start:], walk.pivot[depth + 1, start:]
    product, next_product = walk.product[depth, start:], walk.product[depth + 1, start:]
    for j in range(len(factor)):
        factor[j] = value = factor[j] * inverse_root
        next_pivot[j] = pivot[j] - value * value
        next_product[j] = product[j] - value * explained
    walk.squares[depth + 1] = walk.squares[depth] - explained**2
    walk.log_determinant[depth + 1] = walk.log_determinant[depth] + math.log(inverse_root * candidates.odds[a])


@inlined
def _log_weight(target: Target, state: Ints, squares: float) -> float:
    """The log posterior of a state with this sum of squares, but for |G + Λ|."""
    return log_prior(target, state) + log_evidence_from(target, state, 0.0, squares)


@inlined
def _add_up_additions(
    target: Target,
    state: Ints,
    walk: _Walk,
    marginals: Marginals,
    reservoir: Reservoir,
    rng: Rng,
    depth: int,
    start: int,
    first_knot: int,
) -> None:
    """Add up every set that adds one candidate, from `start` on, to the chosen ones."""
    candidates, transform = target.candidates, state[TRANSFORM]
    count = len(candidates.kind)
    squares, weights = walk.row[0, start:], walk.row[1, start:]
    for kind in range(KINDS):
        if state[COUNT + kind] == target.prior.most[kind]:
            continue
        tolerance = walk.tolerance[start:]
        if candidates.rank[KNOT, count] < count:
            tolerance = walk.row[3, start:]
            for a in range(start, count):
                allowed = candidates.kind[a] == kind and (kind != KNOT or a >= first_knot)
                tolerance[a - start] = walk.tolerance[a] if allowed else 1e300
        floor = target.evidence.floor[state[MODEL], transform]
        least, largest = added_squares(
            walk.pivot[depth, start:],
            walk.product[depth, start:],
            tolerance,
            candidates.odds[start:],
            walk.squares[depth],
            floor,
            squares,
            weights,
        )
        state[COUNT + kind] += 1
        log_weight = _log_weight(target, state, least) + walk.log_determinant[depth]
        if largest > 0 and log_weight > -math.inf:
            if least < marginals.running[LEAST_SQUARES]:
                note_best(marginals, state, squares, weights, depth, start)
            unit = in_units(log_weight, marginals, reservoir)
            if unit * math.sqrt(largest) > _NEGLIGIBLE * marginals.running[TOTAL]:
                raise_ratios(squares, least, target.prior.degrees_of_freedom, weights)
                knots = state[COUNT + KNOT]
                places = marginals.places[transform, knots]
                mass = add_roots(weights, unit, places[knots - 1 if kind == KNOT else 0, start:])
                marginals.counts[transform, knots] += mass
                marginals.running[TOTAL] += mass
                ordinal = 0
                for i in range(depth):
                    is_knot = candidates.kind[state[CHOSEN + i]] == KNOT
                    places[ordinal if is_knot else 0, state[CHOSEN + i]] += mass
                    ordinal += is_knot
                offer(reservoir, state, weights, mass, marginals.running[TOTAL], rng, depth, start)
        state[COUNT + kind] -= 1
