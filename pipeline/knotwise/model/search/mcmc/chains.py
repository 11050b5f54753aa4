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
from knotwise.model.search.mcmc.blocks import Options, draw_block, new_options, weigh_counts
from knotwise.model.search.mcmc.density import Density, log_posterior, tabulate
from knotwise.model.search.mcmc.elimination import MARGIN, Table, eliminate, fill_matrix, loops_are_short, new_table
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
from knotwise.model.search.mcmc.pools import POOL, Lottery, Pool, draw_pool
from knotwise.model.search.mcmc.state import State, States, new_states
from knotwise.model.terms.candidates import KINDS, Candidates

MOVES = ("block Gibbs", "birth or death", "shift", "size", "noise", "independence")
BLOCK, BIRTH_OR_DEATH, SHIFT, SIZE, NOISE, INDEPENDENCE = range(len(MOVES))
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
        capacity = target.prior.capacity
        self._scratch = new_states(2, capacity), new_table(capacity + POOL + 4), new_options()

    def run(self, proposals: Proposals, starts: States, sweep: Sweep, thinning: Ints, length: int) -> States:
        """`length` records from each start, chain after chain, each after that chain's `thinning` sweeps."""
        evidence, records = self.target.evidence, new_states(starts.size * length, self.target.prior.capacity)
        posterior = evidence.gram, evidence.cross_products, self.target.candidates, self.density
        plan = starts, np.array(sweep), thinning
        _run(*posterior, *proposals, *plan, records, self.tallies, *self._scratch, self._rng)
        changes = records.fields["n_changes"].reshape(starts.size, length).sum(axis=1).tolist()
        for times, total in zip(thinning.tolist(), changes, strict=True):
            self.work += times * length * work_of(sweep, total / length)
        return records


def work_of(sweep: Sweep, changes: float) -> float:
    """Roughly in microseconds."""
    blocks = sweep.count(BLOCK)
    return blocks * (1 + 0.008 * (changes + 8) ** 2) + (len(sweep) - blocks) * (0.1 + 0.005 * (changes + 4) ** 2)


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
    options: Options,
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
            count, log_ratio, pool = state.n_changes, 0.0, Pool(0, 0, (0.0, 0.0, 0.0))
            _copy(changes, items, count)
            if move in (BLOCK, BIRTH_OR_DEATH):
                lend_sizes(density.n_sizes, trial, rng)
            if move == BLOCK:
                pool = draw_pool(places, changes, count, items, options.shares, rng)
                count = pool.kept if pool.size else -1
                for i in range(pool.size):
                    options.shares[i] *= candidates.odds[natural(items[pool.kept + i])]
            elif move == BIRTH_OR_DEATH:
                count, log_ratio = propose_birth_or_death(places, items, count, len(changes) - 1, rng)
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

            # A block update takes two passes: one to weigh its options, and one to score the chosen state.
            size, trial.score = pool.size, -math.inf
            while count >= 0 and _is_allowed(density, kinds, trial, items, count, size > 0):
                if not size and move != _SCORE and _is_same(state, changes, trial, items):
                    break
                model, noise = natural(trial.model), density.noises[trial.model, trial.transform]
                for i in range(count + size):
                    a = natural(items[i])
                    ridge = density.sizes[model, natural(kinds[a]), natural(trial.sizes[kinds[a]])].ridge
                    table.pivots[i] = gram.diagonal[model, a] + ridge
                    table.tolerances[i] = MARGIN * gram.tolerance[model, a]
                    table.products[i] = cross_products[model, natural(trial.transform), a]
                fill_matrix(gram, candidates, model, table, count, count + size)
                squares = noise.null_rss - eliminate(table, count, count + size)
                if math.isnan(squares):
                    break
                if not size:
                    for i in range(count):
                        table.pivots[i] /= candidates.odds[natural(items[i])] ** 2
                    trial.score = log_posterior(density, trial, table.pivots, squares)
                    break
                weigh_counts(density, trial, options.by_count)
                count = draw_block(
                    kinds, table, pool, options, squares, noise.floor, density.degrees_of_freedom, uniform(rng)
                )
                size = 0

            forth = math.nan  # The proposal density of the trial. `back` is that of the state, kept while it lasts.
            if move == INDEPENDENCE and trial.score > -math.inf:
                for side in range(int(not math.isnan(back)), 2):
                    one, its = (trial, items) if side else (state, changes)
                    forth = log_proposal(mixture, noises, n_transforms, kinds, rank, one, its, table.products)
                    back = back if side else forth
                log_ratio = back - forth
            for kind in range(KINDS * (move == BIRTH_OR_DEATH)):
                lent = int(trial.counts[kind] == 0) - int(state.counts[kind] == 0)
                log_ratio += lent * log_pseudo_prior(trial.sizes[kind], density.n_sizes[kind])
            accepted = trial.score > -math.inf and (
                move == BLOCK or math.log(uniform(rng)) < trial.score - state.score + log_ratio
            )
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
def _is_allowed(density: Density, kinds: Ints, trial: State, items: Ints, count: int, partial: bool) -> bool:
    """Count the trial's changes, and see that the prior allows its sizes and, unless it is `partial`, its counts."""
    loops_are_short()
    trial.n_changes, allowed = count, True
    for kind in range(KINDS):
        same = 0
        for i in range(count):
            same += kinds[natural(items[i])] == kind
        trial.counts[kind] = same
        if not 0 <= trial.sizes[kind] < density.n_sizes[kind]:
            trial.sizes[kind], allowed = 0, allowed and not same
        allowed &= partial or density.log_placement[kind, same] > -math.inf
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
