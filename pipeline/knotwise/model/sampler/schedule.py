"""Run the chains for as long as a series needs: in rounds, until the diagnostics are content.

Proposals are tuned only between rounds, and the rounds grow geometrically, so the tuning dies away. Plain chains come
first. If they do not settle soon, or cannot be trusted to, their records are dropped for those of tempered ones.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, OUTLIER
from knotwise.model.compiler import leaf
from knotwise.model.sampler.diagnostics import Diagnostics, diagnose
from knotwise.model.sampler.ladders import Ladders
from knotwise.model.sampler.trace import Trace, whole_batches
from knotwise.model.score import COUNT, MODEL, Pool, Target, n_chosen


class _Aim(NamedTuple):
    ess: float
    most_growth: float
    """Of the trace, in one round."""


_PLAIN, _TEMPERED = _Aim(ess=130, most_growth=1.0), _Aim(ess=190, most_growth=0.5)
_AMPLE_RHAT, _STUCK_RHAT = 1.04, 1.5
_LEAST_GROWTH, _SHORTEST_ROUND = 0.4, 48
_LEAST_RECORDS, _RECORDS_PER_DRAW, _MOST_RECORDS = 96, 0.09, 512
"""For each chain. Several draws may share a state."""
_MOST_PLAIN_STEPS, _LEAST_TEMPERED_STEPS_PER_PAIR = 8e4, 1500
_MOST_WORK = 3.5e9
"""No round begins after this much of `Ladders.work`, which is about six seconds."""
_FAIR_TRY, _LEAST_HOPE = 0.12, 80
"""After this share of the work, chains stop once they converge, or if all of it would not give them this `ess`."""
_SMOOTH_WANDER, _SMOOTH_SPIKE = 10.0, 2.5
"""A random walk has 8 and 2."""
_MOSTLY, _OFTEN, _SOME_CHANGES = 0.6, 0.25, 1.3
_LEAST_TELLING_CAP = 5


def sample_states(ladders: Ladders, length: int, draws: int) -> tuple[Pool, Diagnostics]:
    """`length` is the number of observations."""
    records = max(_LEAST_RECORDS, whole_batches(_RECORDS_PER_DRAW * draws))
    rounds = _Rounds(ladders, _PLAIN, records, length)
    if not _settles_plainly(rounds):
        ladders.temper()
        rounds = _Rounds(ladders, _TEMPERED, records, length)
        while not _has_tempered_enough(rounds):
            rounds.add()
    return Pool(rounds.states, np.ones(len(rounds.states))), rounds.diagnostics


class _Rounds:
    """The states that count so far, and their diagnostics."""

    def __init__(self, ladders: Ladders, aim: _Aim, records: int, length: int) -> None:
        self.ladders, self._aim, self._length = ladders, aim, length
        self._trace = Trace(ladders.advance(records, 1), max(_MOST_RECORDS, 2 * records))
        self.states, self.diagnostics = self._review()

    @property
    def ample(self) -> bool:
        return self.diagnostics.ess >= self._aim.ess and self.diagnostics.rhat <= _AMPLE_RHAT

    def add(self) -> None:
        if self.diagnostics.rhat > _STUCK_RHAT:
            self.ladders.rescue()
        growth = min(max(1.1 * self._aim.ess / self.diagnostics.ess - 1, _LEAST_GROWTH), self._aim.most_growth)
        records = whole_batches(max(growth * len(self._trace), _SHORTEST_ROUND))
        self._trace.extend(self.ladders.advance(records, self._trace.thinning))
        self.states, self.diagnostics = self._review()

    def _review(self) -> tuple[Ints, Diagnostics]:
        states, scores = self._trace.settled()
        diagnostics = diagnose(states, scores, self.ladders.target.candidates, self._length)
        return states.reshape(-1, states.shape[2]), diagnostics


def _settles_plainly(rounds: _Rounds) -> bool:
    """Add plain rounds while they are worth it. False if tempering should take over."""
    target = rounds.ladders.target
    spikes = _spike_information(target)
    while not _is_rugged(target.evidence.information, spikes, rounds.states):
        if rounds.ample:
            return True
        if rounds.ladders.steps > _MOST_PLAIN_STEPS:
            break
        rounds.add()
    return shocks_are_capped(target, rounds.states)


def _has_tempered_enough(rounds: _Rounds) -> bool:
    ladders, spent = rounds.ladders, rounds.ladders.work / _MOST_WORK
    thorough = ladders.steps > _LEAST_TEMPERED_STEPS_PER_PAIR * ladders.changes**2
    hopeless = spent > _FAIR_TRY and rounds.diagnostics.ess / spent < _LEAST_HOPE
    good_value = spent > _FAIR_TRY and rounds.diagnostics.converged
    return (rounds.ample and thorough) or good_value or hopeless or spent > 1


@leaf
def _is_rugged(information: Floats, spikes: Floats, states: Ints) -> bool:
    """Under smooth errors each change is pinned down sharply, so plain chains can agree and yet all miss a mode.

    Errors are smooth if they wander further than a random walk's, or if one stray value stands out more from them.
    """
    smooth, changes = 0, 0
    for state in states:
        if information[state[MODEL], JUMP] < 1 / _SMOOTH_WANDER or spikes[state[MODEL]] > _SMOOTH_SPIKE:
            smooth, changes = smooth + 1, changes + n_chosen(state)
    return smooth > _MOSTLY * len(states) or (smooth > _OFTEN * len(states) and changes >= _SOME_CHANGES * smooth)


def _spike_information(target: Target) -> Floats:
    """Of an outlier in the middle, under each error model. Zero where there can be none."""
    diagonal, places = target.evidence.gram.diagonal, target.candidates.rank.item(OUTLIER, -1)
    return (
        diagonal[:, target.candidates.members.item(OUTLIER, places // 2)].copy() if places else np.zeros(len(diagonal))
    )


def shocks_are_capped(target: Target, states: Ints) -> bool:
    """Whether jumps or outliers press against their cap. The noise is then uneven, and more steps would not help."""
    return any(
        most >= _LEAST_TELLING_CAP and states[:, COUNT + kind].sum() > (most - 0.7) * len(states)
        for kind, most in enumerate(target.prior.most.tolist()[JUMP:], start=JUMP)
    )
