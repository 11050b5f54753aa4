"""The closures of structural zeros that are part of a series' history: before a launch, in a closure, after a stop."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats

_FEWEST_STEPS = 3
_LEAST_SHARE = 0.01
_RECURRING = 3
"""This many closures are a routine, such as weekends, and only one that is twice as long as usual is a closure."""


class Closure(NamedTuple):
    start: float
    reopening: float
    """The next observation that is not a structural zero; infinite if the series has stopped."""


def find_closures(positions: Floats, closed: Floats, stopped: bool) -> list[Closure]:
    """A stop comes first, and then the longest. `closed` has the positions of the zeros, `positions` the others."""
    if not len(closed):
        return []
    following, first, counts = np.unique(positions.searchsorted(closed), return_index=True, return_counts=True)
    lengths = closed[first + counts - 1] - closed[first] + 1
    inner = lengths[(following > 0) & (following < len(positions))]
    usual = np.median(inner) if len(inner) >= _RECURRING else 0.0
    is_shown = (lengths >= _FEWEST_STEPS) & (lengths > 2 * usual)
    is_shown = (following == 0) | (is_shown & (lengths >= _LEAST_SHARE * (positions[-1] - positions[0])))
    is_last = following == len(positions)
    is_shown[is_last], importance = stopped, np.where(is_last, math.inf, lengths)
    reopenings = np.append(positions, math.inf)[following]
    return [Closure(closed.item(first[i]), reopenings.item(i)) for i in np.argsort(-importance) if is_shown[i]]
