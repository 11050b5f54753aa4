"""Whether a silence, of zeros or of missing rows, will end. The fit and the stop alerts share this one model.

A live series' silences are a two-state Markov chain with conjugate priors, so their lengths are beta-geometric
(Fader and Hardie, 2007). Against that stands a stop, with the prior weight of one silence in a series that had none.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

STOPPED = 0.9
"""From this probability on, a series that ends in structural zeros counts as stopped."""
_PRIOR_SILENCES = 0.5
_PRIOR_STAYS, _PRIOR_ENDS = 1, 3
"""With these, a series that never missed a step has probably stopped after three, and almost surely after seven."""
_ALIKE = 2
"""A silence is routine if so many others were at least half as long. Others say nothing of the routine."""
_FEW = 10
"""In a series that has been heard fewer times every silence is routine, the one that it began with too."""


class Silences(NamedTuple):
    """Each has an entry for each series."""

    number: Floats
    """That of its routine silences."""
    stays: Floats
    """Their steps beyond the first."""
    usual: Floats
    """The length of a silence that began at this time last year, or zero."""


def past_silences(owners: Ints, positions: Floats, steps_per_year: Floats) -> Silences:
    """From the positions at which each series was heard, in order. `steps_per_year` has an entry for each series."""
    n, heard = len(steps_per_year), np.bincount(owners, minlength=len(steps_per_year))
    lengths, first = np.rint(np.diff(positions)) - 1, np.ones(n)
    first[owners[::-1]] = positions[::-1]
    rows, last = np.flatnonzero((lengths > 0) & (np.diff(owners) == 0)), np.zeros(n)
    last[owners] = positions
    rows = rows[np.lexsort((lengths[rows], owners[rows]))]
    owner, length = owners[rows], lengths[rows]
    stop, peer = np.searchsorted(owner, owner, side="right"), np.zeros(n)
    is_peer = stop - np.arange(len(rows)) == _ALIKE + 1
    peer[owner[is_peer]] = length[is_peer]
    is_routine = (length <= np.maximum(2 * peer[owner], 1)) | (heard < _FEW)[owner]
    before = np.rint(first - 1).clip(0) * (heard < _FEW)

    year, usual = steps_per_year[owner], np.zeros(n)
    recurs = (np.abs(last[owner] - positions[rows] - year) <= 1 + length / 4) & (length < year)
    np.maximum.at(usual, owner[recurs], 1.25 * length[recurs] // 1)
    number, stays = (np.bincount(owner, is_routine * each, n).astype(np.float64) for each in (1.0, length - 1))
    return Silences(number + (before > 0), stays + np.maximum(before - 1, 0), usual)


def stop_probability(silent: Floats, past: Silences) -> Floats:
    """After so many silent steps. Those that the time of year explains do not count."""
    silent = silent - past.usual
    probability, rows = np.zeros(len(silent)), silent >= 1
    more, a, b = silent[rows] - 1, past.stays[rows] + _PRIOR_STAYS, past.number[rows] + _PRIOR_ENDS
    lasts = np.exp(_log_gamma(a + more) - _log_gamma(a) + _log_gamma(a + b) - _log_gamma(a + b + more))
    probability[rows] = 1 / (1 + lasts * (past.number[rows] + _PRIOR_SILENCES) / _PRIOR_SILENCES)
    return probability


def ending_probability(silent: float, count: float, stays: float) -> float:
    """That a live series, silent for so many steps, is heard at the next."""
    return (count + _PRIOR_ENDS) / (count + _PRIOR_ENDS + stays + _PRIOR_STAYS + max(silent - 1, 0))


def _log_gamma(numbers: Floats) -> Floats:
    return np.fromiter(map(math.lgamma, numbers.tolist()), float, len(numbers))
