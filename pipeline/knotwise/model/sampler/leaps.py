"""An independence proposal that replaces all the knots, the error model and the scale at once.

Three bends under independent noise and none under a random walk can explain a series equally well, with nothing likely
in between. So each small number of knots gets a rough map of where the chains have seen it, and a leap draws from one.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import KNOT, Candidates
from knotwise.model.compiler import inlined, kernel
from knotwise.model.score import CHOSEN, COUNT, MODEL, SCALE, SIZE, Target, n_chosen
from knotwise.model.stream import Stream, uniform

MOST_MAPPED = 8
_EVEN_SHARE = 0.04


class Maps(NamedTuple):
    """Tallies while they are learnt; in a proposal, cumulative probabilities along the last axis."""

    counts: Floats
    """Shape (1, counts)."""
    settings: Floats
    """For each count, over error models × scales."""
    sizes: Floats
    """For each count, over the knots' grid of g."""
    places: Floats
    """Over the knots' places. Row k(k − 1)/2 + j is the j-th of k knots."""


def blank_maps(target: Target) -> Maps:
    most = min(int(target.prior.most[KNOT]), MOST_MAPPED)
    return Maps(
        np.zeros((1, most + 1)),
        np.zeros((most + 1, target.evidence.total.size)),
        np.zeros((most + 1, target.prior.n_sizes[KNOT])),
        np.zeros((most * (most + 1) // 2, target.candidates.rank[KNOT, -1])),
    )


@inlined
def _map_row(candidates: Candidates, state: Ints, chosen: int) -> int:
    row = state[COUNT + KNOT] * (state[COUNT + KNOT] - 1) // 2
    for i in range(n_chosen(state)):
        row += state[CHOSEN + i] < chosen and candidates.kind[state[CHOSEN + i]] == KNOT
    return int(row)


@kernel
def note_visits(tallies: Maps, candidates: Candidates, states: Ints, n_scales: int) -> None:
    for state in states:
        count = state[COUNT + KNOT]
        if count < len(tallies.sizes):
            tallies.counts[0, count] += 1
            tallies.settings[count, state[MODEL] * n_scales + state[SCALE]] += 1
            tallies.sizes[count, state[SIZE + KNOT]] += 1
            for i in range(n_chosen(state)):
                chosen = state[CHOSEN + i]
                if candidates.kind[chosen] == KNOT:
                    tallies.places[_map_row(candidates, state, chosen), candidates.rank[KNOT, chosen]] += 1


def draw_maps(tallies: Maps) -> Maps:
    """Counts are evened out, so that a mode which the chains have left can still be returned to."""
    return Maps(
        _cumulative(np.sqrt(tallies.counts), 0.0, 0.0),
        _cumulative(tallies.settings, 0.0, _EVEN_SHARE),
        _cumulative(tallies.sizes, 0.4, _EVEN_SHARE),
        _cumulative(tallies.places, 0.2, _EVEN_SHARE),
    )


@kernel
def _cumulative(tallies: Floats, blur: float, even_share: float) -> Floats:
    """Each row is first smoothed by an exponential kernel, `blur` times as wide as its standard deviation plus one."""
    cumulative, length = np.zeros(tallies.shape), tallies.shape[1]
    for row in range(len(tallies)):
        total, first, second = 1e-300, 0.0, 0.0
        for j in range(length):
            total, first, second = (
                total + tallies[row, j],
                first + j * tallies[row, j],
                second + j * j * tallies[row, j],
            )
        spread = math.sqrt(max(second / total - (first / total) ** 2, 0.0))
        decay, forward, backward, mass = math.exp(-1 / (blur * (spread + 1) + 1e-9)), 0.0, 0.0, 1e-300
        for j in range(length):
            forward = (decay * forward if forward > 1e-30 else 0.0) + tallies[row, j]
            backward = decay * backward if backward > 1e-30 else 0.0
            cumulative[row, j] += forward
            cumulative[row, length - 1 - j] += backward
            mass, backward = mass + forward + backward, backward + tallies[row, length - 1 - j]
        reached = 0.0
        for j in range(length):
            reached += (1 - even_share) * cumulative[row, j] / mass + even_share / length
            cumulative[row, j] = reached
    return cumulative


@inlined
def _draw(cumulative: Floats, row: int, stream: Stream) -> int:
    chance, low, high = uniform(stream), 0, cumulative.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cumulative[row, middle] < chance else (low, middle)
    return low


@inlined
def _chance(cumulative: Floats, row: int, j: int) -> float:
    """Of `_draw`, which gives the last place whatever is left over."""
    return float((cumulative[row, j] if j + 1 < cumulative.shape[1] else 1.0) - (cumulative[row, j - 1] if j else 0.0))


@inlined
def _density(maps: Maps, candidates: Candidates, state: Ints, n_scales: int) -> float:
    count = state[COUNT + KNOT]
    density = _chance(maps.counts, 0, count) * _chance(maps.settings, count, state[MODEL] * n_scales + state[SCALE])
    density *= _chance(maps.sizes, count, state[SIZE + KNOT]) if count else 1.0
    for i in range(n_chosen(state)):
        chosen = state[CHOSEN + i]
        if candidates.kind[chosen] == KNOT:
            density *= _chance(maps.places, _map_row(candidates, state, chosen), candidates.rank[KNOT, chosen])
    return density


@inlined
def leap(target: Target, maps: Maps, state: Ints, trial: Ints, stream: Stream) -> float:
    """Fill `trial`, keeping the state's jumps and outliers, and return the Hastings ratio."""
    candidates, n_scales = target.candidates, target.evidence.total.shape[1]
    if state[COUNT + KNOT] >= len(maps.sizes):
        return 0.0
    for i in range(CHOSEN):
        trial[i] = state[i]
    trial[COUNT + KNOT] = count = _draw(maps.counts, 0, stream)
    trial[MODEL], trial[SCALE] = divmod(_draw(maps.settings, count, stream), n_scales)
    trial[SIZE + KNOT] = _draw(maps.sizes, count, stream) if count else 0
    for j in range(count):
        trial[CHOSEN + j] = candidates.members[KNOT, _draw(maps.places, count * (count - 1) // 2 + j, stream)]
        if j and trial[CHOSEN + j] <= trial[CHOSEN + j - 1]:
            return 0.0
    for i in range(n_chosen(state)):
        if candidates.kind[state[CHOSEN + i]] != KNOT:
            trial[CHOSEN + count], count = state[CHOSEN + i], count + 1
    return _density(maps, candidates, state, n_scales) / _density(maps, candidates, trial, n_scales)
