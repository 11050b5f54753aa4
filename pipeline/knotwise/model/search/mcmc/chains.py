"""Metropolis–Hastings steps, and ladders of tempered replicas that carry a chain between modes.

A rung of heat h has the log density log posterior − h · energy, where the energy is the log evidence plus most of the
log prior. Heating the evidence alone would melt the modes with many changes, and no rung could then lead into one.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import (
    CHOSEN,
    COUNT,
    MODEL,
    SIZE,
    TRANSFORM,
    Target,
    cholesky_extend,
    log_evidence,
    log_posterior,
    log_prior,
    move_to_end,
    n_chosen,
    new_factor,
)
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, uniform
from knotwise.model.search.mcmc.grafts import Library, graft
from knotwise.model.search.mcmc.hyperparameters import settle_sizes, vary
from knotwise.model.search.mcmc.leaps import Maps, leap
from knotwise.model.search.mcmc.moves import Local, local_move
from knotwise.model.search.mcmc.recalls import Memories, recall
from knotwise.model.search.mcmc.steps import JOINING, LEAVING, Edit
from knotwise.model.search.mcmc.urns import Urns
from knotwise.model.terms.candidates import KINDS

_HEATED_PRIOR = 0.8
_WHOLE_GRAFTS = 0.35


class Proposals(NamedTuple):
    local: Local
    models: Urns
    maps: Maps
    library: Library
    memories: Memories


class Sweep(NamedTuple):
    """How many steps of each sort a rung takes from one record to the next."""

    moves: int
    variations: int
    """Of the hyperparameters alone."""
    grafts: int
    recalls: int
    leaps: int
    """The first rung alone takes the last two."""
    restlessness: float
    """The share of moves that vary the hyperparameters too, which costs a whole new factor."""
    roaming: bool
    """Whether moves and variations may change the error model and the scale."""

    @property
    def steps(self) -> int:
        return self.moves + self.variations + self.grafts + self.recalls + self.leaps


class Records(NamedTuple):
    states: Ints
    """The first rungs', shape (chains, records, state)."""
    scores: Floats
    """Their log evidence."""
    refusals: Floats
    """How often each rung refused to trade places with the next."""
    hottest: Ints
    """The last rungs' states."""


class _Scratch(NamedTuple):
    trial: Ints
    lists: Ints
    factor: Floats
    saved: Floats


@kernel
def run_chains(
    target: Target, proposals: Proposals, sweep: Sweep, ladders: Ints, heats: Floats, count: int, rng: Rng
) -> Records:
    """Advance `ladders` (chains, rungs, state) by `count` sweeps. The first of `heats` is zero."""
    n_chains, n_rungs, width = ladders.shape
    records = Records(
        np.empty((n_chains, count, width), np.int64),
        np.empty((n_chains, count)),
        np.zeros(n_rungs - 1),
        np.empty((n_chains, count * (n_rungs > 1), width), np.int64),
    )
    factor, saved = new_factor(target.prior), new_factor(target.prior)
    scratch = _Scratch(np.zeros(width, np.int64), np.empty((2, width), np.int64), factor, saved)
    evidence, energy = np.empty(n_rungs), np.empty(n_rungs)
    for chain in range(n_chains):
        ladder = ladders[chain]
        for record in range(count):
            for rung in range(n_rungs):
                state = ladder[rung]
                if n_rungs > 1 or record % 8 == 0:  # The factor is another rung's, or may have gathered rounding error.
                    evidence[rung] = log_posterior(target, state, factor, 0) - log_prior(target, state)
                evidence[rung] = _advance(target, proposals, sweep, state, evidence[rung], heats[rung], scratch, rng)
                energy[rung] = evidence[rung] + _HEATED_PRIOR * log_prior(target, state)
            copy_state(ladder[0], records.states[chain, record])
            records.scores[chain, record] = evidence[0]
            if n_rungs > 1:
                copy_state(ladder[n_rungs - 1], records.hottest[chain, record])
            # Alternating even and odd pairs keeps a replica moving one way along the ladder (Syed et al., 2022).
            for rung in range(record & 1, n_rungs - 1, 2):
                chance = math.exp(min((heats[rung + 1] - heats[rung]) * (energy[rung + 1] - energy[rung]), 0.0))
                records.refusals[rung] += (1 - chance) * 2 / (n_chains * count)
                if uniform(rng) < chance:
                    copy_state(ladder[rung], scratch.trial)
                    copy_state(ladder[rung + 1], ladder[rung])
                    copy_state(scratch.trial, ladder[rung + 1])
    return records


@inlined
def _advance(
    target: Target,
    proposals: Proposals,
    sweep: Sweep,
    state: Ints,
    evidence: float,
    heat: float,
    scratch: _Scratch,
    rng: Rng,
) -> float:
    """Take one sweep of steps, and return the state's new log evidence."""
    (trial, lists, factor, saved), prior = scratch, log_prior(target, state)
    for step in range(sweep.moves + sweep.variations + sweep.grafts + (sweep.recalls + sweep.leaps) * (heat == 0)):
        leaving, joining, ratio = _propose(target, proposals, sweep, step, state, trial, lists, rng)
        trial_prior = log_prior(target, trial) if ratio > 0 else -math.inf
        if trial_prior == -math.inf:
            continue
        reusable = evidence > -math.inf and _share_a_factor(state, trial)
        kept = n_chosen(state)
        if reusable:
            for i in range(leaving):
                move_to_end(state, factor, lists[LEAVING, i], kept - i)
        for row in range(kept):
            trial[CHOSEN + row] = state[CHOSEN + row]
        for i in range(leaving):
            kept -= 1
            if not reusable:
                trial[CHOSEN + lists[LEAVING, i]] = trial[CHOSEN + kept]
        for i in range(joining):
            trial[CHOSEN + kept + i] = lists[JOINING, i]

        start = kept if reusable else 0
        _copy_rows(factor, saved, start, n_chosen(state))
        trial_evidence = (
            log_evidence(target, trial, factor) if cholesky_extend(target, trial, factor, start) else -math.inf
        )
        gain = (1 - heat) * (trial_evidence - evidence) + (1 - _HEATED_PRIOR * heat) * (trial_prior - prior)
        if math.log(uniform(rng) / ratio) < gain:
            prior, evidence = trial_prior, trial_evidence
            copy_state(trial, state)
        else:
            _copy_rows(saved, factor, start, n_chosen(state))
    return evidence


@inlined
def _propose(
    target: Target, proposals: Proposals, sweep: Sweep, step: int, state: Ints, trial: Ints, lists: Ints, rng: Rng
) -> Edit:
    """Give `trial` its hyperparameters and counts. The rows that leave are listed last first."""
    kinds, varied, settled = target.candidates.kind, False, False  # Settled if the proposal chose the sizes itself.
    for i in range(CHOSEN):
        trial[i] = state[i]
    if step < sweep.moves:
        edit = local_move(target.candidates, proposals.local, state, lists, rng)
        varied = uniform(rng) < sweep.restlessness
    elif step < sweep.moves + sweep.variations:
        edit, varied = (0, 0, 1.0), True
    elif step < sweep.moves + sweep.variations + sweep.grafts:
        settled = uniform(rng) < _WHOLE_GRAFTS
        edit = graft(proposals.library, state, settled, trial, lists, rng)
    elif step < sweep.moves + sweep.variations + sweep.grafts + sweep.recalls:
        edit, settled = recall(target, proposals.memories, state, trial, lists, rng), True
    else:
        edit, settled = leap(target, proposals.maps, state, trial, lists, rng), True
    leaving, joining, ratio = edit
    if ratio == 0:
        return edit
    for i in range(leaving):
        trial[COUNT + kinds[state[CHOSEN + lists[LEAVING, i]]]] -= 1
    for i in range(joining):
        kind = kinds[lists[JOINING, i]]
        trial[COUNT + kind] += 1
        if trial[COUNT + kind] > target.prior.most[kind]:
            return 0, 0, 0.0
    if varied:
        ratio *= vary(target, proposals.models, sweep.roaming, trial, rng)
    return leaving, joining, ratio if settled else ratio * settle_sizes(target, state, trial, rng)


@inlined
def _share_a_factor(state: Ints, trial: Ints) -> bool:
    same = (trial[MODEL] == state[MODEL]) & (trial[TRANSFORM] == state[TRANSFORM])
    for kind in range(KINDS):
        same &= (trial[SIZE + kind] == state[SIZE + kind]) | (state[COUNT + kind] * trial[COUNT + kind] == 0)
    return bool(same)


@inlined
def copy_state(source: Ints, into: Ints) -> None:
    for i in range(CHOSEN + n_chosen(source)):
        into[i] = source[i]


@inlined
def _copy_rows(source: Floats, into: Floats, start: int, stop: int) -> None:
    last = natural(source.shape[1] - 1)
    for row in range(natural(start), stop):
        into[row, last] = source[row, last]
        for c in range(row + 1):
            into[row, c] = source[row, c]
