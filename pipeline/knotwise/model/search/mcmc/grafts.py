"""A proposal that swaps all the changes in a window for those that some earlier state had there.

A bump can be two outliers, or two jumps and a knot, with nothing likely in between. Once the chains have seen both, a
graft goes from one to the other in a step. Its Hastings ratio is the number of donors that match the state inside the
window over the number that match the trial, and windows are matched by a sum of their candidates' random keys.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Ints
from knotwise.model.marginal.score import CHOSEN, COUNT, n_chosen
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.indices import natural
from knotwise.model.numerics.random_numbers import Rng, below, uniform
from knotwise.model.search.mcmc.steps import JOINING, LEAVING, Edit

Keys = NDArray[np.uint32]

_CELLS = 96
_NARROWEST, _WIDEST = 3, 90
_SCRAMBLER = 0x3D4D51CB


class Library(NamedTuple):
    donors: Ints
    """States."""
    cell: Ints
    """Of each candidate. Windows are runs of cells, which are narrow where the donors' changes crowd."""
    key: Keys
    """Of each candidate."""
    sums: Keys
    """Shape (cells + 1, donors): the sum of a donor's keys in all earlier cells."""
    settings: Keys
    """Shape (2, donors): zeros, then a key for the donor's hyperparameters."""


@kernel
def build_library(donors: Ints, n_candidates: int, rng: Rng) -> Library:
    cell, key = np.empty(n_candidates, np.int64), np.empty(n_candidates, np.uint32)
    sums, settings = np.zeros((_CELLS + 1, len(donors)), np.uint32), np.zeros((2, len(donors)), np.uint32)
    room, total, reached = np.zeros(n_candidates), 0.0, 0.0
    for donor in donors:
        for slot in range(CHOSEN, CHOSEN + n_chosen(donor)):
            room[donor[slot]] += 1
    for a in range(n_candidates):
        room[a] = math.sqrt(room[a]) + _CELLS / n_candidates
        total += room[a]
    for a in range(n_candidates):
        cell[a], key[a], reached = int(_CELLS * reached / total), below(rng, 2**32), reached + room[a]
    for d in range(len(donors)):
        settings[1, d] = _settings_key(donors[d])
        for slot in range(CHOSEN, CHOSEN + n_chosen(donors[d])):
            sums[cell[donors[d, slot]] + 1, d] += key[donors[d, slot]]
    for c in range(_CELLS):
        before, after = sums[c], sums[c + 1]
        for d in range(len(donors)):
            after[d] += before[d]
    return Library(donors, cell, key, sums, settings)


@inlined
def graft(library: Library, state: Ints, whole: bool, trial: Ints, lists: Ints, rng: Rng) -> Edit:
    """If `whole`, the hyperparameters count as part of the window, and `trial` gets the donor's."""
    width = int(_NARROWEST * math.exp(uniform(rng) * math.log(_WIDEST / _NARROWEST)))
    end = 1 + below(rng, _CELLS + width - 1)
    first, stop, d = max(end - width, 0), min(end, _CELLS), below(rng, len(library.donors))
    leaving, ours = _list_inside(library, state, first, stop, lists[LEAVING])
    before, after, settings = library.sums[first], library.sums[stop], library.settings[int(whole)]
    if ours == np.uint32(after[d] - before[d]):
        return 0, 0, 0.0
    ours, theirs = np.uint32(ours + _settings_key(state) * whole), np.uint32(after[d] - before[d] + settings[d])
    back, forth = np.int32(0), np.int32(0)
    for other in range(len(before)):
        inside = np.uint32(after[other] - before[other] + settings[other])
        back, forth = np.int32(back + np.int32(inside == ours)), np.int32(forth + np.int32(inside == theirs))
    if back == 0:
        return 0, 0, 0.0
    donor = library.donors[d]
    for i in range(COUNT * whole):
        trial[i] = donor[i]
    joining, _ = _list_inside(library, donor, first, stop, lists[JOINING])
    for i in range(joining):
        lists[JOINING, i] = donor[CHOSEN + lists[JOINING, i]]
    return leaving, joining, float(back / forth)


@inlined
def _list_inside(library: Library, state: Ints, first: int, stop: int, rows: Ints) -> tuple[int, np.uint32]:
    """List a state's rows in a window, the last first. Returns how many there are, and the sum of their keys."""
    count, total = 0, np.uint32(0)
    for row in range(n_chosen(state) - 1, -1, -1):
        a = natural(state[CHOSEN + row])
        inside = (first <= library.cell[a]) & (library.cell[a] < stop)
        rows[natural(count)], count, total = row, count + inside, np.uint32(total + library.key[a] * inside)
    return count, total


@inlined
def _settings_key(state: Ints) -> np.uint32:
    key = 0
    for i in range(COUNT):
        key = (key + state[i] + 1) * _SCRAMBLER & 0xFFFFFFFF
    return np.uint32(key)
