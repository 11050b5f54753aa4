"""Aim the proposals where the chains have found them welcome, but never only there."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT
from knotwise.model.compiler import inlined, kernel
from knotwise.model.sampler.leaps import blank_maps, draw_maps, note_visits
from knotwise.model.sampler.moves import Proposals
from knotwise.model.sampler.steps import Urn
from knotwise.model.score import CHOSEN, COUNT, MODEL, Target, log_posterior, log_posterior_from, n_chosen, new_factor
from knotwise.model.stream import Stream, below, uniform

_KIND_SHARES = np.array([0.7, 0.15, 0.15])
_MEMORY = 0.3
_UNSEEN_VISITS = 4.0


class Tuner:
    def __init__(self, target: Target, unbent: Floats) -> None:
        """`unbent` is the posterior over error models and scales with no change at all."""
        self._target = target
        kind, places = target.candidates.kind, target.candidates.rank[:, -1]
        self._even = _KIND_SHARES[kind] / places[kind]
        self._births, self._models = np.zeros(len(kind)), np.zeros(len(unbent))
        self._visits = blank_maps(target)
        self._visits.counts[0, min(target.prior.fewest[KNOT], len(self._visits.sizes) - 1)] = _UNSEEN_VISITS
        self._visits.settings[0] = _UNSEEN_VISITS * unbent.ravel()

    def note(self, states: Ints) -> None:
        """`states` is from `run_chains`."""
        note_visits(
            self._visits,
            self._target.candidates,
            states.reshape(-1, states.shape[2]),
            self._target.evidence.total.shape[1],
        )

    def survey(self, states: Ints, stream: Stream, knots_only: bool = False) -> None:
        """Try every birth and every error model from these states."""
        self._births *= _MEMORY
        self._models *= _MEMORY
        _survey(self._target, np.ascontiguousarray(states), self._births, self._models, stream)
        allowed = self._target.candidates.kind == KNOT if knots_only and self._target.prior.most[KNOT] else 1.0
        births = _urn(self._births * allowed, self._even * allowed, 0.3)
        self._urns = births, _urn(self._models, np.ones(len(self._models)), 0.15)

    def proposals(self, roaming: bool, changes: float) -> Proposals:
        """`changes` is about how many the states have."""
        maps = draw_maps(self._visits) if roaming else self._visits
        return Proposals(*self._urns, maps, roaming, 4 / max(changes + 1, 4))


def _urn(learnt: Floats, even: Floats, even_share: float) -> Urn:
    weights = learnt * ((1 - even_share) / max(learnt.sum(), 1e-9)) + even * (even_share / even.sum())
    counts = np.ceil(weights * (16 * len(weights))).astype(np.int64)
    tickets = np.repeat(np.arange(len(counts)), counts)
    return Urn(tickets, counts / len(tickets))


@kernel
def _survey(target: Target, states: Ints, births: Floats, models: Floats, stream: Stream) -> None:
    """Add up how well each candidate and each error model would suit some states: the root of its odds, at most 1."""
    factor, trial = new_factor(target.prior), np.empty(states.shape[1], np.int64)
    for state in states:
        count = n_chosen(state)
        for i in range(len(trial)):
            trial[i] = state[i]
        current = log_posterior(target, trial, factor)
        for model in range(len(models)):
            trial[MODEL] = model
            models[model] += _appeal(log_posterior(target, trial, factor) - current)
        trial[MODEL] = state[MODEL]
        for row in range(count):
            births[state[CHOSEN + row]] += 1
        if count and (state[COUNT + KNOT] == target.prior.most[KNOT] or uniform(stream) < 0.3):
            count, row = count - 1, below(stream, count)
            trial[COUNT + target.candidates.kind[trial[CHOSEN + row]]] -= 1
            trial[CHOSEN + row] = trial[CHOSEN + count]
        log_posterior(target, trial, factor)
        for new in range(len(births)):
            kind = target.candidates.kind[new]
            if trial[COUNT + kind] < target.prior.most[kind]:
                trial[CHOSEN + count] = new
                trial[COUNT + kind] += 1
                births[new] += _appeal(log_posterior_from(target, trial, factor, count) - current)
                trial[COUNT + kind] -= 1


@inlined
def _appeal(log_odds: float) -> float:
    return math.exp(0.5 * log_odds) if log_odds < 0 else 1.0 * (log_odds >= 0)
