"""The ways between modes, which both propose from states seen earlier: the centres.

The independence proposal is a kernel density estimate (Warnes, 2001): it copies a random centre and jitters it. The
crossover (Liang and Wong, 2000) copies only the centre's changes in a window, and so combines centres.
"""

import math
from typing import NamedTuple

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import finite_leaf, inlined
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.elimination import loops_are_short
from knotwise.model.search.mcmc.pools import POOL, Lottery, chance_of, draw_ticket
from knotwise.model.search.mcmc.state import State, States
from knotwise.model.terms.candidates import KINDS

SAME_NOISE = 0.8
"""How often a proposal keeps its centre's error model and scale."""
KIND_APART = 1e12
"""Between the coordinates of changes of different kinds, so that no jitter joins them."""
_DONORS = 64


class Mixture(NamedTuple):
    """A state's coordinates are its three sizes and then, for each change, its rank among its kind's candidates."""

    centres: States
    """In order of their number of changes."""
    bounds: Ints
    """The first centre with each number of changes."""
    coordinates: Floats
    rates: Floats
    """Both of shape (coordinates, centres). A jitter of k has the probability tanh(rate / 2) exp(−rate |k|)."""
    summary: Floats
    """Shape (3, centres): the log probability of no jitter at all; the number of the noise; scratch space."""


@inlined
def propose_independent(
    mixture: Mixture, noises: Lottery, n_transforms: int, members: Ints, rank: Ints, trial: State, items: Ints, rng: Rng
) -> int:
    """Puts the changes in `items` and returns their number, or −1 if they are out of order or of range."""
    loops_are_short()
    centre = below(rng, len(mixture.centres.fields))
    count, noise = mixture.centres.fields[centre].n_changes, int(mixture.summary[1, centre])
    if uniform(rng) > SAME_NOISE:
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
        kind = int(value / KIND_APART + 0.5)
        place = int(value - kind * KIND_APART)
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
        point[KINDS + i] = kinds[a] * KIND_APART + rank[natural(kinds[a]), a]
    noise, count = state.model * n_transforms + state.transform, state.n_changes
    start, stop, any_noise = (
        mixture.bounds[count],
        mixture.bounds[count + 1],
        (1 - SAME_NOISE) * chance_of(noises, noise),
    )
    if start == stop:
        return -math.inf
    return math.log(
        _sum_kernels(
            mixture.coordinates, mixture.rates, mixture.summary, start, stop, point[: KINDS + count], noise, any_noise
        )
    )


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
        total += density * (any_noise + (SAME_NOISE if own[centre] == noise else 0.0))
    return total


@inlined
def propose_crossover(
    centres: States, n_candidates: int, changes: Ints, count: int, items: Ints, rng: Rng
) -> tuple[int, float]:
    """Puts the changes in `items`. Returns their number, or −1, and the log of the Hastings ratio.

    The window and a sample of the centres are chosen without regard to the state. The ratio is then that of how many in
    the sample have the old changes in the window to how many have the new.
    """
    loops_are_short()
    total, lender = len(centres.fields), below(rng, len(centres.fields))
    anchor = centres.changes[lender, below(rng, centres.fields[lender].n_changes)]
    width = int(POOL * (1 + n_candidates / POOL) ** uniform(rng))
    start = anchor - below(rng, width)
    stride = (total + _DONORS - 1) // _DONORS
    offset = below(rng, stride)
    donors = (total - offset + stride - 1) // stride
    donor, new = offset + stride * below(rng, donors), 0
    theirs, their_count = centres.changes[donor], centres.fields[donor].n_changes
    old_key, new_key = _key(changes, count, start, width), _key(theirs, their_count, start, width)
    if old_key == new_key:
        return -1, 0.0
    for i in range(count + their_count + count):
        a = (
            changes[i]
            if i < count
            else theirs[i - count]
            if i < count + their_count
            else changes[i - count - their_count]
        )
        if (a >= start) + (a >= start + width) == (i >= count) + (i >= count + their_count):
            if new + 1 >= len(changes):
                return -1, 0.0
            items[new], new = a, new + 1
    back, forth = 0, 0
    for i in range(donors):
        other = natural(offset + stride * i)
        key = _key(centres.changes[other], centres.fields[other].n_changes, start, width)
        back, forth = back + (key == old_key), forth + (key == new_key)
    return new if back else -1, math.log(back / forth)


@inlined
def _key(changes: Ints, count: int, start: int, width: int) -> int:
    """A hash of the changes in a window."""
    loops_are_short()
    key = 0
    for i in range(count):
        key = key * 6364136223846793005 + changes[i] + 1 if start <= changes[i] < start + width else key
    return key
