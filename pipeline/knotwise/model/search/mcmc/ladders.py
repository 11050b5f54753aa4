"""The chains of one series from round to round: where they are, what they have seen, and what they have cost."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.mcmc.chains import Records, Sweep
from knotwise.model.search.mcmc.culling import most_promising, rescue_stragglers, thin_out
from knotwise.model.search.mcmc.tuning import Round, new_lore, play
from knotwise.model.terms.candidates import KNOT


class _Gait(NamedTuple):
    heats: tuple[float, ...]
    moves: float
    grafts: float
    """These two are the steps in a sweep for each change that the states have."""
    recalls: int
    leaps: int
    memory: int


_PLAIN = _Gait(heats=(0.0,), moves=1.2, grafts=0.7, recalls=2, leaps=3, memory=500)
_TEMPERED = _Gait(heats=(0.0, 0.16, 0.32), moves=1.5, grafts=4.0, recalls=10, leaps=2, memory=1400)
_STEPS_BEFORE_RECALLS = 30_000
"""A recall costs as much as ten other steps, which only a slow series repays."""
_AT_HOME = Sweep(moves=6, variations=1, grafts=0, recalls=0, leaps=0, restlessness=0.15, roaming=False)
_EXPLORING = Sweep(moves=45, variations=5, grafts=0, recalls=0, leaps=0, restlessness=0.05, roaming=True)
_WARM_UP_SWEEPS, _EXPLORING_SWEEPS = (6, 10, 16), 32
_PRICES = (0.25, 0.6, 1.0)
"""Multiples of the changes' log prior."""
_SURVEY_SHARE, _MOST_SURVEYS = 0.07, 40
_MOST_REFUSALS = 0.6


class Ladders:
    def __init__(self, target: Target, starts: Ints, landmarks: Ints, rng: Rng) -> None:
        """`starts` and `landmarks` are from `scout`. The chains are warmed up at once."""
        self.target, self._stream = target, rng
        self._lore, self._seen = new_lore(target, len(landmarks)), landmarks
        self._states, self._gait, self._heats = starts[:, None], _PLAIN, np.zeros(1)
        self.changes, self.steps = 0.0, 0
        self.work = 0.0
        """Steps × (8 + changes) × (8 + changes + terms), which goes roughly with time."""
        self._warm_up(starts)

    def advance(self, records: int, thinning: int) -> Records:
        sweep = self._sweep(thinning)
        surveys = _SURVEY_SHARE * self._steps(sweep, records) / len(self.target.candidates.kind)
        result = self._play(self.target, sweep, records, self._some_seen(min(int(surveys), _MOST_SURVEYS)))
        if len(result.refusals):
            self._heats = _respace(self._heats, result.refusals)
        return result

    def temper(self, explorers: int) -> None:
        self._gait = _TEMPERED
        self._explore(explorers)
        self.rescue()
        self._heats = np.array(_TEMPERED.heats)
        self._states = np.repeat(self._states, len(self._heats), axis=1)

    def rescue(self) -> None:
        rescue_stragglers(self.target, self._states)

    def _warm_up(self, states: Ints) -> None:
        """Each chain first finds the changes that its own error model and scale need, and only then may leave them.

        Knots go first: a few shocks can fit a late bend so well that its knot would never gain by joining them.
        """
        (first, second, third), target = _WARM_UP_SWEEPS, self.target
        self._play(target, _AT_HOME, first, states[::2].copy(), knots_only=bool(target.prior.most[KNOT]))
        self._play(target, _AT_HOME._replace(moves=int(6 + 3 * self.changes)), second, states.take((0, 4, 5), axis=0))
        self._play(target, self._sweep(2)._replace(grafts=0), third, states[:0])
        self._states = thin_out(target, states)[:, None]

    def _explore(self, per_chain: int) -> None:
        """Look for modes from the crowded side: make changes cheap, and then raise their price again.

        Several shocks can pay together, by quietening a loud stretch, where none pays alone. Half the chains go on
        from the best of what is found.
        """
        prior, chains = self.target.prior, self._states
        self._states = np.repeat(chains, per_chain, axis=0)
        explorers = self._states.reshape(len(self._states), -1)
        for price in _PRICES:
            cheap = self.target._replace(prior=prior._replace(log_placement=price * prior.log_placement))
            self._play(cheap, _EXPLORING, _EXPLORING_SWEEPS, explorers[:: per_chain // 2].copy())
        chains[len(chains) // 2 :, 0] = most_promising(self.target, explorers, len(chains) // 2)
        self._states = chains

    def _sweep(self, times: int) -> Sweep:
        gait, changes = self._gait, self.changes
        return Sweep(
            moves=times * round(2 + gait.moves * changes),
            variations=times * round(1 + changes / 5),
            grafts=times * round(gait.grafts * changes),
            recalls=times * gait.recalls * (self.steps > _STEPS_BEFORE_RECALLS),
            leaps=times * gait.leaps,
            restlessness=0.6 / max(changes + 1, 4),
            roaming=True,
        )

    def _some_seen(self, count: int) -> Ints:
        later = self._seen[len(self._seen) // 2 :]
        return later[:: -(-len(later) // count)].copy() if count else later[:0]

    def _steps(self, sweep: Sweep, records: int) -> int:
        return len(self._states) * len(self._heats) * records * sweep.steps

    def _play(self, target: Target, sweep: Sweep, count: int, surveyed: Ints, knots_only: bool = False) -> Records:
        plan, steps = Round(sweep, count, surveyed, knots_only, self._gait.memory), self._steps(sweep, count)
        records, self._seen, self.changes = play(
            target, self._lore, self._seen, plan, self._states, self._heats, self._stream
        )
        self.steps += steps
        self.work += steps * (8 + self.changes) * (8 + self.changes + target.evidence.gram.left.shape[2])
        return records


def _respace(heats: Floats, refusals: Floats) -> Floats:
    """So that all neighbours refuse to trade about equally often, and not much more than half the time."""
    barrier = np.append(0.0, np.cumsum(refusals + 0.01))
    reach = min(barrier[-1], _MOST_REFUSALS * len(refusals))
    return np.asarray(np.interp(np.linspace(0, reach, len(heats)), barrier, heats))
