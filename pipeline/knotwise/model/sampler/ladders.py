"""The chains of one series from round to round: where they are, what their proposals have learnt, what they cost."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.sampler.chains import Records, Sweep, run_chains
from knotwise.model.sampler.culling import most_promising, rescue_stragglers, thin_out
from knotwise.model.sampler.tuning import Tuner
from knotwise.model.score import CHOSEN, COUNT, Target
from knotwise.model.stream import Stream

_WARM_UP_SWEEPS = (6, 10, 16)
_SURVEY_SHARE, _MOST_SURVEYS = 0.07, 40
_MOST_REFUSALS = 0.6
_EXPLORERS_PER_CHAIN, _PRICES = 2, (0.25, 0.6, 1.0)
_EXPLORING = Sweep(moves=45, variations=5, grafts=0, leaps=0, restlessness=0.05, roaming=True)


class Gait(NamedTuple):
    heats: tuple[float, ...]
    moves: float
    grafts: float
    """These two are the steps in a sweep for each change that the states have."""
    leaps: int
    memory: int
    """How many states the proposals learn from."""


PLAIN = Gait(heats=(0.0,), moves=1.2, grafts=0.7, leaps=3, memory=500)
TEMPERED = Gait(heats=(0.0, 0.16, 0.32), moves=1.5, grafts=2.0, leaps=2, memory=1600)


class Ladders:
    def __init__(self, target: Target, starts: Ints, landmarks: Ints, stream: Stream) -> None:
        """`starts` and `landmarks` are from `scout`. The chains are warmed up at once."""
        self.target, self._stream, self._tuner = target, stream, Tuner(target, starts[::2].copy(), landmarks, stream)
        self._states, self._gait, self._heats = starts[:, None], PLAIN, np.zeros(1)
        self.changes, self.steps = 0.0, 0
        self.work = 0.0
        """Steps × (8 + changes) × (8 + changes + terms), which goes roughly with time."""
        self._latest = self._warm_up()

    def temper(self) -> None:
        self._explore()
        self.rescue()
        self._gait, self._heats = TEMPERED, np.array(TEMPERED.heats)
        self._states = np.repeat(self._states, len(self._heats), axis=1)

    def rescue(self) -> None:
        rescue_stragglers(self.target, self._states)

    def advance(self, records: int, thinning: int) -> Records:
        """Learn from the last round, and run the next."""
        sweep, latest = self._sweep(thinning), self._latest
        self._tuner.note(np.concatenate([latest.states, latest.hottest[:, ::2]], axis=1), self._gait.memory)
        if len(latest.refusals):
            self._heats = _respace(self._heats, latest.refusals)
        surveys = _SURVEY_SHARE * self._steps(sweep, records) / len(self.target.candidates.kind)
        self._tuner.aim_births(min(int(surveys), _MOST_SURVEYS))
        self._tuner.aim_leaps()
        if sweep.grafts:
            self._tuner.aim_grafts()
        self._latest = self._run(sweep, records)
        return self._latest

    def _warm_up(self) -> Records:
        """Each chain first finds the changes that its own error model and scale need, and only then may leave them."""
        first, second, third = _WARM_UP_SWEEPS
        at_home = Sweep(moves=6, variations=1, grafts=0, leaps=0, restlessness=0.15, roaming=False)
        self._run(at_home, first)
        self._tuner.note(self._states[[3, 2, 1, 0, 5, 4]], PLAIN.memory)  # The later half is the one surveyed.
        self._tuner.aim_births(3)
        records = self._run(at_home._replace(moves=int(6 + 3 * self.changes)), second)
        self._tuner.note(records.states, PLAIN.memory)
        self._tuner.aim_leaps()
        records = self._run(self._sweep(2)._replace(grafts=0), third)
        self._states = thin_out(self.target, self._states[:, 0])[:, None]
        return records

    def _explore(self) -> None:
        """Look for modes from the crowded side: make changes cheap, and then raise their price again.

        Several shocks can pay together, by quietening a loud stretch, where none pays alone.
        """
        prior, explorers = self.target.prior, np.repeat(self._states, _EXPLORERS_PER_CHAIN, axis=0)
        for price in _PRICES:
            cheap = self.target._replace(prior=prior._replace(log_placement=price * prior.log_placement))
            records = run_chains(cheap, self._tuner.proposals, _EXPLORING, explorers, self._heats, 32, self._stream)
            self._tuner.note(records.states[:, 16:], TEMPERED.memory)
            self._tuner.aim_births(8)
        self._states[2:, 0] = most_promising(self.target, explorers[:, 0].copy(), 2)

    def _sweep(self, times: int) -> Sweep:
        gait, changes = self._gait, self.changes
        steps = round(2 + gait.moves * changes), round(1 + 0.2 * changes), int(gait.grafts * changes), gait.leaps
        moves, variations, grafts, leaps = (times * each for each in steps)
        return Sweep(moves, variations, grafts, leaps, restlessness=0.6 / max(changes + 1, 4), roaming=True)

    def _steps(self, sweep: Sweep, records: int) -> int:
        return int(self._states.shape[0] * self._states.shape[1] * records * sweep.steps)

    def _run(self, sweep: Sweep, count: int) -> Records:
        records = run_chains(self.target, self._tuner.proposals, sweep, self._states, self._heats, count, self._stream)
        self.changes, steps = mean_changes(records.states[:, count // 2 :: 4]), self._steps(sweep, count)
        self.steps += steps
        self.work += steps * (8 + self.changes) * (8 + self.changes + self.target.evidence.gram.left.shape[2])
        return records


def mean_changes(states: Ints) -> float:
    counts = states[..., COUNT:CHOSEN]
    return float(counts.sum() * counts.shape[-1] / counts.size)


def _respace(heats: Floats, refusals: Floats) -> Floats:
    """So that all neighbours refuse to trade about equally often, and not much more than half the time."""
    barrier = np.append(0.0, np.cumsum(refusals + 0.01))
    reach = min(barrier[-1], _MOST_REFUSALS * len(refusals))
    return np.asarray(np.interp(np.linspace(0, reach, len(heats)), barrier, heats))
