"""Run the chains for as long as a series needs: warm up, sample, and try harder while the diagnostics ask for it.

Proposals are tuned only between stages, and only the last stage is kept, so what is kept is a plain Markov chain.
"""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.sampler.chains import run_chains
from knotwise.model.sampler.diagnostics import BATCHES_PER_CHAIN, Diagnostics, diagnose
from knotwise.model.sampler.starts import starting_states, unbent_posterior
from knotwise.model.sampler.tuning import Tuner, mean_changes
from knotwise.model.score import Pool, Target
from knotwise.model.stream import Stream

_CHAINS = 4
_WARM_UP = ((False, 8), (False, 20), (True, 36))
"""For each round, whether a chain may leave its error model and scale, and how many states it records."""
_LEAST_RECORDS = 256
_STAGES = ((1, 1), (3, 1), (3, 5), (12, 5))
"""For each, the multiple of the first stage's records, and the number of tempered rungs."""
_HOTTEST = 0.25
_MOST_WORK = 1.5e9
"""No further stage begins that would take more steps × changes × (changes + terms)."""


def sample_states(target: Target, length: int, draws: int, stream: Stream) -> tuple[Pool, Diagnostics]:
    """`length` is the number of observations."""
    unbent = unbent_posterior(target)
    tuner, ladders = Tuner(target, unbent), starting_states(target, unbent, _CHAINS, stream)[:, None]
    powers = np.ones(1)
    for i, (roaming, records) in enumerate(_WARM_UP):
        proposals = tuner.proposals(ladders[:, 0], roaming, stream)
        states, _, _ = run_chains(target, proposals, ladders, powers, records, 4 + _thinning(ladders), stream)
        if i:
            tuner.note(states)

    records = max(_LEAST_RECORDS, BATCHES_PER_CHAIN * -(-draws // (_CHAINS * BATCHES_PER_CHAIN)))
    visited = ladders[:, 0]
    for stage, (effort, rungs) in enumerate(_STAGES):
        changes, thinning = mean_changes(visited), _thinning(ladders)
        steps = _CHAINS * rungs * _LEAST_RECORDS * effort * thinning
        if stage and steps * changes * (changes + target.evidence.gram.left.shape[2]) > _MOST_WORK:
            break
        proposals = tuner.proposals(visited, True, stream)
        if rungs > len(powers):
            ladders, powers = np.repeat(ladders[:, :1], rungs, axis=1), np.geomspace(1, _HOTTEST, rungs)
            for _ in range(2):
                *_, refusals = run_chains(target, proposals, ladders, powers, _LEAST_RECORDS // 3, thinning, stream)
                powers = _respace(powers, refusals)
                proposals = tuner.proposals(np.vstack([visited, *ladders[:, 1:3]]), True, stream)
        states, scores, refusals = run_chains(target, proposals, ladders, powers, records * effort, thinning, stream)
        diagnostics = diagnose(states, scores, target.candidates, length)
        if diagnostics.ample:
            break
        tuner.note(states)
        visited = states[:, :: states.shape[1] // (2 * effort)].reshape(-1, states.shape[2])
        powers = _respace(powers, refusals)
    return Pool(states.reshape(-1, states.shape[2]), np.ones(scores.size)), diagnostics


def _thinning(ladders: Ints) -> int:
    return int(5 + 3 * mean_changes(ladders[:, 0]))


def _respace(powers: Floats, refusals: Floats) -> Floats:
    """So that all neighbours refuse to trade about equally often, and no more than half the time."""
    barrier = np.append(0.0, np.cumsum(refusals + 0.01))
    reach = min(barrier[-1], 0.5 * len(refusals))
    return np.exp(np.interp(np.linspace(0, reach, len(powers)), barrier, np.log(powers)))
