"""Where the chains begin: far apart, so that their agreement means something."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SIZE,
    TRANSFORM,
    Target,
    cholesky_extend,
    log_posterior,
    new_factor,
    ridge,
)
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.random_numbers import Rng, uniform
from knotwise.model.search.mcmc.carving import carve
from knotwise.model.search.mcmc.culling import SPREAD_PER_CHANGE
from knotwise.model.terms.candidates import KNOT

_LANDMARKS = 4
"""On each scale, with no knot and with one."""
_FLATTENING = 0.5
_PROMISING = 2.0


@kernel
def scout(target: Target, rng: Rng) -> tuple[Ints, Ints]:
    """Starting states, and landmarks: likely states with no knot or one, which the chains might otherwise overlook.

    Each scale has three starts: under the error model that suits one knot best, under the likeliest before any data,
    and under one half way between. The second gives way to a carved state, if that has promise. There are no starts if
    the knots that the prior demands do not fit.
    """
    (n_models, n_transforms), prior = target.evidence.null_rss.shape, target.prior
    width, factor = CHOSEN + prior.capacity + 1, new_factor(prior)
    starts, landmarks = np.zeros((6, width), np.int64), np.zeros((2 * _LANDMARKS * n_transforms, width), np.int64)
    simple, scores, found = np.zeros((n_models, width), np.int64), np.empty(n_models), 0
    for transform in range(n_transforms):
        best, highest = 0, -math.inf
        for knots in range(1 + (prior.most[KNOT] > 0)):
            for model in range(n_models):
                state = simple[model]
                state[MODEL], state[TRANSFORM], state[COUNT + KNOT] = model, transform, knots
                state[SIZE + KNOT] = knots * min(prior.n_sizes[KNOT] - 1, 1)
                state[CHOSEN] = _best_knot(target, state) if knots else 0
                scores[model] = log_posterior(target, state, factor, 0)
            best = _argmax(scores)
            highest = max(highest, scores[best])
            if scores[best] > -math.inf:
                _resample(simple, scores, landmarks[found : found + _LANDMARKS], rng)
                found += _LANDMARKS
        usual = _argmax(target.evidence.log_prior)
        for start in range(transform, len(starts), n_transforms):
            starts[start, TRANSFORM] = transform
            starts[start, MODEL] = best if start < 2 else _between(target, best, usual) if start < 4 else usual
            if prior.fewest[KNOT] and not _scatter_knots(target, starts[start], factor, rng):
                return starts[:0], landmarks[:0]
        if prior.most[KNOT] > 1 and not prior.fewest[KNOT] and (best != usual or n_models == 1):
            _try_carving(target, starts[4 + transform], highest, factor)
    return starts, landmarks[:found]


@inlined
def _try_carving(target: Target, start: Ints, rival: float, factor: Floats) -> None:
    model = start[MODEL]
    score = carve(target, start, factor)
    if start[COUNT + KNOT] < 2 or score < rival - _PROMISING - SPREAD_PER_CHANGE * start[COUNT + KNOT]:
        start[MODEL], start[SIZE + KNOT], start[COUNT + KNOT] = model, 0, 0


@inlined
def _argmax(values: Floats) -> int:
    best = 0
    for i in range(len(values)):
        best = i if values[i] > values[best] else best
    return best


@inlined
def _best_knot(target: Target, state: Ints) -> int:
    products, pivots = (
        target.evidence.cross_products[state[MODEL], state[TRANSFORM]],
        target.evidence.gram.diagonal[state[MODEL]],
    )
    best, most, precision = 0, -1.0, ridge(target, state, KNOT)
    for a in target.candidates.members[KNOT, : target.candidates.rank[KNOT, len(products)]]:
        if products[a] ** 2 > most * (pivots[a] + precision):
            best, most = a, products[a] ** 2 / (pivots[a] + precision)
    return best


@inlined
def _resample(states: Ints, scores: Floats, into: Ints, rng: Rng) -> None:
    """Systematically, with the odds flattened. Spoils the scores."""
    top, total, offset, i = scores[_argmax(scores)], 0.0, uniform(rng), 0
    for j in range(len(scores)):
        total += math.exp(_FLATTENING * (scores[j] - top))
        scores[j] = total
    for row in range(len(into)):
        while scores[i] < (row + offset) / len(into) * total:
            i += 1
        for slot in range(CHOSEN + 1):
            into[row, slot] = states[i, slot]


@inlined
def _between(target: Target, first: int, second: int) -> int:
    """The likely error model under which a knot is about as visible as the geometric mean of under those two."""
    information, best, least = target.evidence.information[:, KNOT], first, math.inf
    for model in range(len(information)):
        apart = math.log(information[model] ** 2 / (information[first] * information[second]))
        cost = apart**2 - target.evidence.log_prior[model]
        best, least = (model, cost) if cost < least else (best, least)
    return best


@leaf
def _scatter_knots(target: Target, state: Ints, factor: Floats, rng: Rng) -> bool:
    """Give the state the fewest knots that the prior allows, at random but ever more tightly. False if none fit."""
    wanted, places = target.prior.fewest[KNOT], target.candidates.rank[KNOT, len(target.candidates.kind)]
    for attempt in range(30):
        placed = 0
        for rank in range(places):
            if placed < wanted and uniform(rng) * (places - rank) < (wanted - placed) * 1.7**attempt:
                state[CHOSEN + placed], state[COUNT + KNOT] = target.candidates.members[KNOT, rank], placed + 1
                placed += cholesky_extend(target, state, factor, placed)
        if placed == wanted:
            return True
    return False
