"""Whether the chains agree on what the tables will say: split R̂ and the effective sample size (Gelman et al., 2013).

The quantities are the scale, whether the number of knots exceeds each value, whether the log posterior exceeds its
median, and the number of knots in windows of five observations and of a tenth of the series. A chain that is stuck with
a knot in the wrong place shows in the windows.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.search.mcmc.state import States
from knotwise.model.terms.candidates import KNOT, Candidates

LEAST_ESS = 100
_LEAST_VARIANCE = 0.1
"""Quantities that vary less are left out: they are as good as constant, and their diagnostics are mostly noise."""
_NARROW_WINDOW = 5


class Diagnostics(NamedTuple):
    ess: float
    """The least over the quantities."""
    rhat: float
    """The largest."""

    @property
    def converged(self) -> bool:
        return self.ess >= LEAST_ESS and self.rhat <= 1.05


def diagnose(records: States, chains: int, candidates: Candidates, length: int) -> Diagnostics:
    """`records` has an even number from each chain, chain after chain. `length` is the number of observations."""
    (owners, _, changes), fields = records.listed(), records.fields
    places = np.where(candidates.kind[changes] == KNOT, candidates.nearest[changes], 2 * length + _NARROW_WINDOW)
    order, knots, scores = places.argsort(), fields["counts"][:, KNOT], fields["score"]
    windows = places[order].searchsorted(_windows(length))
    windows = windows[windows[:, 1] - windows[:, 0] > 0.5 * _LEAST_VARIANCE * records.size]
    exceeded = knots > np.arange(knots.min(), knots.max())[:, None]
    values = np.zeros((2 + len(exceeded) + len(windows), records.size))
    values[0], values[1] = fields["transform"], scores > np.sort(scores)[records.size // 2] + 1e-6
    values[2 : 2 + len(exceeded)] = exceeded
    _count_within(owners[order], windows, values[2 + len(exceeded) :])
    return Diagnostics(*worst_diagnostics(values.reshape(len(values), 2 * chains, -1)))


@lru_cache(maxsize=8)
def _windows(length: int) -> Ints:
    """Each one's first observation and the one after its last. They overlap by about half."""
    widths = _NARROW_WINDOW, max(length // 10, 2)
    return np.concatenate([np.arange(0, length, width // 2)[:, None] + [0, width] for width in widths])


@leaf
def _count_within(owners: Ints, windows: Ints, counts: Floats) -> None:
    for window in range(len(windows)):
        for i in range(windows[window, 0], windows[window, 1]):
            counts[window, owners[i]] += 1


@leaf
def worst_diagnostics(values: Floats) -> tuple[float, float]:
    """The least ESS and the largest R̂ in an array of shape (quantities, half-chains, records), which it spoils.

    The autocorrelations are summed in pairs for as long as they stay positive and fall (Geyer, 1992).
    """
    _, halves, length = values.shape
    least, largest = float(halves * length), 1.0
    for quantity in range(len(values)):
        series, origin, total, squares = values[quantity], values[quantity, 0, 0], 0.0, 0.0
        for half in range(halves):
            mean = 0.0
            for i in range(length):
                mean += series[half, i] / length
            for i in range(length):
                series[half, i] -= mean
            total, squares = total + mean - origin, squares + (mean - origin) ** 2
        spread = _autocovariance(series, 0)
        within, variance = spread * length / (length - 1), spread + (squares - total**2 / halves) / (halves - 1)
        if variance < _LEAST_VARIANCE:
            continue
        time, last = -1.0, math.inf
        for lag in range(0, length - 1, 2):
            pair = 2 - (2 * within - _autocovariance(series, lag) - _autocovariance(series, lag + 1)) / variance
            last = min(last, pair)
            if last <= 0:
                break
            time += 2 * last
        least = min(least, halves * length / max(time, 1.0))
        largest = max(largest, math.sqrt(variance / max(within, 1e-4 * variance)))
    return least, largest


@leaf
def _autocovariance(centred: Floats, lag: int) -> float:
    total = 0.0
    for half in range(len(centred)):
        early, late = centred[half], centred[half, natural(lag) :]
        for i in range(len(late)):
            total += early[i] * late[i]
    return total / centred.size
