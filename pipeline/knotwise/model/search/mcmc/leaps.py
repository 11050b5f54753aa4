"""An independence proposal that replaces all the knots, the error model and the scale at once.

Three bends under independent noise and none under a random walk can explain a series equally well, with nothing likely
in between. So each small number of knots gets a rough map of where the chains have seen it, and a leap draws from one.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, MODEL, SIZE, TRANSFORM, Target, n_chosen
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.search.mcmc.steps import JOINING, LEAVING, Edit
from knotwise.model.search.mcmc.urns import Urns, draw_from, fill_urns
from knotwise.model.terms.candidates import KNOT, Candidates

_MOST_MAPPED = 16
_RARE, _EVEN_SHARE = 0.02, 0.04


class Maps(NamedTuple):
    counts: Urns
    """One, over the number of knots."""
    noises: Urns
    """For each count, over error models × scales."""
    sizes: Urns
    """For each count, over the knots' grid of g."""
    places: Urns
    """Over the knots' places. Urn k(k − 1)/2 + j is for the j-th of k knots."""


@kernel
def draw_maps(target: Target, states: Ints) -> Maps:
    candidates, n_transforms, most = target.candidates, target.evidence.null_rss.shape[1], 0
    visits = np.zeros(_MOST_MAPPED + 2)
    for state in states:
        visits[min(state[COUNT + KNOT], _MOST_MAPPED + 1)] += 1
    for count in range(_MOST_MAPPED + 1):
        most = count if visits[count] > _RARE * len(states) * (count > 1) else most
    counts, noises = np.empty((1, most + 1)), np.zeros((most + 1, target.evidence.null_rss.size))
    sizes = np.zeros((most + 1, target.prior.n_sizes[KNOT]))
    places = np.zeros((most * (most + 1) // 2, candidates.rank[KNOT, len(candidates.kind)]))
    for state in states:
        count = state[COUNT + KNOT]
        if count <= most:
            noises[count, state[MODEL] * n_transforms + state[TRANSFORM]] += 1
            sizes[count, state[SIZE + KNOT]] += 1
            for slot in range(CHOSEN, CHOSEN + n_chosen(state)):
                if candidates.kind[state[slot]] == KNOT:
                    places[_urn_of(candidates, state, state[slot]), candidates.rank[KNOT, state[slot]]] += 1
    for count in range(most + 1):  # Evened out, so that a mode which the chains have left can still be returned to.
        counts[0, count] = math.sqrt(visits[count])
    return Maps(fill_urns(counts), _blurred(noises, 0.0), _blurred(sizes, 0.4), _blurred(places, 0.2))


@inlined
def _urn_of(candidates: Candidates, state: Ints, knot: int) -> int:
    urn = state[COUNT + KNOT] * (state[COUNT + KNOT] - 1) // 2
    for slot in range(CHOSEN, CHOSEN + n_chosen(state)):
        urn += (state[slot] < knot) & (candidates.kind[state[slot]] == KNOT)
    return int(urn)


@kernel
def _blurred(visits: Floats, blur: float) -> Urns:
    """Each row is smoothed by an exponential kernel, `blur` times as wide as its standard deviation plus one."""
    weights, length = np.zeros(visits.shape), visits.shape[1]
    for row in range(len(visits)):
        seen, total, first, second = visits[row], 0.0, 0.0, 0.0
        for j in range(length):
            total, first, second = total + seen[j], first + j * seen[j], second + j * j * seen[j]
        if total == 0:
            continue
        spread = math.sqrt(max(second / total - (first / total) ** 2, 0.0))
        decay, forward, backward, mass = math.exp(-1 / (blur * (spread + 1) + 1e-9)), 0.0, 0.0, 0.0
        for j in range(length):
            forward = (decay * forward if forward > 1e-30 else 0.0) + seen[j]
            backward = decay * backward if backward > 1e-30 else 0.0
            weights[row, j] += forward
            weights[row, length - 1 - j] += backward
            mass, backward = mass + forward + backward, backward + seen[length - 1 - j]
        for j in range(length):
            weights[row, j] += _EVEN_SHARE * mass / length
    return fill_urns(weights)


@inlined
def leap(target: Target, maps: Maps, state: Ints, trial: Ints, lists: Ints, rng: Rng) -> Edit:
    """The jumps and outliers stay. `trial` gets the new hyperparameters."""
    candidates, n_transforms, old = target.candidates, target.evidence.null_rss.shape[1], state[COUNT + KNOT]
    if old >= maps.counts.probability.shape[1] or maps.counts.probability[0, old] == 0:
        return 0, 0, 0.0
    new = draw_from(maps.counts, 0, rng)
    noise = draw_from(maps.noises, new, rng)
    trial[MODEL], trial[TRANSFORM] = (noise >> 1, noise & 1) if n_transforms == 2 else (noise, 0)
    trial[SIZE + KNOT] = draw_from(maps.sizes, new, rng) if new else 0
    ratio = _density(maps, old, state, n_transforms) / _density(maps, new, trial, n_transforms)
    for j in range(new):
        urn = new * (new - 1) // 2 + j
        place = draw_from(maps.places, urn, rng)
        lists[JOINING, j], ratio = candidates.members[KNOT, place], ratio / maps.places.probability[urn, place]
        if j and lists[JOINING, j] <= lists[JOINING, j - 1]:
            return 0, 0, 0.0
    leaving = 0
    for row in range(n_chosen(state) - 1, -1, -1):
        a = state[CHOSEN + row]
        if candidates.kind[a] == KNOT:
            lists[LEAVING, leaving], leaving = row, leaving + 1
            ratio *= maps.places.probability[_urn_of(candidates, state, a), candidates.rank[KNOT, a]]
    return leaving, new, ratio


@inlined
def _density(maps: Maps, count: int, state: Ints, n_transforms: int) -> float:
    """Of all but the knots' places."""
    noise = maps.noises.probability[count, state[MODEL] * n_transforms + state[TRANSFORM]]
    size = maps.sizes.probability[count, state[SIZE + KNOT]] if count else 1.0
    return float(maps.counts.probability[0, count] * noise * size)
