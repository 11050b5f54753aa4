"""The last touches to each step's distribution: its centre, and its tails.

All draws are on the likeliest scale. As that is uncertain, each scale's tails are bent towards the other's.
"""

import math

from knotwise.arrays import Floats
from knotwise.model.forecast.constants import SKEW, TRUSTED_SIGMAS
from knotwise.model.forecast.history import History
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.elementary import log1p
from knotwise.model.numerics.quantiles import MEDIAN


@leaf
def reshape_paths(values: Floats, quartiles: Floats, expected: Floats, sigma: Floats, history: History) -> None:
    """Move each step's median towards what is expected, with the fit's season, and bend the tails. The order is kept.

    The move is no longer than the way to the nearer quartile. Paths that fall into two groups, as after a last value
    that may be a jump or an outlier, have their mean in between, and the interval must go on holding both.
    """
    transform, n, highest, noise = history.transform, len(history.values), -math.inf, 0.0
    for j in range(n):
        highest = max(highest, history.values[j])
    for d in range(len(sigma)):
        noise += sigma[d] * (1 / len(sigma))
    for h in range(len(values)):
        row, median = values[h], quartiles[MEDIAN, h]
        limit = min(median - quartiles[MEDIAN + 1, h], quartiles[MEDIAN + 2, h] - median)
        move = min(max(expected[h] + history.season[n + h] - median, -limit), limit)
        for d in range(len(row)):
            row[d] += move
        centre = median + move
        if transform.is_log:
            _follow_tangent(row, max(centre + TRUSTED_SIGMAS * noise, highest), transform.unit)
        elif history.logs_in_question:
            _stretch_rises(row, centre, max(centre + transform.origin / transform.unit, noise))


@inlined
def _follow_tangent(logs: Floats, ceiling: float, unit: float) -> None:
    """Above the ceiling the value follows the exponential's tangent, so it has a mean wherever its log has."""
    for d in range(len(logs)):
        logs[d] = min(logs[d], ceiling) + log1p(unit * max(logs[d] - ceiling, 0.0)) * (1 / unit)


@inlined
def _stretch_rises(values: Floats, centre: float, size: float) -> None:
    for d in range(len(values)):
        rise = max(values[d] - centre, 0.0)
        values[d] += SKEW * rise**2 / (size + rise)
