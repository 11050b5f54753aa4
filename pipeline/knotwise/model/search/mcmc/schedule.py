"""Run the chains for as long as a series needs: in rounds that grow, until the diagnostics are content.

Proposals are adapted only between rounds. Within a round the chains share them and nothing else, and no chain is ever
moved except by an accepted proposal.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Ints
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.mcmc.chains import BIRTH_OR_DEATH, INDEPENDENCE, NOISE, PAIR, SHIFT, SIZE, Chains, Sweep
from knotwise.model.search.mcmc.diagnostics import LEAST_ESS, Diagnostics, diagnose
from knotwise.model.search.mcmc.exploration import Explorer, Search
from knotwise.model.search.mcmc.state import States
from knotwise.model.stages import Stage, Staged
from knotwise.model.terms.candidates import JUMP

_CHAINS = 4
_BURN_IN, _LEAST_RECORDS, _DRAWS_PER_RECORD = 12, 96, 16
"""For each chain. Several draws may share a state."""
_LEAST_GROWTH, _MOST_GROWTH = 0.4, 0.6
_FEW_KNOTS, _KNOTS_PER_SHOCK = 0.7, 0.3
_SHORT, _SMOOTH_WANDER = 200, 20.0
"""A random walk wanders 8."""
_ONE_CHANGE = BIRTH_OR_DEATH, SHIFT, BIRTH_OR_DEATH, SHIFT, INDEPENDENCE


class Tuning(NamedTuple):
    """What an ablation varies. Work is that of `Chains`."""

    sweep: Sweep = (*_ONE_CHANGE, PAIR, SIZE, SHIFT, NOISE, *_ONE_CHANGE)
    light_sweep: Sweep = (BIRTH_OR_DEATH, SHIFT, INDEPENDENCE, SIZE, NOISE, INDEPENDENCE)
    """For the first round, if the warm-ups have found next to no change."""
    search: Search = Search()
    rugged_work: float = 3e4
    """The least for a short series under smooth errors, where chains can agree and yet all miss a mode."""
    most_work: float = 1e5
    """No round begins after this much more than the least."""


class Run(NamedTuple):
    states: States
    diagnostics: Diagnostics
    tallies: Ints
    work: float


def sample(target: Target, length: int, draws: int, rng: Rng, tuning: Tuning | None = None) -> Staged[Run | None]:
    """`length` is the number of observations. None if the prior allows no state that the data can tell apart."""
    tuning, chains = tuning or Tuning(), Chains(target, rng)
    explorer = Explorer(chains, tuning.search)
    ends = explorer.start(_CHAINS)
    if ends is None:
        return None
    yield Stage.CHAINS
    changes = ends.fields["counts"].mean(axis=0) @ [1, _KNOTS_PER_SHOCK, _KNOTS_PER_SHOCK]
    is_light = changes < _FEW_KNOTS and not target.evidence.tie.any()  # Between flat ends, knots come in pairs.
    thinning, records = np.ones(_CHAINS, np.int64), max(_LEAST_RECORDS, draws // _DRAWS_PER_RECORD // 2 * 2)
    sweep = tuning.light_sweep if is_light else tuning.sweep
    trace = _last(chains.run(explorer.proposals, ends, sweep, thinning, _BURN_IN + records), records)
    diagnostics = diagnose(trace, _CHAINS, target.candidates, length)
    while True:
        least = tuning.rugged_work if length <= _SHORT and _is_smooth(target, trace) else 0.0
        hasty = chains.work < least
        if (diagnostics.converged and not hasty) or chains.work > least + tuning.most_work:
            break
        explorer.learn(trace, ends := _last(trace, 1))
        growth = 1.0 if hasty else min(max(1.2 * LEAST_ESS / diagnostics.ess - 1, _LEAST_GROWTH), _MOST_GROWTH)
        if (1 + growth) * trace.size > 3 * _CHAINS * records:
            trace, thinning = _last(trace, trace.size // _CHAINS // 4 * 4, every=2), 2 * thinning
        more = 2 * math.ceil(growth * trace.size / _CHAINS / 2)
        trace = _continued(trace, chains.run(explorer.proposals, ends, tuning.sweep, thinning, more))
        diagnostics = diagnose(trace, _CHAINS, target.candidates, length)
        if not diagnostics.converged:  # The earlier records may date from before a mode was found.
            later = _last(trace, max(more, trace.size // _CHAINS // 4 * 2))
            if (alone := diagnose(later, _CHAINS, target.candidates, length)).ess > diagnostics.ess:
                trace, diagnostics = later, alone
    return Run(trace, diagnostics, chains.tallies, chains.work)


def _is_smooth(target: Target, trace: States) -> bool:
    return bool((target.evidence.information[trace.fields["model"], JUMP] < 1 / _SMOOTH_WANDER).mean() > 0.25)


def _last(records: States, count: int, every: int = 1) -> States:
    """From the last `count` of each chain, and ending with its last."""
    return records.take(np.arange(records.size).reshape(_CHAINS, -1)[:, every - 1 - count :: every].ravel())


def _continued(first: States, second: States) -> States:
    rows = [np.arange(first.size), first.size + np.arange(second.size)]
    return first.join(second).take(np.hstack([each.reshape(_CHAINS, -1) for each in rows]).ravel())
