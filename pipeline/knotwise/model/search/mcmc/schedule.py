"""Run the chains for as long as a series needs: in rounds, until the diagnostics are content.

Proposals are tuned only between rounds, and the rounds grow geometrically, so the tuning dies away. Plain chains come
first. If they do not settle soon, or cannot be trusted to, their records are dropped for those of tempered ones.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Ints
from knotwise.model.marginal.score import WeightedSample
from knotwise.model.search.mcmc.diagnostics import Diagnostics, diagnose
from knotwise.model.search.mcmc.ladders import Ladders
from knotwise.model.search.mcmc.terrain import is_rugged, shocks_are_capped
from knotwise.model.search.mcmc.trace import Trace, whole_batches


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
_EXPLORERS, _RUGGED_EXPLORERS = 2, 6
"""For each chain."""


def sample_states(ladders: Ladders, length: int, draws: int) -> tuple[WeightedSample, Diagnostics]:
    """`length` is the number of observations."""
    records = max(_LEAST_RECORDS, whole_batches(_RECORDS_PER_DRAW * draws))
    rounds = _Rounds(ladders, _PLAIN, records, length)
    if not _settles_plainly(rounds):
        ladders.temper(_RUGGED_EXPLORERS if is_rugged(ladders.target, rounds.states) else _EXPLORERS)
        rounds = _Rounds(ladders, _TEMPERED, records, length)
        while not _has_tempered_enough(rounds):
            rounds.add()
    return WeightedSample(rounds.states, np.ones(len(rounds.states))), rounds.diagnostics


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
    while not is_rugged(target, rounds.states):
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
