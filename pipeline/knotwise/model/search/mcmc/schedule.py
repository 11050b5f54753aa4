"""Run the chains for as long as a series needs: in rounds that grow, until the diagnostics are content.

Proposals are adapted only between rounds. Within a round the chains share them and nothing else, and no chain is ever
moved to another's state except by an accepted proposal.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.random_numbers import Rng, numpy_generator
from knotwise.model.search.mcmc.adaptation import adapt, uninformed
from knotwise.model.search.mcmc.chains import (
    BIRTH_OR_DEATH,
    BLOCK,
    CROSSOVER,
    INDEPENDENCE,
    MOVES,
    NOISE,
    SHIFT,
    SIZE,
    run_chains,
)
from knotwise.model.search.mcmc.density import tabulate
from knotwise.model.search.mcmc.diagnostics import Diagnostics, diagnose
from knotwise.model.search.mcmc.starts import birth_chances, dense_starts, forward_selection
from knotwise.model.search.mcmc.state import States
from knotwise.model.terms.candidates import KNOT

CHAINS = 4


class Tuning(NamedTuple):
    """What `benchmarks/sampler.py` varies."""

    sweep: tuple[int, ...] = (
        BLOCK, BIRTH_OR_DEATH, SHIFT, SIZE, NOISE, INDEPENDENCE,
        BIRTH_OR_DEATH, SHIFT, CROSSOVER, BIRTH_OR_DEATH, SHIFT, INDEPENDENCE,
    )  # fmt: skip
    climb: tuple[int, ...] = (BLOCK, SHIFT, BIRTH_OR_DEATH, SHIFT, SIZE)
    """The sweep of a warm-up, before the error model is set free."""
    pool: int = 8
    greedy_starts: int = 6
    dense_starts: bool = True
    warm_up: int = 8
    """Sweeps for each change, and as many again with the error model free."""
    pilot: int = 32
    exploring: float = 0.5
    """The work of further warm-ups, as a share of the chains'."""
    centres: int = 128
    ess: float = 120
    rhat: float = 1.04
    most_work: float = 300e3
    least_work: float = 0.0
    spread: float = 2.0
    thin: float = 0.4


class Run(NamedTuple):
    states: States
    diagnostics: Diagnostics
    tallies: Ints
    """Shape (moves, 2): how often each of `MOVES` was tried, and how often it changed the state."""
    work: float


def sample(target: Target, length: int, draws: int, rng: Rng, tuning: Tuning | None = None) -> Run | None:
    """`length` is the number of observations. None if the prior allows no state that the data can tell apart."""
    tuning = tuning or Tuning()
    sampler, records = _Sampler(target, tuning, rng), 8 * max(12, draws // 80)
    chains = sampler.start()
    if chains is None:
        return None
    thinning, trace = 1 + int(tuning.thin * chains.fields["n_changes"].mean()), None
    pilot = sampler.advance(chains, tuning.sweep, np.full(CHAINS, thinning), tuning.pilot)
    chains = _last(pilot, CHAINS, 1)
    sampler.learn(pilot, chains, thinning)
    while True:
        before = sampler.work
        recent = sampler.advance(chains, tuning.sweep, np.full(CHAINS, thinning), records)
        chains = _last(recent, CHAINS, 1)
        options = [recent] if trace is None else [recent, _continued(trace, recent)]
        diagnostics, trace = max(
            ((diagnose(each, CHAINS, target.candidates, length), each) for each in options),
            key=lambda pair: pair[0].ess,
        )
        changes = trace.fields["n_changes"].mean()
        ample = diagnostics.ess >= tuning.ess and diagnostics.rhat <= tuning.rhat
        if (ample and sampler.work >= tuning.least_work * changes**3) or sampler.work > tuning.most_work:
            return Run(trace, diagnostics, sampler.tallies, sampler.work)
        sampler.explore(tuning.exploring * (sampler.work - before), changes)
        sampler.learn(trace, chains, thinning)
        if trace.size >= 2 * CHAINS * records or diagnostics.ess < 30:
            trace, thinning = (
                _last(trace.take(np.arange(1, trace.size, 2)), CHAINS, trace.size // CHAINS // 4 * 2),
                2 * thinning,
            )


def _last(records: States, chains: int, count: int) -> States:
    """That many from the end of each chain."""
    return records.take(np.arange(records.size).reshape(chains, -1)[:, -count:].ravel())


def _continued(first: States, second: States) -> States:
    rows = np.arange(first.size + second.size)
    return first.join(second).take(
        np.hstack([part.reshape(CHAINS, -1) for part in np.split(rows, [first.size])]).ravel()
    )


class _Sampler:
    """The proposals, what the warm-ups have found, and the work done so far."""

    def __init__(self, target: Target, tuning: Tuning, rng: Rng) -> None:
        self._target, self._tuning, self._rng, self._density = target, tuning, rng, tabulate(target)
        self._shuffler = numpy_generator(rng)
        self.tallies, self.work = np.zeros((len(MOVES), 2), np.int64), 0.0

    def start(self) -> States | None:
        """The chains' first states: the ends of the most promising warm-ups."""
        target, tuning = self._target, self._tuning
        greedy = forward_selection(target, self._density)
        if not greedy.size:
            return None
        greedy = greedy.take(np.argsort(-self._promise(greedy), kind="stable"))
        sort = 2 * greedy.fields["counts"][:, KNOT] + greedy.fields["transform"]
        repeats = np.tril(sort[:, None] == sort).sum(axis=1)
        self._greedy = greedy.take(np.argsort(6 * repeats - self._promise(greedy), kind="stable"))
        starts = self._greedy.take(np.arange(tuning.greedy_starts) % greedy.size)
        self._births = birth_chances(target, self._density, starts.take(np.arange(1)))
        self._proposals = uninformed(target, self._births)
        if tuning.dense_starts:
            starts = starts.join(dense_starts(target))
        self._found = found = self._warm_up(starts, 1 + np.minimum(starts.fields["n_changes"], 12) // 3)
        if not found.size:
            return None
        rows = np.arange(found.size).reshape(-1, tuning.warm_up)
        rows = rows[np.argsort(-self._promise(found)[rows].mean(axis=1))]
        self._proposals = adapt(target, found, self._births)
        return found.take(np.resize(rows[:, -1], CHAINS))

    def advance(self, starts: States, sweep: tuple[int, ...], thinning: Ints, length: int) -> States:
        records = run_chains(
            self._target,
            self._density,
            self._proposals,
            starts,
            np.array(sweep),
            thinning,
            length,
            self.tallies,
            self._rng,
            self._tuning.pool,
        )
        self.work += float(thinning.repeat(length) @ _sweep_work(sweep, records.fields["n_changes"]))
        return records

    def explore(self, work: float, changes: float) -> None:
        """Look for other modes, with about that much work, by warming up from more of the greedy starts."""
        thinning = 1 + int(changes)
        each = 2 * self._tuning.warm_up * thinning * _sweep_work(self._tuning.climb, changes + 2)
        if count := int(work / each + self._shuffler.random()):
            starts = self._greedy.take((self._greedy.size * self._shuffler.random(count) ** 2).astype(np.int64))
            self._found = self._found.join(self._warm_up(starts, np.full(count, thinning)))

    def learn(self, trace: States, chains: States, thinning: int) -> None:
        """Most centres come from the trace. The chains' own states are among them, so that none is trapped."""
        size, shuffler = min(int(self._tuning.centres * thinning**0.5), 1024), self._shuffler
        own = trace.take(shuffler.permutation(trace.size)[: 3 * size // 4])
        lottery = self._promise(self._found) + 2 * shuffler.gumbel(size=self._found.size)
        others = self._found.take(np.argsort(-lottery)[: own.size // 3])
        self._births = 0.5 * (self._births + birth_chances(self._target, self._density, own.take(np.arange(1))))
        self._proposals = adapt(self._target, own.join(others).join(chains), self._births)

    def _warm_up(self, starts: States, thinning: Ints) -> States:
        """Each first finds the changes that its own error model and scale need, and only then may leave them."""
        climb, length = self._tuning.climb, self._tuning.warm_up
        ends = self.advance(starts, climb, length * thinning, 1)
        valid = np.flatnonzero(ends.fields["score"] > -np.inf)
        return (
            self.advance(ends.take(valid), (*climb, NOISE, NOISE), thinning[valid], length)
            if len(valid)
            else ends.take(valid)
        )

    def _promise(self, states: States) -> Floats:
        """Roughly the log probability of a state's mode, which has more states the more changes they have."""
        return np.asarray(states.fields["score"] + self._tuning.spread * states.fields["n_changes"])


def _sweep_work(sweep: tuple[int, ...], changes: Ints | float) -> Floats:
    """Roughly in microseconds."""
    blocks = sweep.count(BLOCK)
    return np.asarray(
        blocks * (1 + 0.008 * (changes + 8) ** 2) + (len(sweep) - blocks) * (0.1 + 0.005 * (changes + 4) ** 2)
    )
