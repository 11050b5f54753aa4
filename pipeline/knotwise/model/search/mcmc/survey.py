"""Aim births and error models where some states would welcome them, but never only there."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    TRANSFORM,
    Target,
    cholesky_append,
    has_room,
    log_posterior,
    n_chosen,
    new_factor,
    residual_squares,
)
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.elementary import exp, log
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.urns import Urns, fill_urns
from knotwise.model.terms.candidates import KINDS, KNOT

_KIND_SHARES = (0.7, 0.15, 0.15)
_MEMORY, _SEEN_WEIGHT = 0.5, 8.0
_EVEN_BIRTHS, _EVEN_MODELS = 0.3, 0.15
_REPLACING = 0.3
_AMPLE_ODDS = 4.0
"""As a log."""


class Appeals(NamedTuple):
    """For each candidate and each error model, a fading sum of its appeal: the root of its odds, up to a cap."""

    births: Floats
    models: Floats


@kernel
def survey(target: Target, states: Ints, seen: Ints, appeals: Appeals, knots_only: bool, rng: Rng) -> tuple[Urns, Urns]:
    """Try every birth and every error model from these states, and return an urn of each."""
    (births, models), kinds = appeals, target.candidates.kind
    factor, trial, even = new_factor(target.prior), np.empty(states.shape[1], np.int64), np.empty(len(births))
    places, scratch = target.candidates.rank[:, len(births)], np.empty((3, len(births)))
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
        current = _try_models(target, trial, factor, models)
        if n_chosen(trial) and (trial[COUNT + KNOT] == target.prior.most[KNOT] or uniform(rng) < _REPLACING):
            last, row = CHOSEN + n_chosen(trial) - 1, CHOSEN + below(rng, n_chosen(trial))
            trial[COUNT + kinds[trial[row]]] -= 1
            trial[row] = trial[last]
        for kind in range(1 if knots_only else KINDS):
            _try_births(target, trial, kind, current, factor, scratch, births)
    return _mixed(births, even, _EVEN_BIRTHS), _mixed(models, np.ones(len(models)), _EVEN_MODELS)


@inlined
def _try_models(target: Target, state: Ints, factor: Floats, models: Floats) -> float:
    """Returns the state's own log posterior."""
    own, current = state[MODEL], log_posterior(target, state, factor, 0)
    for model in range(len(models)):
        state[MODEL] = model
        models[model] += min(_appeal(log_posterior(target, state, factor, 0) - current), 1.0)
    state[MODEL] = own
    return current


@leaf
def _try_births(
    target: Target, state: Ints, kind: int, current: float, factor: Floats, scratch: Floats, births: Floats
) -> None:
    """All births of a kind share their odds but for one row of the factor, so one full score anchors the rest."""
    (evidence, candidates, prior), row, last = target, n_chosen(state), factor.shape[1] - 1
    if state[COUNT + kind] == prior.most[kind] or log_posterior(target, state, factor, 0) == -math.inf:
        return
    floor, before = evidence.floor[state[MODEL], state[TRANSFORM]], residual_squares(target, state, factor)
    pivots, squares, appeals, places = scratch[0], scratch[1], scratch[2], candidates.rank[kind, len(births)]
    anchor = math.nan
    state[COUNT + kind] += 1
    for rank in range(places):
        state[CHOSEN + row] = candidates.members[kind, rank]
        appeals[rank] = possible = has_room(candidates, state, row) and cholesky_append(target, state, factor, row)
        pivots[rank] = factor[row, row] if possible else 1.0
        squares[rank] = max(before - factor[row, last] ** 2, floor) if possible else 1.0
        if possible and math.isnan(anchor):
            anchor = log_posterior(target, state, factor, 0) - _own_part(
                pivots[rank], squares[rank], prior.degrees_of_freedom
            )
    state[COUNT + kind] -= 1
    for rank in range(places):
        appeals[rank] *= _appeal(anchor - current + _own_part(pivots[rank], squares[rank], prior.degrees_of_freedom))
    for rank in range(places):
        births[candidates.members[kind, rank]] += appeals[rank]


@inlined
def _own_part(pivot: float, squares: float, degrees_of_freedom: int) -> float:
    return -log(pivot) - 0.5 * degrees_of_freedom * log(squares)


@inlined
def _appeal(log_odds: float) -> float:
    return exp(0.5 * (log_odds if log_odds < _AMPLE_ODDS else _AMPLE_ODDS)) if log_odds > -200 else 0.0


@kernel
def _mixed(learnt: Floats, even: Floats, even_share: float) -> Urns:
    """What has no even share gets no learnt one either."""
    weights, learnt_total, even_total = np.empty((1, len(even))), 1e-9, 0.0
    for j in range(len(even)):
        learnt_total, even_total = learnt_total + learnt[j] * (even[j] > 0), even_total + even[j]
    for j in range(len(even)):
        weights[0, j] = (1 - even_share) / learnt_total * learnt[j] * (even[j] > 0) + even_share / even_total * even[j]
    return fill_urns(weights)
