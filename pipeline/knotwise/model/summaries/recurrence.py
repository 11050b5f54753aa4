"""Whether a change comes every year, as a school term does. A smooth season cannot follow its sharp edges."""

import numpy as np

from knotwise.arrays import Floats

_YEARS = 2
_FEWEST_STEPS_A_YEAR = 50
"""With fewer, the season can take any shape."""
_LEEWAY = 10 / 365
"""The share of a year by which its dates may move."""
_ALIKE = 0.5


def recurs(positions: Floats, level: Floats, age: float, departure: float, steps_per_year: float) -> bool:
    """Whether the level moved that way, by at least half as much, over the same dates of each of the last two years.

    One year has to do where the series has no more. `level` has shape (observations, draws).
    """
    if not steps_per_year >= _FEWEST_STEPS_A_YEAR:
        return False
    leeway, moves = _LEEWAY * steps_per_year, []
    for year in range(1, _YEARS + 1):
        end = positions[-1] - year * steps_per_year
        rows = slice(*np.searchsorted(positions, [end - age - 1 - leeway, end + leeway]))
        places, path = positions[rows], level[rows].mean(axis=1)
        is_before, is_after = places <= end - age + leeway, places >= end - leeway
        if rows.start == 0 or not is_before.any() or not is_after.any():
            break
        year_on = np.searchsorted(positions, places[0] + steps_per_year).clip(max=len(positions) - 1)
        drift = (level[year_on].mean() - path[0]) / steps_per_year
        path = np.sign(departure) * (path - drift * places)
        moves.append((path - np.minimum.accumulate(np.where(is_before, path, np.inf)))[is_after].max())
    return bool(moves) and min(moves) >= _ALIKE * abs(departure)
