"""Spells: departures from the level's course that end. And, from a series' own spells, whether a new one will.

A spell is the temporary level shift of intervention analysis (Box and Tiao, 1975). It begins with a level shift, and
ends once the level is back, by a way that wandering would hardly take.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.medians import upper_median

_RETURNED, _SURPRISE = 0.2, 3.0
"""A departure has ended within this share of its peak. It must exceed so many of the level's usual moves."""
_PRIOR_DEPARTURES = 16.0
"""How many of the series' own departures the prior counts for."""
_POWER, _LARGE, _PATIENCE = 4, 0.35, (0.6, 3.0)


class Spell(NamedTuple):
    start: int
    stop: int
    departures: Floats


def find_spells(positions: Floats, level: Floats, shifts: Ints, lookback: int) -> list[Spell]:
    """One that outlasted the lookback had become the course, so its end is a change until that is as old."""
    n, spells = len(level), list[Spell]()
    if not len(shifts):
        return spells
    lag = max(n // 10, 1)
    slopes = (level[lag:] - level[:-lag]) / (positions[lag:] - positions[:-lag])
    for start in shifts.tolist():
        if spells and start <= spells[-1].stop:
            continue
        steady = level - positions * upper_median(slopes[: start - lag] if start > 3 * lag else slopes)
        departures = steady[start : start + max(n // 3, 2) + 1] - steady[start - 1]
        away = departures * np.sign(departures[0])
        peaks = np.maximum.accumulate(away)
        if not (length := int((away < _RETURNED * peaks).argmax())):
            continue
        if away[length - 1] - away[length] < peaks[length] / 2:  # A gradual return has some way still to go.
            rest = away[length : 2 * length]
            length += int((rest <= max(rest.min(), 0.0) + _RETURNED**2 * peaks[length]).argmax())
        stop, step = start + length, min(length, lag)
        moves = np.abs(np.delete(steady[step:] - steady[:-step], slice(max(start - step, 0), stop)))
        usual = upper_median(moves) / 0.6745 * np.sqrt(length / step) if len(moves) else np.inf
        is_news = positions[stop] - positions[start] > lookback > positions[-1] - positions[stop]
        has_ended = n - stop >= min(length, staying_steps(lookback) // 4)
        if has_ended and not is_news and peaks[length] > _SURPRISE * usual:
            spells.append(Spell(start, stop, departures[:length]))
    return spells


def staying_probability(values: Floats, age: int, size: float, lookback: int, share: float = math.nan) -> float:
    """That a departure of this size, which has held for the last `age` values, will go on.

    It is the share of the series' earlier ones that did, with a prior under which the odds grow as a power of the age.
    They grow more slowly if it is a small `share` of the level: many things move a series by a little for a week.
    """
    patience = 1.0 if math.isnan(share) else min(max(_LARGE / (abs(share) + 1e-9), _PATIENCE[0]), _PATIENCE[1])
    prior = 1 / (1 + ((1 + patience * lookback / 60) / age) ** _POWER)
    stayed, ended = count_precedents(values[:-age], age, size, staying_steps(lookback))
    return float((_PRIOR_DEPARTURES * prior + stayed) / (_PRIOR_DEPARTURES + stayed + ended))


def is_wild(values: Floats) -> bool:
    """Whether the last lies further above all the others than they reach."""
    return bool(values[-1] - values[:-1].max() > max(np.ptp(values[:-1]), values[:-1].max()))


def tamed(values: Floats) -> Floats:
    """A wild last value, cut to where it is still plainly an outlier but no longer sets the scale of all the rest."""
    if len(values) < 5 or not is_wild(values) or is_wild(values[:-1]):
        return values
    top = values[:-1].max()
    return np.append(values[:-1], min(values[-1], top + 3 * max(np.ptp(values[:-1]), top)))


def staying_steps(lookback: int) -> int:
    """For how long a level must stay off its course: two weeks, for days."""
    return max(round(lookback / 6.5), 2)


@kernel
def count_precedents(values: Floats, age: int, size: float, steps: int) -> tuple[int, int]:
    """Of the departures that were 0.7 as large through both halves of `age` steps, how many stayed and how many ended.

    A departure is from the mean of so many `steps` before it. It stayed if a third of it was left over as many after.
    """
    sums, half, stayed, ended = np.zeros(len(values) + 1), (age + 1) // 2, 0, 0
    for j in range(len(values)):
        sums[j + 1] = sums[j] + values[j] / size
    start = before = after = steps
    while start + age + after <= len(values):
        stop, usual = start + age, (sums[start] - sums[start - before]) / before
        early, late = (sums[start + half] - sums[start]) / half, (sums[stop] - sums[stop - half]) / half
        if min(early, late) - usual >= 0.7:
            has_stayed = (sums[stop + after] - sums[stop]) / after - usual >= (late - usual) / 3
            stayed, ended, start = stayed + has_stayed, ended + (not has_stayed), stop + after
        start += 1
    return stayed, ended
