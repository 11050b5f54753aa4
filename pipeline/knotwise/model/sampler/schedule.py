"""Run the chains for as long as a series needs: warm up, sample, and try harder while the diagnostics ask for it.

Proposals are tuned only between stages, and only the last stage is kept, so what is kept is a plain Markov chain. A
stage that is nearly enough goes on in further blocks, and so does the last.
"""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP
from knotwise.model.sampler.chains import run_chains
from knotwise.model.sampler.diagnostics import BATCHES_PER_CHAIN, Diagnostics, diagnose
from knotwise.model.sampler.starts import rescue_stragglers, starting_states, unbent_posterior
from knotwise.model.sampler.tuning import Tuner
from knotwise.model.score import CHOSEN, COUNT, MODEL, Pool, Target
from knotwise.model.stream import Stream

_CHAINS = 4
_WARM_UP = ((False, 12), (False, 18), (True, 28))
"""For each round, whether a chain may leave its error model and scale, and how many states it records."""
_FEW_CHANGES = 2.5
_LEAST_RECORDS = 128
_STAGES = ((1, 1), (4, 1), (4, 5), (10, 7))
"""For each, the multiple of the first stage's records, and the number of tempered rungs."""
_BLOCKS, _MOST_BLOCKS = 4, 10
_LEAST_HOPE = 0.2
"""The last stage goes on while it could still reach this share of the effective sample size wanted."""
_AMPLE_ESS, _AMPLE_ESS_IF_RUGGED, _AMPLE_RHAT = 150, 260, 1.04
_RUGGED_WANDER, _RUGGED_CHANGES = 10.0, 1.3
_LEAST_TELLING_CAP = 5
_HOTTEST = 0.25
_MOST_WORK = 2.5e9
"""No further stage or block begins that would take the steps × changes × (changes + terms) of a series past this."""


def sample_states(target: Target, length: int, draws: int, stream: Stream) -> tuple[Pool, Diagnostics]:
    """`length` is the number of observations."""
    unbent = unbent_posterior(target)
    tuner, ladders = Tuner(target, unbent), starting_states(target, unbent, _CHAINS, stream)[:, None]
    powers, changes = np.ones(1), 0.0
    for i, (roaming, records) in enumerate(_WARM_UP):
        if not roaming or changes > _FEW_CHANGES:
            # Knots go first: a few shocks can fit a late bend so well that its knot would never gain by joining them.
            tuner.survey(ladders[:, 0], stream, knots_only=i == 0)
        proposals = tuner.proposals(roaming, changes)
        states, _, _ = run_chains(target, proposals, ladders, powers, records, 4 + _thinning(changes), stream)
        changes = _mean_changes(ladders[:, 0])
        if i:
            tuner.note(states)

    records = max(_LEAST_RECORDS, BATCHES_PER_CHAIN * -(-draws // (2 * _CHAINS * BATCHES_PER_CHAIN)))
    visited, work, rugged = ladders[:, 0], 0.0, False
    for stage, (effort, rungs) in enumerate(_STAGES):
        thinning, step_cost = _thinning(changes), changes * (changes + target.evidence.gram.left.shape[2])
        cost = _CHAINS * rungs * _LEAST_RECORDS * effort * thinning * step_cost
        if (stage and work + cost > _MOST_WORK) or (rungs > 1 and shocks_are_capped(target, visited)):
            break
        if stage or changes > _FEW_CHANGES:
            rescue_stragglers(target, ladders, changes)
            tuner.survey(visited, stream)
        proposals = tuner.proposals(True, changes)
        if rungs > len(powers):
            ladders, powers = np.repeat(ladders[:, :1], rungs, axis=1), np.geomspace(1, _HOTTEST, rungs)
            for _ in range(2):
                *_, refusals = run_chains(target, proposals, ladders, powers, 2 * _LEAST_RECORDS // 3, thinning, stream)
                powers = _respace(powers, refusals)
                tuner.survey(np.vstack([visited, *ladders[:, 1:3]]), stream)
                proposals = tuner.proposals(True, changes)
        states, scores, refusals = run_chains(target, proposals, ladders, powers, records * effort, thinning, stream)
        diagnostics, work = diagnose(states, scores, target.candidates, length), work + cost
        last, rugged = stage + 1 == len(_STAGES), rugged or _is_rugged(target, states[:, ::16])
        wanted = _AMPLE_ESS if not rugged else _AMPLE_ESS_IF_RUGGED if rungs > 1 else math.inf
        most = _MOST_BLOCKS if last else _BLOCKS
        for blocks in range(1, most):
            hopeless = diagnostics.ess * most / blocks < wanted * (_LEAST_HOPE if last else 1)
            if _is_ample(diagnostics, wanted) or hopeless or work + cost > _MOST_WORK:
                break
            more = run_chains(target, proposals, ladders, powers, records * effort, thinning, stream)
            states, scores = np.hstack([states, more[0]]), np.hstack([scores, more[1]])
            diagnostics, work = diagnose(states, scores, target.candidates, length), work + cost
        if _is_ample(diagnostics, wanted) or last:
            break
        tuner.note(states)
        visited = states[:, :: states.shape[1] // (1 + effort)].reshape(-1, states.shape[2])
        powers, changes = _respace(powers, refusals), _mean_changes(visited)
    return Pool(states.reshape(-1, states.shape[2]), np.ones(scores.size)), diagnostics


def _is_ample(diagnostics: Diagnostics, wanted: float) -> bool:
    return diagnostics.ess >= wanted and diagnostics.rhat <= _AMPLE_RHAT


def _is_rugged(target: Target, states: Ints) -> bool:
    """Under smooth errors each change is pinned down sharply, so plain chains can agree and yet all miss a mode."""
    smooth = target.evidence.information[states[..., MODEL], JUMP] < 1 / _RUGGED_WANDER
    return bool(smooth.mean() > 0.25 and _mean_changes(states[smooth]) >= _RUGGED_CHANGES)


def shocks_are_capped(target: Target, states: Ints) -> bool:
    """Whether jumps or outliers press against their cap. The noise is then uneven, and more steps would not help."""
    return any(
        most >= _LEAST_TELLING_CAP and states[:, COUNT + kind].sum() > (most - 0.7) * len(states)
        for kind, most in enumerate(target.prior.most.tolist()[JUMP:], start=JUMP)
    )


def _mean_changes(states: Ints) -> float:
    return float(states[:, COUNT:CHOSEN].sum()) / len(states)


def _thinning(changes: float) -> int:
    return int(min(4 + 3 * changes, 60))


def _respace(powers: Floats, refusals: Floats) -> Floats:
    """So that all neighbours refuse to trade about equally often, and no more than half the time."""
    barrier = np.append(0.0, np.cumsum(refusals + 0.01))
    reach = min(barrier[-1], 0.5 * len(refusals))
    return np.exp(np.interp(np.linspace(0, reach, len(powers)), barrier, np.log(powers)))
