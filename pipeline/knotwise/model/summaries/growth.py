"""Growth between two levels, and where it can be quoted by the year.

Compounded, it is Joinpoint's average annual percent change (Clegg, Hankey, Tiwari, Feuer and Edwards 2009).
"""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.elementary import log1p

_SHORTEST_YEARS = 27 / 365.25
_STEEPEST = math.log(10)


@kernel
def measure_changes(start: Floats, end: Floats) -> Floats:
    """For levels of shape (stretches, draws): the change, the change in percent, and the log of their ratio.

    The last two are infinite, with the sign of the change, where they would need a level that is not positive.
    """
    measures = np.empty((3, len(start), start.shape[1]))
    for j in range(len(start)):
        for d in range(start.shape[1]):
            change, is_positive = end[j, d] - start[j, d], start[j, d] > 0
            share, beyond = change / start[j, d], math.copysign(math.inf, change)
            measures[0, j, d], measures[1, j, d] = change, 100 * share if is_positive else beyond
            measures[2, j, d] = log1p(share) if is_positive and share > -1 else beyond
    return measures


def annual_growth(log_growth: Floats, lengths: Floats, steps_per_year: float) -> Floats:
    """In percent, from the median and bounds of the log growth per step over stretches of so many steps.

    NaN where a yearly rate has no meaning: over less than four weeks, and where the median or a bound would multiply
    or divide the level by more than ten in a year. A fall that did go on for a year is kept, however steep.
    """
    return _annual_growth(np.ascontiguousarray(log_growth), lengths, float(steps_per_year))


@kernel
def _annual_growth(log_growth: Floats, lengths: Floats, steps_per_year: float) -> Floats:
    growth = np.empty(log_growth.shape)
    for j in range(len(lengths)):
        years = lengths[j] / steps_per_year
        lower, upper = steps_per_year * log_growth[1, j], steps_per_year * log_growth[2, j]
        floor = -math.inf if years > 0.99 else -_STEEPEST
        has_meaning = years >= _SHORTEST_YEARS and lower > floor and upper < _STEEPEST
        for row in range(len(growth)):
            growth[row, j] = 100 * math.expm1(steps_per_year * log_growth[row, j]) if has_meaning else math.nan
    return growth
