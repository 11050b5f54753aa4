"""The cheap proposals: the birth, death or shift of one change (Green, 1995), and new hyperparameters."""

import math

from knotwise.arrays import Ints
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.density import Density
from knotwise.model.search.mcmc.elimination import loops_are_short
from knotwise.model.search.mcmc.lottery import Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import State, insert
from knotwise.model.terms.candidates import KINDS
from knotwise.model.terms.priors import GRID_RATIO

_SIZE_DECAY = 0.55
_LOG_DECAY, _LOG_STOP = math.log(_SIZE_DECAY), math.log(1 - _SIZE_DECAY)
_GRID_STEP = 0.5 * math.log(GRID_RATIO)


@inlined
def propose_birth_or_death(places: Lottery, items: Ints, count: int, rng: Rng) -> tuple[int, float]:
    """Edits the `count` changes in `items`. Returns their new number, or −1, and the log of the Hastings ratio."""
    if uniform(rng) < 0.5:
        born = draw_ticket(places, rng)
        insert(items, count, born)
        return count + 1, -math.log((count + 1) * chance_of(places, born))
    if not count:
        return -1, 0.0
    return count - 1, math.log(count * chance_of(places, _remove(items, count, below(rng, count))))


@inlined
def propose_shift(kinds: Ints, members: Ints, rank: Ints, items: Ints, count: int, rng: Rng) -> int:
    """Move a change among the candidates of its kind, by a distance whose log is about uniform. It is symmetric."""
    old = _remove(items, count, below(rng, count))
    kind = kinds[old]
    places = rank[kind, len(kinds)]
    distance = int(math.exp(uniform(rng) * math.log(2 + places / 8)))
    place = rank[kind, old] + (distance if uniform(rng) < 0.5 else -distance)
    if not 0 <= place < places:
        return -1
    insert(items, count - 1, members[kind, place])
    return count


@inlined
def propose_kind(kinds: Ints, trial: State, items: Ints, count: int, rng: Rng) -> int:
    """Swap a change for the candidate beside it, such as an outlier for a jump at the same time. It is symmetric.

    The only change of its kind takes its g along, if it is the first of the other. A large g is seldom lent.
    """
    old = _remove(items, count, below(rng, count))
    new = old + (1 if uniform(rng) < 0.5 else -1)
    if not 0 <= new < len(kinds):
        return -1
    if kinds[new] != kinds[old]:
        is_last, is_first = trial.counts[kinds[old]] == 1, trial.counts[kinds[new]] == 0
        if is_last != is_first:
            return -1
        if is_first:
            trial.sizes[kinds[new]] = trial.sizes[kinds[old]]
    insert(items, count - 1, new)
    return count


@inlined
def _remove(items: Ints, count: int, row: int) -> int:
    loops_are_short()
    old = items[row]
    for i in range(row + 1, count):
        items[i - 1] = items[i]
    return int(old)


@inlined
def propose_noise(density: Density, noises: Lottery, trial: State, rng: Rng) -> float:
    """An error model and a scale from `noises`. Returns the log of the Hastings ratio.

    Under another model the same changes have another g, so each size goes a random part of the way there.
    """
    n_transforms, old, noise = density.noises.shape[1], trial.model, draw_ticket(noises, rng)
    ratio = chance_of(noises, old * n_transforms + trial.transform) / chance_of(noises, noise)
    trial.model, trial.transform = noise // n_transforms, noise % n_transforms
    for kind in range(KINDS):
        way = density.sizes[trial.model, kind, 0].log_root_ridge - density.sizes[old, kind, 0].log_root_ridge
        trial.sizes[kind] += round(uniform(rng) ** 2 * way / _GRID_STEP)
    return math.log(ratio)


@inlined
def propose_size(trial: State, kind: int, rng: Rng) -> None:
    """A symmetric random walk on one kind's grid."""
    trial.sizes[kind] += (1 + int(3 * uniform(rng) ** 3)) * (1 if uniform(rng) < 0.5 else -1)


@inlined
def lend_sizes(n_sizes: tuple[int, int, int], trial: State, rng: Rng) -> None:
    """Give each kind that has no change a g, for one move, from a geometric pseudo-prior (Carlin and Chib, 1995)."""
    for kind in range(KINDS):
        if not trial.counts[kind]:
            size, chance, beyond = 0, uniform(rng), _SIZE_DECAY
            while chance < beyond and size + 1 < n_sizes[kind]:
                size, beyond = size + 1, beyond * _SIZE_DECAY
            trial.sizes[kind] = size


@inlined
def log_pseudo_prior(size: int, n_sizes: int) -> float:
    return size * _LOG_DECAY + (size + 1 < n_sizes) * _LOG_STOP
