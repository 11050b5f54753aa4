"""Whether the chains agree on what the tables will say: split R̂ and the effective sample size (Gelman et al., 2013).

The quantities are the scale, whether the number of knots exceeds each value, whether the log posterior exceeds its
median, and the number of knots in windows of five observations and of a tenth of the series. A chain that is stuck with
a knot in the wrong place shows in the windows.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import kernel, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.search.mcmc.elimination import loops_are_short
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
    scores = records.fields["score"].copy()
    scores.partition(records.size // 2)
    values = _quantities(records, candidates, length, scores.item(records.size // 2) + 1e-6)
    return Diagnostics(*worst_diagnostics(values.reshape(len(values), 2 * chains, -1)))


@kernel
def _quantities(records: States, candidates: Candidates, length: int, median: float) -> Floats:
    """Shape (quantities, records). Windows overlap by about half, and those that seldom hold a knot are left out."""
    loops_are_short()
    (fields, changes), before = records, np.zeros(length + 1, np.int64)
    fewest = most = fields[0].counts[KNOT]
    for row in range(len(fields)):
        fewest, most = min(fewest, fields[row].counts[KNOT]), max(most, fields[row].counts[KNOT])
        for i in range(fields[row].n_changes):
            before[candidates.nearest[changes[row, i]] + 1] += candidates.kind[changes[row, i]] == KNOT
    for j in range(length):
        before[j + 1] += before[j]
    widths, count = (_NARROW_WINDOW, max(length // 10, 2)), 2 + most - fewest
    quantity_of = np.zeros(2 * length, np.int64)  # By width and first observation.
    for size, width in enumerate(widths):
        for first in range(0, length, width // 2):
            if before[min(first + width, length)] - before[first] > 0.5 * _LEAST_VARIANCE * len(fields):
                quantity_of[size * length + first], count = count, count + 1

    values = np.zeros((count, len(fields)))
    for row in range(len(fields)):
        values[0, row], values[1, row] = fields[row].transform, fields[row].score > median
        for exceeded in range(fields[row].counts[KNOT] - fewest):
            values[2 + exceeded, row] = 1.0
        for i in range(fields[row].n_changes):
            j = candidates.nearest[changes[row, i]]
            for size, width in enumerate(widths):
                first = j - j % (width // 2)
                while candidates.kind[changes[row, i]] == KNOT and first >= max(j - width + 1, 0):
                    if quantity_of[size * length + first]:
                        values[quantity_of[size * length + first], row] += 1.0
                    first -= width // 2
    return values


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
