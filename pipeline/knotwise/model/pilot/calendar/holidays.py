"""The columns of public holidays, and of other dates that stand out year after year.

Each has an effect on workdays, one on weekends, and one on the step to each side. Holidays also share one of each, so
that a holiday seen once is shrunk towards the others.
"""

import math

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.pilot.calendar.seasons import SATURDAY, Calendar, first_days, workdays
from knotwise.model.pilot.ridge import Block
from knotwise.model.terms.series import Dates, Holiday

_LEAST_SCORE, _LEAST_EACH, _MOST_SCORE, _MOST_COLUMNS = 4.5, 1.5, 5.0, 40
"""In standard deviations: a recurring date's evidence in all, in its median year, and the most that one year adds."""
_EASTER_DAYS = (-48, -47, -2, -1, 0, 1, 39, 50, 60)
"""Carnival, Easter itself, Ascension, Whit Monday and Corpus Christi."""
_FEAST_DAYS = np.arange(-35.0, 22.0, 3.5)
"""The knots of a feast's linear spline, in days from its first."""


def days_in_steps(holidays: tuple[Holiday, ...], dates: Dates, shift: int = 0) -> Floats:
    """Shape (holidays, steps): how many of each one's days fall in the step `shift` after each step, or on its day."""
    calendar = Calendar.of(dates.days)
    if dates.step >= 28:
        months = round(dates.step / 30.4)
        first = calendar.month // months * months + shift * months
        starts, stops = first_days(first), first_days(first + months)
    else:
        length = max(round(dates.step), 1)
        starts = calendar.day + shift * length
        stops = starts + length
    return np.array(
        [np.searchsorted(each.days, stops) - np.searchsorted(each.days, starts) for each in holidays], dtype=np.float64
    )


def holiday_blocks(holidays: tuple[Holiday, ...], dates: Dates, n: int) -> list[Block]:
    own, before, after = (days_in_steps(holidays, dates, shift) for shift in (0, 1, -1))
    if dates.step > 1:  # A holiday that is always in the same month, or week, is part of the season.
        moves = _moves(own[:, :n], dates)
        kinds = [own[moves], (before + after)[moves] if dates.step >= 28 else np.vstack([before[moves], after[moves]])]
        shared = [own[moves].sum(axis=0)]
    else:
        calendar, is_ordinary = Calendar.of(dates.days), ~own.any(axis=0)
        workday = workdays(dates)
        kinds = [own * workday, own * ~workday, np.vstack([before, after]) * is_ordinary]
        shared = [
            each.any(axis=0) for each in (*kinds[:2], before * is_ordinary * workday, after * is_ordinary * workday)
        ]
        friday = calendar.day - (calendar.weekday - SATURDAY + 1)
        every = np.concatenate([each.days for each in holidays])
        shared.append(~workday & is_ordinary & (np.isin(friday, every) | np.isin(friday + 3, every)))
    blocks = [columns[columns[:, :n].any(axis=1)] for columns in (np.array(shared, dtype=np.float64), *kinds)]
    return [Block("holidays", columns, is_effect=True, least_evidence=-math.inf) for columns in blocks if len(columns)]


def feast_blocks(holidays: tuple[Holiday, ...], dates: Dates, n: int) -> list[Block]:
    """The weeks around each feast that moves through the calendar year, such as Easter or the lunar new year."""
    blocks, taken = [], np.empty(0, np.int64)
    for holiday in sorted(holidays, key=lambda each: -len(each.days)):
        firsts = holiday.days[np.diff(holiday.days, prepend=-(10**6)) > 60]
        gaps, seen = np.diff(firsts), (firsts > dates.days[0]) & (firsts < dates.days[n - 1])
        moves = seen.sum() > 1 and 8 < np.abs(gaps - 365.25).max() < 35
        if dates.step > 7 or not moves or (np.abs(firsts[:, None] - taken) <= 7).any(axis=1).mean() > 0.5:
            continue
        middles = dates.days + max(dates.step - 1, 0) / 2
        offsets = middles - firsts[np.abs(middles[:, None] - firsts).argmin(axis=1)]
        knots = _FEAST_DAYS[:: 1 + (dates.step > 1)]
        columns = np.maximum(1 - np.abs(offsets - knots[:, None]) / (knots[1] - knots[0]), 0.0)
        blocks.append(Block("feast", columns, is_effect=True, least_evidence=4.0))
        taken = np.append(taken, firsts)
    return blocks


def _moves(counts: Floats, dates: Dates) -> Bools:
    if dates.step < 28:
        return np.asarray(counts.any(axis=1))
    month = Calendar.of(dates.days[: counts.shape[1]]).month % 12
    means = np.array([np.bincount(month, row, 12) for row in counts]) / np.maximum(np.bincount(month, minlength=12), 1)
    return np.asarray((counts != means[:, month]).any(axis=1))


def recurring_block(residuals: Floats, dates: Dates, is_known: Bools) -> Block | None:
    """Dates on which standardised residuals are large and alike in two years or more.

    A date is a day of a month, the first to last such weekday of a month, or a day counted from Easter.
    """
    calendar, n = Calendar.of(dates.days), len(residuals)
    days, owner = np.unique(calendar.day[:n], return_inverse=True)
    daily = np.clip(np.bincount(owner, residuals) / np.bincount(owner), -_MOST_SCORE, _MOST_SCORE)
    daily[owner[is_known[:n]]] = 0.0
    keys, every = _date_keys(Calendar.of(days)), _date_keys(calendar)
    counts = np.bincount(keys.ravel())
    columns: list[Bools] = []
    while len(columns) < _MOST_COLUMNS:
        scores = (
            np.abs(np.bincount(keys.ravel(), np.tile(daily, len(keys)))) / np.sqrt(np.maximum(counts, 1)) * (counts > 1)
        )
        scores[0] = 0.0
        key = int(scores.argmax())
        if scores[key] < _LEAST_SCORE:
            break
        found = (keys == key).any(axis=0)
        sizes = np.sort(daily[found] * np.sign(daily[found].sum()))
        if sizes[(len(sizes) - 1) // 2] > _LEAST_EACH:
            steps = (every == key).any(axis=0) & ~is_known
            worked = steps & workdays(dates)
            columns += [steps, worked] if 0 < worked.sum() < steps.sum() else [steps]
            daily[found] = 0.0
        counts[key] = 0
    if not columns:
        return None
    indicators = np.array(columns)
    return Block("dates", indicators - indicators[:, :n].mean(axis=1, keepdims=True))


def _date_keys(calendar: Calendar) -> Ints:
    """Shape (kinds, days): a number for each way of naming a day within its year; 0 where that way does not apply."""
    month, weekday, day = calendar.month % 12, calendar.weekday, calendar.day_of_month
    from_easter = calendar.day - easter(1970 + calendar.month // 12)
    fixed, nth = 1 + 31 * month + day, 400 + 35 * month + 5 * weekday + day // 7
    last = np.where(calendar.month_length - day <= 7, 900 + 7 * month + weekday, 0)
    return np.array([fixed, nth, last, np.where(np.isin(from_easter, _EASTER_DAYS), 1100 + from_easter, 0)])


def easter(years: Ints) -> Ints:
    """Western Easter Sunday in days since 1970, by the anonymous Gregorian computus (Meeus, 1991)."""
    golden, (century, year) = years % 19, np.divmod(years, 100)
    moon = (19 * golden + century - century // 4 - (century - (century + 8) // 25 + 1) // 3 + 15) % 30
    week = (32 + 2 * (century % 4) + 2 * (year // 4) - moon - year % 4) % 7
    after_equinox = moon + week - 7 * ((golden + 11 * moon + 22 * week) // 451)
    return np.asarray(first_days((years - 1970) * 12 + 2) + 21 + after_equinox)
