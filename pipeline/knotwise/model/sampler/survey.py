"""Aim births and error models where some states would welcome them, but never only there."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KINDS, KNOT
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.sampler.urns import Urns, fill_urns
from knotwise.model.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SCALE,
    Target,
    has_room,
    log_posterior,
    n_chosen,
    new_factor,
    push,
    residual_squares,
)
from knotwise.model.stream import Stream, below, uniform

_KIND_SHARES = (0.7, 0.15, 0.15)
_MEMORY, _SEEN_WEIGHT = 0.5, 8.0
_EVEN_BIRTHS, _EVEN_MODELS = 0.3, 0.15


@kernel
def survey(
    target: Target, states: Ints, seen: Ints, births: Floats, models: Floats, knots_only: bool, stream: Stream
) -> tuple[Urns, Urns]:
    """Try every birth and every error model from these states, and return an urn of each.

    `births` and `models` hold a fading sum of each one's appeal: the root of its odds, at most 1.
    """
    kinds, places = target.candidates.kind, target.candidates.rank[:, len(births)]
    factor, trial, even = new_factor(target.prior), np.empty(states.shape[1], np.int64), np.empty(len(births))
    for a in range(len(births)):
        births[a] *= _MEMORY
        even[a] = 0.0 if knots_only and kinds[a] != KNOT else _KIND_SHARES[kinds[a]] / places[kinds[a]]
    for model in range(len(models)):
        models[model] *= _MEMORY
    for state in seen:
        models[state[MODEL]] += _SEEN_WEIGHT / len(seen)
        for slot in range(CHOSEN, CHOSEN + n_chosen(state)):
            births[state[slot]] += _SEEN_WEIGHT / len(seen)
    for state in states:
        for i in range(CHOSEN + n_chosen(state)):
            trial[i] = state[i]
        _add_appeals(target, trial, factor, births, models, stream)
    return _mixed(births, even, _EVEN_BIRTHS), _mixed(models, np.ones(len(models)), _EVEN_MODELS)


@leaf
def _add_appeals(target: Target, state: Ints, factor: Floats, births: Floats, models: Floats, stream: Stream) -> None:
    """Spoils the state."""
    (evidence, candidates, prior), count, own = target, n_chosen(state), state[MODEL]
    current = log_posterior(target, state, factor)
    for model in range(len(models)):
        state[MODEL] = model
        models[model] += _appeal(log_posterior(target, state, factor) - current)
    state[MODEL] = own
    if count and (state[COUNT + KNOT] == prior.most[KNOT] or uniform(stream) < 0.3):  # Look for a replacement instead.
        count, row = count - 1, below(stream, count)
        state[COUNT + candidates.kind[state[CHOSEN + row]]] -= 1
        state[CHOSEN + row] = state[CHOSEN + count]
    log_posterior(target, state, factor)
    floor, last = evidence.floor[own, state[SCALE]], factor.shape[1] - 1
    before = residual_squares(target, state, factor)
    for kind in range(KINDS):
        # All births of a kind share their odds but for one row of the factor, so one full score anchors the rest.
        anchor, places = math.nan, candidates.rank[kind, len(births)] * (state[COUNT + kind] < prior.most[kind])
        state[COUNT + kind] += 1
        for rank in range(places):
            state[CHOSEN + count] = new = candidates.members[kind, rank]
            if has_room(candidates, state, count) and push(target, state, factor, count):
                squares = max(before - factor[count, last] ** 2, floor)
                score = -math.log(factor[count, count]) - 0.5 * prior.freedom * math.log(squares)
                anchor = log_posterior(target, state, factor) - score if math.isnan(anchor) else anchor
                births[new] += _appeal(anchor + score - current)
        state[COUNT + kind] -= 1


@inlined
def _appeal(log_odds: float) -> float:
    return math.exp(0.5 * log_odds) if log_odds < 0 else 1.0 * (log_odds >= 0)


@kernel
def _mixed(learnt: Floats, even: Floats, even_share: float) -> Urns:
    """What has no even share gets no learnt one either."""
    weights, learnt_total, even_total = np.empty((1, len(even))), 1e-9, 0.0
    for j in range(len(even)):
        learnt_total, even_total = learnt_total + learnt[j] * (even[j] > 0), even_total + even[j]
    for j in range(len(even)):
        weights[0, j] = (1 - even_share) / learnt_total * learnt[j] * (even[j] > 0) + even_share / even_total * even[j]
    return fill_urns(weights)
