"""The way between modes: an independence proposal from a kernel density estimate (Warnes, 2001).

It copies a random one of some states seen earlier, the centres, and jitters it.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import finite_leaf, inlined, leaf
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.elimination import loops_are_short
from knotwise.model.search.mcmc.lottery import Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import State, States
from knotwise.model.terms.candidates import KINDS, Candidates

_SAME_NOISE = 0.8
"""How often a proposal keeps its centre's error model and scale."""
_KIND_APART = 1e12
"""Between the coordinates of changes of different kinds, so that no jitter joins them."""
_NEIGHBOURS, _BANDWIDTH, _LEAST_BANDWIDTH = 1 / 16, 1.5, 0.25
"""A change's jitter goes with how far it is to that share of the centres' changes."""
_SIZE_RATE = 1.6
_SIZE_PEAK = math.log(math.tanh(_SIZE_RATE / 2))


class Mixture(NamedTuple):
    """A state's coordinates are its three sizes and then, for each change, its rank among its kind's candidates."""

    n_changes: Ints
    """Of each centre, increasing."""
    bounds: Ints
    """The first centre with each number of changes."""
    coordinates: Floats
    rates: Floats
    """Both of shape (coordinates, centres). A jitter of k has the probability tanh(rate / 2) exp(−rate |k|)."""
    summary: Floats
    """Shape (3, centres): the log probability of no jitter at all; the number of the noise; scratch space."""


def fit_mixture(centres: States, visits: Ints, candidates: Candidates, n_transforms: int) -> Mixture:
    """`visits` is how many of the centres have each candidate."""
    counts, width = centres.fields["n_changes"], centres.changes.shape[1]
    order = counts.argsort(kind="stable")
    counts = counts.take(order)
    kernels, summary = np.zeros((2, KINDS + counts.item(-1), centres.size)), np.empty((3, centres.size))
    mixture = Mixture(counts, counts.searchsorted(np.arange(width + 1)), kernels[0], kernels[1], summary)
    jitters, reach = np.empty((3, len(visits))), max(int(_NEIGHBOURS * centres.size), 1)
    _choose_jitters(candidates, visits, reach, np.empty(centres.size * width + 2 * reach), jitters)
    _place_kernels(centres, order, jitters, n_transforms, mixture)
    return mixture


@leaf
def _choose_jitters(candidates: Candidates, visits: Ints, reach: int, ordered: Floats, jitters: Floats) -> None:
    """The coordinate, the rate and the log probability of no jitter, for each candidate that has been visited.

    The bandwidth goes with the distance to the `reach`-th neighbour among all the centres' changes.
    """
    loops_are_short()
    at = reach
    for kind in range(KINDS):
        for rank in range(candidates.rank[kind, len(visits)]):
            a = candidates.members[kind, rank]
            jitters[0, a], jitters[1, a] = _KIND_APART * kind + rank, at
            for _ in range(visits[a]):
                ordered[at], at = jitters[0, a], at + 1
    for i in range(reach):
        ordered[i], ordered[at + i] = -math.inf, math.inf
    for a in range(len(visits)):
        if visits[a]:
            place, first = jitters[0, a], int(jitters[1, a])
            nearest = min(ordered[first + reach] - place, place - ordered[first + visits[a] - 1 - reach])
            jitters[1, a] = 1 / (_LEAST_BANDWIDTH + _BANDWIDTH * min(nearest, len(visits) / 100))
            jitters[2, a] = math.log(math.tanh(jitters[1, a] / 2))


@leaf
def _place_kernels(centres: States, order: Ints, jitters: Floats, n_transforms: int, mixture: Mixture) -> None:
    loops_are_short()
    for centre in range(len(order)):
        state, peak = centres.fields[order[centre]], 0.0
        for kind in range(KINDS):
            mixture.coordinates[kind, centre] = state.sizes[kind]
            if state.counts[kind]:
                mixture.rates[kind, centre], peak = _SIZE_RATE, peak + _SIZE_PEAK
        for i in range(state.n_changes):
            a = centres.changes[order[centre], i]
            mixture.coordinates[KINDS + i, centre], mixture.rates[KINDS + i, centre] = jitters[0, a], jitters[1, a]
            peak += jitters[2, a]
        mixture.summary[0, centre], mixture.summary[1, centre] = peak, state.model * n_transforms + state.transform


@inlined
def propose_independent(
    mixture: Mixture, noises: Lottery, n_transforms: int, members: Ints, rank: Ints, trial: State, items: Ints, rng: Rng
) -> int:
    """Puts the changes in `items` and returns their number, or −1 if they are out of order or of range."""
    loops_are_short()
    centre = below(rng, len(mixture.n_changes))
    count, noise = mixture.n_changes[centre], int(mixture.summary[1, centre])
    if uniform(rng) > _SAME_NOISE:
        noise = draw_ticket(noises, rng)
    trial.model, trial.transform = noise // n_transforms, noise % n_transforms
    for i in range(KINDS + count):
        value, rate = mixture.coordinates[i, centre], mixture.rates[i, centre]
        if rate:
            step = int(-math.log(0.5 * uniform(rng) * (1 + math.exp(-rate))) / rate)
            value += step if uniform(rng) < 0.5 else -step
        if i < KINDS:
            trial.sizes[i] = int(value)
            continue
        kind = int(value / _KIND_APART + 0.5)
        place = int(value - kind * _KIND_APART)
        if not 0 <= place < rank[kind, rank.shape[1] - 1] or (
            i > KINDS and members[kind, place] <= items[i - KINDS - 1]
        ):
            return -1
        items[i - KINDS] = members[kind, place]
    return int(count)


@inlined
def log_proposal(
    mixture: Mixture,
    noises: Lottery,
    n_transforms: int,
    kinds: Ints,
    rank: Ints,
    state: State,
    changes: Ints,
    point: Floats,
) -> float:
    """The log probability of proposing a state, up to a constant. `point` is scratch space."""
    loops_are_short()
    for kind in range(KINDS):
        point[kind] = state.sizes[kind]
    for i in range(state.n_changes):
        a = natural(changes[i])
        point[KINDS + i] = kinds[a] * _KIND_APART + rank[natural(kinds[a]), a]
    noise, count = state.model * n_transforms + state.transform, state.n_changes
    start, stop = mixture.bounds[count], mixture.bounds[count + 1]
    any_noise = (1 - _SAME_NOISE) * chance_of(noises, noise)
    if start == stop:
        return -math.inf
    kernels, own = (mixture.coordinates, mixture.rates, mixture.summary), point[: KINDS + count]
    return math.log(_sum_kernels(*kernels, start, stop, own, noise, any_noise))


@finite_leaf
def _sum_kernels(
    coordinates: Floats,
    rates: Floats,
    summary: Floats,
    start: int,
    stop: int,
    point: Floats,
    noise: int,
    any_noise: float,
) -> float:
    peaks, own, exponents, total = summary[0, start:stop], summary[1, start:stop], summary[2, start:stop], 0.0
    for i in range(len(point)):
        at, rate, value = coordinates[i, start:stop], rates[i, start:stop], point[i]
        for centre in range(len(at)):
            exponents[centre] = (exponents[centre] if i else 0.0) - rate[centre] * abs(at[centre] - value)
    for centre in range(len(own)):
        density = exp(max(peaks[centre] + exponents[centre], -300.0))
        total += density * (any_noise + (_SAME_NOISE if own[centre] == noise else 0.0))
    return total
