"""The way between modes: an independence proposal from a kernel density estimate (Warnes, 2001).

It copies a random one of some states seen earlier, the centres, and jitters it.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import finite_leaf, inlined
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.elimination import loops_are_short
from knotwise.model.search.mcmc.pools import Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import State, States
from knotwise.model.terms.candidates import KINDS, Candidates

_SAME_NOISE = 0.8
"""How often a proposal keeps its centre's error model and scale."""
_KIND_APART = 1e12
"""Between the coordinates of changes of different kinds, so that no jitter joins them."""
_NEIGHBOURS, _BANDWIDTH, _LEAST_BANDWIDTH = 1 / 16, 1.5, 0.25
"""A change's jitter goes with how far it is to that share of the centres' changes."""
_SIZE_RATE = 1.6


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


def fit_mixture(centres: States, candidates: Candidates, n_transforms: int) -> Mixture:
    centres = centres.take(centres.fields["n_changes"].argsort(kind="stable"))
    fields, (owners, slots, changes) = centres.fields, centres.listed()
    kinds, counts = candidates.kind[changes], fields["n_changes"]
    places = _KIND_APART * kinds + candidates.rank[kinds, changes]
    coordinates, rates = np.zeros((2, KINDS + counts[-1], centres.size))
    coordinates[:KINDS], rates[:KINDS] = fields["sizes"].T, _SIZE_RATE * (fields["counts"].T > 0)
    coordinates[KINDS + slots, owners] = places
    rates[KINDS + slots, owners] = 1 / _bandwidths(places, centres.size, len(candidates.kind))
    summary = np.empty((3, centres.size))
    summary[0] = np.log(np.tanh(rates / 2) + (rates == 0)).sum(axis=0)
    summary[1] = fields["model"] * n_transforms + fields["transform"]
    return Mixture(
        counts.copy(), counts.searchsorted(np.arange(centres.changes.shape[1] + 1)), coordinates, rates, summary
    )


def _bandwidths(places: Floats, n_centres: int, n_candidates: int) -> Floats:
    """For each change, from the distance to a near neighbour among all the centres' changes."""
    reach = max(int(_NEIGHBOURS * n_centres), 1)
    far = np.full(reach, np.inf)
    ordered = np.concatenate([-far, np.sort(places), far])
    ahead = ordered[ordered.searchsorted(places) + reach] - places
    behind = places - ordered[ordered.searchsorted(places, "right") - 1 - reach]
    return np.asarray(_LEAST_BANDWIDTH + _BANDWIDTH * np.minimum(np.minimum(ahead, behind), n_candidates / 100))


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
