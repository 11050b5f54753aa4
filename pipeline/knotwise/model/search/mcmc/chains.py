"""Run chains with fixed proposals, and count how often each move is accepted."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.gram import Gram
from knotwise.model.marginal.score import Target
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.density import Density, log_posterior, tabulate
from knotwise.model.search.mcmc.elimination import MARGIN, Table, eliminate, fill_matrix, loops_are_short, new_table
from knotwise.model.search.mcmc.lottery import Lottery
from knotwise.model.search.mcmc.mixture import Mixture, log_proposal, propose_independent
from knotwise.model.search.mcmc.moves import (
    lend_sizes,
    log_pseudo_prior,
    propose_birth_or_death,
    propose_kind,
    propose_noise,
    propose_shift,
    propose_size,
)
from knotwise.model.search.mcmc.state import State, States, new_states
from knotwise.model.terms.candidates import KINDS, KNOT, Candidates

MOVES = ("birth or death", "pair", "shift", "size", "noise", "independence")
BIRTH_OR_DEATH, PAIR, SHIFT, SIZE, NOISE, INDEPENDENCE = range(len(MOVES))
Sweep = tuple[int, ...]
_KIND_SHARE = 0.2
"""Of the shifts, those that change the kind instead."""
_SCORE = len(MOVES)
"""Not a move: each chain's first step works out its score."""


class Proposals(NamedTuple):
    places: Lottery
    """Over the candidates."""
    noises: Lottery
    """Over error models × scales."""
    mixture: Mixture


class Chains:
    """What runs chains on one target, and what that has cost."""

    def __init__(self, target: Target, rng: Rng) -> None:
        self.target, self.density, self._rng = target, tabulate(target), rng
        self.tallies = np.zeros((len(MOVES), 2), np.int64)
        """How often each move was tried, and how often it changed the state."""
        self.work = 0.0
        """Roughly in microseconds."""
        capacity = target.prior.capacity
        self._scratch = new_states(2, capacity), new_table(capacity + 6)

    def run(self, proposals: Proposals, starts: States, sweep: Sweep, thinning: Ints, length: int) -> States:
        """`length` records from each start, chain after chain, each after that chain's `thinning` sweeps."""
        evidence, records = self.target.evidence, new_states(starts.size * length, self.target.prior.capacity)
        posterior = evidence.gram, evidence.cross_products, self.target.candidates, self.density
        plan = starts, np.array(sweep), thinning
        _run(*posterior, *proposals, *plan, records, self.tallies, *self._scratch, self._rng)
        changes = records.fields["n_changes"].reshape(starts.size, length).sum(axis=1).tolist()
        for times, total in zip(thinning.tolist(), changes, strict=True):
            self.work += times * length * len(sweep) * (0.1 + 0.005 * (total / length + 4) ** 2)
        return records


@leaf
def _run(
    gram: Gram,
    cross_products: Floats,
    candidates: Candidates,
    density: Density,
    places: Lottery,
    noises: Lottery,
    mixture: Mixture,
    starts: States,
    sweep: Ints,
    thinning: Ints,
    records: States,
    tallies: Ints,
    pair: States,
    table: Table,
    rng: Rng,
) -> None:
    """One loop serves every move, so that the costly part, from `fill_matrix` to the score, is compiled only once."""
    loops_are_short()
    state, trial, changes, items = pair.fields[0], pair.fields[1], pair.changes[0], table.items
    kinds, rank, n_transforms = candidates.kind, candidates.rank, density.noises.shape[1]
    length, back = len(records.fields) // max(len(starts.fields), 1), math.nan
    for record in range(len(records.fields)):
        chain, begins = record // length, record % length == 0
        if begins:
            pair.fields[0] = starts.fields[chain]
            state.score = -math.inf
            _copy(starts.changes[chain], changes, state.n_changes)
        turn = -begins
        for _ in range(begins + thinning[chain] * len(sweep)):
            move, pair.fields[1] = sweep[natural(turn)] if turn >= 0 else _SCORE, pair.fields[0]
            turn = turn + 1 if turn + 1 < len(sweep) else 0
            count, log_ratio = state.n_changes, 0.0
            _copy(changes, items, count)
            if move <= PAIR:
                lend_sizes(density.n_sizes, trial, rng)
                for _ in range(1 + move):
                    if count >= 0:
                        count, ratio = propose_birth_or_death(places, items, count, rng)
                        log_ratio += ratio
            elif move == SHIFT and count and uniform(rng) < _KIND_SHARE:
                count = propose_kind(kinds, trial, items, count, rng)
            elif move == SHIFT and count:
                count = propose_shift(kinds, candidates.members, rank, items, count, rng)
            elif move == SIZE and count:
                propose_size(trial, kinds[changes[below(rng, count)]], rng)
            elif move == NOISE:
                log_ratio = propose_noise(density, noises, trial, rng)
            elif move == INDEPENDENCE:
                count = propose_independent(mixture, noises, n_transforms, candidates.members, rank, trial, items, rng)

            trial.score = -math.inf
            is_allowed = count >= 0 and _is_allowed(density, candidates, trial, items, count)
            if is_allowed and (move == _SCORE or not _is_same(state, changes, trial, items)):
                trial.score = _score(gram, cross_products, candidates, density, trial, table)
            forth = math.nan  # The proposal density of the trial. `back` is that of the state, kept while it lasts.
            if move == INDEPENDENCE and trial.score > -math.inf:
                for side in range(int(not math.isnan(back)), 2):
                    one, its = (trial, items) if side else (state, changes)
                    forth = log_proposal(mixture, noises, n_transforms, kinds, rank, one, its, table.products)
                    back = back if side else forth
                log_ratio = back - forth
            for kind in range(KINDS * (move <= PAIR)):
                lent = int(trial.counts[kind] == 0) - int(state.counts[kind] == 0)
                log_ratio += lent * log_pseudo_prior(trial.sizes[kind], density.n_sizes[kind])
            accepted = trial.score > -math.inf and math.log(uniform(rng)) < trial.score - state.score + log_ratio
            if accepted:
                pair.fields[0], back = pair.fields[1], forth
                _copy(items, changes, count)
            if move != _SCORE:
                tallies[move, 0] += 1
                tallies[move, 1] += accepted
        records.fields[record] = pair.fields[0]
        _copy(changes, records.changes[record], state.n_changes)


@inlined
def _copy(source: Ints, destination: Ints, count: int) -> None:
    loops_are_short()
    for i in range(count):
        destination[i] = source[i]


@inlined
def _score(
    gram: Gram, cross_products: Floats, candidates: Candidates, density: Density, trial: State, table: Table
) -> float:
    loops_are_short()
    count, model = trial.n_changes, natural(trial.model)
    for i in range(count):
        a = natural(table.items[i])
        kind = natural(candidates.kind[a])
        table.pivots[i] = gram.diagonal[model, a] + density.sizes[model, kind, natural(trial.sizes[kind])].ridge
        table.tolerances[i] = MARGIN * gram.tolerance[model, a]
        table.products[i] = cross_products[model, natural(trial.transform), a]
    fill_matrix(gram, candidates, model, table, count)
    squares = density.noises[model, natural(trial.transform)].null_rss - eliminate(table, count)
    for i in range(count):
        table.pivots[i] /= candidates.odds[natural(table.items[i])] ** 2
    return -math.inf if math.isnan(squares) else log_posterior(density, trial, table.pivots, squares)


@inlined
def _is_allowed(density: Density, candidates: Candidates, trial: State, items: Ints, count: int) -> bool:
    """Count the trial's changes, and see that the prior allows their places, their sizes and their counts."""
    loops_are_short()
    trial.n_changes, allowed, first_knot = count, True, 0
    trial.counts[0] = trial.counts[1] = trial.counts[2] = 0
    for i in range(count):
        a = natural(items[i])
        trial.counts[natural(candidates.kind[a])] += 1
        allowed &= not i or items[i - 1] != a
        if candidates.kind[a] == KNOT:
            allowed, first_knot = allowed and a >= first_knot, candidates.next_knot[a]
    for kind in range(KINDS):
        if not 0 <= trial.sizes[kind] < density.n_sizes[kind]:
            trial.sizes[kind], allowed = 0, allowed and not trial.counts[kind]
        allowed &= density.log_placement[kind, trial.counts[kind]] > -math.inf
    return allowed


@inlined
def _is_same(state: State, changes: Ints, trial: State, items: Ints) -> bool:
    loops_are_short()
    same = state.n_changes == trial.n_changes and state.model == trial.model and state.transform == trial.transform
    for kind in range(KINDS):
        same &= state.sizes[kind] == trial.sizes[kind] or not state.counts[kind]
    for i in range(state.n_changes * same):
        same &= changes[i] == items[i]
    return bool(same)
