"""The columns of a season that needs shrinkage: many harmonics, day types, the turn of the month and of the year."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.pilot.ridge import Block
from knotwise.model.terms.season import CYCLES, LEAST_EVIDENCE
from knotwise.model.terms.series import Dates

_MOST_HARMONICS, _LOW_HARMONICS, _MANY_CYCLES = 26, 3, 15
_FIRST_MONDAY, SATURDAY, SUNDAY = 4, 5, 6
_YEAR_END_DAYS = range(-12, 7)
"""From 20 December, counted from New Year's Day."""
_LEAST_MONTHS, _YEAR = 4, 365.25
_LEAST_CYCLES, _FINE_CYCLES = 1.4, 1.9
"""For a period's first harmonics, and for the rest."""


class Calendar(NamedTuple):
    """Of the observations and then the future steps."""

    day: Ints
    """Since 1970."""
    weekday: Ints
    month: Ints
    """Since 1970."""
    day_of_month: Ints
    """From 0."""
    month_length: Ints

    @classmethod
    def of(cls, days: Floats | Ints) -> "Calendar":
        return _calendar(np.floor(days + 1e-9).astype(np.int64).tobytes())


@lru_cache(maxsize=4)
def _calendar(days: bytes) -> Calendar:
    day = np.frombuffer(days, np.int64)
    month = day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    first = first_days(month)
    return Calendar(day, (day - _FIRST_MONDAY) % 7, month, day - first, first_days(month + 1) - first)


def workdays(dates: Dates) -> Bools:
    return Calendar.of(dates.days).weekday < SATURDAY if dates.is_workday is None else dates.is_workday


def phases_of(times: Floats, period: float) -> Ints:
    """Each step's place in the cycle, to the nearest of as many places as the period has steps."""
    return np.asarray(np.rint(times * (round(period) / period)).astype(np.int64) % round(period))


def cycles_seen(times: Floats, period: float) -> float:
    """The observations to each phase that has any. A long span with few observations shows no cycle."""
    return min(len(times) / np.count_nonzero(np.bincount(phases_of(times, period))), (np.ptp(times) + 1) / period)


def first_days(months: Ints) -> Ints:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def clock(positions: Floats, dates: Dates | None) -> Floats:
    """The steps that seasons count in. Below a day they follow the wall clock, through changes of daylight saving."""
    if dates is None or dates.step >= 1:
        return positions
    return np.asarray(np.round((dates.days - _FIRST_MONDAY) / dates.step, 6))


def harmonics(times: Floats, period: float, count: int, shorter: Sequence[float] = ()) -> tuple[Floats, Floats]:
    """The columns and the order of each, without those that a shorter period has."""
    orders = [
        k
        for k in range(1, min(count, math.floor(period / 2)) + 1)
        if not any(_is_whole(k * each / period) for each in shorter)
    ]
    turn = np.exp(2j * np.pi * (times / period % 1))
    waves = np.cumprod(np.broadcast_to(turn, (orders[-1], len(times))), axis=0)[np.array(orders) - 1]
    columns, each = np.concatenate([waves.real, waves.imag]), np.array(orders * 2, dtype=np.float64)
    distinct = np.abs(columns).max(axis=1) > 1e-6
    return columns[distinct], each[distinct]


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < 1e-9


def season_blocks(
    times: Floats, n: int, periods: Sequence[float], sure: Sequence[float], dates: Dates | None
) -> list[Block]:
    """Blocks for each period that the first `n` times show often enough, and for how the days of the week change it.

    The first harmonics of the `sure` ones need no evidence.
    """
    seen = {period: cycles_seen(times[:n], period) for period in periods if 2 <= period <= np.ptp(times[:n]) + 1}
    usable, blocks = sorted(period for period in seen if period in sure or seen[period] >= _LEAST_CYCLES), []
    for i, period in enumerate(usable):
        days = math.nan if dates is None else period * dates.step
        is_week_of_hours = i > 0 and math.isclose(days, 7) and math.isclose(period, 7 * usable[i - 1])
        columns, orders = harmonics(times, period, 3 if is_week_of_hours else _MOST_HARMONICS, usable[:i])
        needed = 0.5 + float(np.interp(seen[period], CYCLES, LEAST_EVIDENCE))
        # Over few cycles, the finer shape needs evidence of its own.
        low = (orders <= _LOW_HARMONICS) | (seen[period] > _MANY_CYCLES) | (period <= 4 * _LOW_HARMONICS)
        blocks.append(
            Block("season", columns[low], 1 / orders[low], False, -math.inf if period in sure else needed, period)
        )
        if seen[period] < _FINE_CYCLES:
            continue
        if not low.all():
            blocks.append(Block("season", columns[~low], 1 / orders[~low], least_evidence=needed + 0.5))
        if is_week_of_hours and dates is not None and dates.step <= 1:
            weekday, weekend = Calendar.of(dates.days).weekday, ~workdays(dates)
            daily, orders = harmonics(times, usable[i - 1], _MOST_HARMONICS // 2)
            daily, orders = np.vstack([np.ones(len(times)), daily]), np.append(1.0, orders)
            first = int(np.argmax(np.diff(np.bincount(weekday, weekend, 7)[np.r_[6, :7]])))  # Of the weekend.
            for share in (weekend, weekday == (first + 1) % 7, weekday == (first - 1) % 7):
                blocks.append(Block("season", daily * (share - share.mean()), 1 / orders))
    return blocks


def date_blocks(dates: Dates, n: int, is_holiday: Bools, has_season: bool) -> list[Block]:
    """What the calendar does that no period can hold. `n` is the number of observations."""
    calendar, blocks = Calendar.of(dates.days), []
    if dates.lengths is not None:
        return [Block("dates", np.log(dates.lengths / dates.lengths.mean())[None], least_evidence=0.0)]
    if 28 <= dates.step <= 92:
        return _month_blocks(calendar, round(dates.step / 30.4)) if has_season else []
    if dates.step > 1:
        return []
    days, is_workday = np.unique(calendar.day[:n]), workdays(dates)
    if len(days) > _LEAST_MONTHS * 20:
        from_end = calendar.month_length - calendar.day_of_month
        places = np.where(from_end <= 3, 31 - from_end, calendar.day_of_month)
        blocks.append(Block("dates", _centred(places == np.arange(31)[:, None], n), least_evidence=4.0))
    if np.ptp(days) > _YEAR + len(_YEAR_END_DAYS) and len(days) > _YEAR / 2:
        offsets = calendar.day - first_days((calendar.month + 1) // 12 * 12)
        each = (offsets == np.array(_YEAR_END_DAYS)[:, None]) & ~is_holiday
        between = (offsets >= -8) & (offsets <= 1) & ~is_holiday
        columns = np.vstack([each, each & is_workday, between, between & is_workday])
        blocks.append(Block("year end", _centred(columns, n), least_evidence=4.0))
    usual = np.bincount(calendar.weekday, is_workday, 7) > np.bincount(calendar.weekday, minlength=7) / 2
    if (made_up := is_workday & ~usual[calendar.weekday])[:n].any():
        blocks.append(Block("dates", _centred(made_up[None], n)))
    return blocks


def _month_blocks(calendar: Calendar, months: int) -> list[Block]:
    """The leap day and the number of working days, as in X-11's trading-day regression."""
    first = calendar.month // months * months
    starts, stops = (first_days(each).astype("datetime64[D]") for each in (first, first + months))
    length = (stops - starts).astype(np.float64)
    usual = np.bincount(first % 12, length)[first % 12] / np.bincount(first % 12)[first % 12]
    columns = length - usual, np.busday_count(starts, stops) - 5 / 7 * length
    return [Block("dates", column[None], least_evidence=6.0) for column in columns]


def _centred(indicators: Bools, n: int) -> Floats:
    """So that the trend stays the average level."""
    return np.asarray(indicators - indicators[:, :n].mean(axis=1, keepdims=True))
