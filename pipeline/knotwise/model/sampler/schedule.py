"""Run the chains for as long as a series needs: warm up, sample, and try harder while the diagnostics ask for it.

Proposals are tuned only between stages, and only the last stage is kept, so what is kept is a plain Markov chain.
"""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KINDS
from knotwise.model.sampler.chains import run_chains, scatter_knots, survey
from knotwise.model.sampler.diagnostics import BATCHES_PER_CHAIN, Diagnostics, diagnose
from knotwise.model.sampler.moves import Proposals, Urn
from knotwise.model.score import CHOSEN, COUNT, MODEL, SCALE, Pool, Target, capacity, new_factor
from knotwise.model.series import Declined
from knotwise.model.stream import Stream

_CHAINS = 4
_WARM_UP_ROUNDS, _WARM_UP_RECORDS = 3, 16
_LEAST_RECORDS = 256
_STAGES = ((1, 1), (4, 1), (3, 5), (10, 6))
"""For each, the multiple of the first stage's steps, and the number of tempered rungs."""
_MOST_WORK = 4e8
"""No further stage begins that would take more steps × changes × (changes + terms)."""
_KIND_SHARES = np.array([0.7, 0.15, 0.15])


def sample_states(target: Target, length: int, draws: int, stream: Stream) -> tuple[Pool, Diagnostics]:
    """`length` is the number of observations."""
    tuner = _Tuner(target)
    ladders = _starting_states(target, stream)[:, None]
    for _ in range(_WARM_UP_ROUNDS):
        proposals = tuner.learn(ladders[:, 0], stream)
        run_chains(target, proposals, ladders, np.ones(1), _WARM_UP_RECORDS, _thinning(ladders), stream)

    records = max(_LEAST_RECORDS, BATCHES_PER_CHAIN * -(-draws // (_CHAINS * BATCHES_PER_CHAIN)))
    visited = ladders[:, 0]
    for stage, (effort, rungs) in enumerate(_STAGES):
        changes, thinning = _mean_changes(ladders), _thinning(ladders)
        steps = _CHAINS * rungs * records * effort * thinning
        if stage and steps * changes * (changes + target.evidence.gram.left.shape[2]) > _MOST_WORK:
            break
        proposals, powers = tuner.learn(visited, stream), _ladder_powers(rungs, changes)
        if rungs > ladders.shape[1]:
            ladders = np.ascontiguousarray(ladders[:, np.minimum(np.arange(rungs), ladders.shape[1] - 1)])
            run_chains(target, proposals, ladders, powers, records // 2, thinning, stream)
        states, scores = run_chains(target, proposals, ladders, powers, records * effort, thinning, stream)
        diagnostics = diagnose(states, scores, target.candidates, length)
        if diagnostics.ample:
            break
        visited = states[:, :: states.shape[1] // 4].reshape(-1, states.shape[2])
    return Pool(states.reshape(-1, states.shape[2]), np.ones(scores.size)), diagnostics


def _starting_states(target: Target, stream: Stream) -> Ints:
    """Far apart: on each scale, one under the likeliest error model before any change, and one under the prior's."""
    evidence, prior = target.evidence, target.prior
    plain = evidence.log_base - 0.5 * prior.freedom * np.log(np.maximum(evidence.total, evidence.floor))
    states = np.zeros((_CHAINS, CHOSEN + capacity(prior) + 1), dtype=np.int64)
    for chain, state in enumerate(states):
        state[SCALE] = chain % plain.shape[1]
        state[MODEL] = np.argmax(evidence.log_prior + (chain < _CHAINS // 2) * plain[:, state[SCALE]])
        if prior.fewest.any() and not scatter_knots(target, state, new_factor(prior), stream):
            raise Declined("too_short", "the observations cannot tell that many knots apart; lower model.knots")
    return states


def _mean_changes(ladders: Ints) -> float:
    return float(ladders[:, 0, COUNT : COUNT + KINDS].sum()) / len(ladders)


def _thinning(ladders: Ints) -> int:
    return int(8 + 3 * _mean_changes(ladders))


def _ladder_powers(rungs: int, changes: float) -> Floats:
    """Closer together the more there is to move, so that neighbours still trade places."""
    return np.exp(-min(0.4, 1.0 / np.sqrt(2 + changes)) * np.arange(rungs))


class _Tuner:
    """Aims births and changes of error model where the chains have found them welcome, but never only there."""

    def __init__(self, target: Target) -> None:
        self._target = target
        kind, places = target.candidates.kind, target.candidates.rank[:, -1]
        self._even = _KIND_SHARES[kind] / places[kind]
        self._births, self._models = np.zeros(len(kind)), np.zeros(len(target.evidence.log_prior))

    def learn(self, states: Ints, stream: Stream) -> Proposals:
        self._births *= 0.3
        self._models *= 0.3
        survey(self._target, np.ascontiguousarray(states), self._births, self._models, stream)
        return Proposals(_urn(self._births, self._even, 0.3), _urn(self._models, np.ones(len(self._models)), 0.15))


def _urn(learnt: Floats, even: Floats, even_share: float) -> Urn:
    weights = (1 - even_share) * learnt / max(learnt.sum(), 1e-9) + even_share * even / even.sum()
    counts = np.ceil(weights * 16 * len(weights)).astype(np.int64)
    return Urn(np.repeat(np.arange(len(counts)), counts), counts / counts.sum())
