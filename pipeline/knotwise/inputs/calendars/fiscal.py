"""Calendars whose periods are whole weeks: 4-4-5 and its variants, thirteen periods of four weeks, and their sums.

Their years have 52 weeks, and a 53rd whenever the next year would otherwise start before some fixed date.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.inputs.calendars.axis import DAY, YEAR, day_in_month, month_of

_PATTERNS = ((4, 4, 5) * 4, (4,) * 13, (13,) * 4, (12, 12, 12, 16), (52,))
"""The weeks in each period of an ordinary year, which may begin with any of them."""
_USUAL_ANCHORS = (-3, -6, 0)
"""The earliest start of a year, in days from the first of a month: after the given weekday that is nearest the end of
the month before, after the last such weekday, and on the month's first."""
_LEAST_YEARS_APART = 4.5
"""53rd weeks come five or six years apart."""
_YEARS_BEFORE, _YEARS_AFTER = 2, 100
_OPENING_WEEKDAYS = (3, 4)
"""Sunday and Monday, as days since 1970 modulo seven."""
_CLEAR_EVIDENCE = 3.0
"""A t statistic."""


class Fiscal(NamedTuple):
    per_year: int
    days: Ints
    """The date of each period, in days since 1970, from some years before the series to long after it."""
    first: int
    """The place in `days` of the series' first date, which is period 0."""
    is_closing: bool
    """Whether a period is dated by its last day, and not by its first."""
    is_settled: bool
    """Whether the dates show when the next 53rd week is due."""

    def days_of(self, periods: Floats) -> Ints:
        places = np.rint(periods).astype(np.int64) + self.first
        inside = places.clip(0, len(self.days) - 1)
        return np.asarray(self.days[inside] + 7 * np.rint((places - inside) * self._length / 7), np.int64)

    def periods_of(self, days: Floats) -> Floats:
        """The inverse, with fractions between the dates."""
        beyond = (days - days.clip(self.days[0], self.days[-1])) / self._length
        return np.asarray(np.interp(days, self.days, np.arange(len(self.days))) - self.first + beyond)

    def spans_of(self, periods: Floats) -> tuple[Ints, Ints]:
        """Each one's first day, and the next one's."""
        shift = int(self.is_closing)
        return self.days_of(periods - shift) + shift, self.days_of(periods - shift + 1) + shift

    def describe(self) -> str:
        dated = "last" if self.is_closing else "first"
        text = f"a fiscal calendar of {self.per_year} period(s) a year, in whole weeks and dated by their {dated} day"
        return text + ", and a future 53rd week may be misplaced" * (not self.is_settled)

    @property
    def _length(self) -> float:
        return YEAR / DAY / self.per_year


def find_fiscal(days: Ints, values: Floats) -> Fiscal | None:
    """For one series, whose increasing days all fall on one weekday."""
    is_closing = days[0] % 7 not in _OPENING_WEEKDAYS
    usual = _calendar(days.astype(np.int64).tobytes(), is_closing)
    if usual is None:
        return None
    # The weekday suggests which end of a period is dated. Sums over periods show it, by which lengths they follow.
    own, rival = (
        _follows_lengths(usual._replace(is_closing=each), days, values) for each in (is_closing, not is_closing)
    )
    return _calendar(days.astype(np.int64).tobytes(), not is_closing) if rival > max(own, _CLEAR_EVIDENCE) else usual


def _follows_lengths(fiscal: Fiscal, days: Ints, values: Floats) -> float:
    """The t statistic of the changes in value against those in length."""
    starts, ends = fiscal.spans_of(fiscal.periods_of(days.astype(np.float64)))
    longer, larger = np.diff(ends - starts), np.diff(values / max(np.abs(values).max(), 1e-300))
    larger -= larger.mean()
    if not (longer.any() and larger.any()):
        return 0.0
    correlation = longer @ larger / np.sqrt((longer @ longer) * (larger @ larger))
    return float(correlation * np.sqrt((len(longer) - 2) / max(1 - correlation**2, 1e-12)))


@lru_cache(maxsize=256)
def _calendar(packed: bytes, is_closing: bool) -> Fiscal | None:
    """The pattern that needs the fewest 53rd weeks; failing any, months that each start on a weekday of their own."""
    days = np.frombuffer(packed, np.int64)
    fits = [fit for pattern in _PATTERNS for fit in _fits(days, pattern)]
    if not fits:
        return _weekday_months(days, is_closing)
    weeks, periods, extra = min(fits, key=lambda fit: int(fit.extra[-1]))
    count = len(weeks)
    every = np.arange(-_YEARS_BEFORE * count, periods[-1] + _YEARS_AFTER * count)
    # Where the history keeps no rule, its last six years may; and where they do not, a year has 52 weeks.
    recent = periods > periods[-1] - 6 * count
    rule = _year_rule(days, periods, weeks, is_closing) or _year_rule(days[recent], periods[recent], weeks, is_closing)
    plain = days[0] + 7 * _weeks_before(every, weeks)
    ruled = np.zeros_like(every) if rule is None else (rule.days_of(every, weeks) - plain) // 7
    ruled += extra[-1] - ruled[periods[-1] - every[0]]
    least = np.append(-np.inf, extra)[np.searchsorted(periods, every, side="right")]
    most = np.append(extra, np.inf)[np.searchsorted(periods, every)]
    if rule is None or extra[0] != ruled[-every[0]]:
        least, most = np.maximum(least, 0), np.maximum(most, 0)
    dates = plain + 7 * ruled.clip(least, most).astype(np.int64)
    return Fiscal(count, dates, int(-every[0]), is_closing, is_settled=rule is not None and bool(extra[-1]))


class _Fit(NamedTuple):
    weeks: Ints
    """From each date to the next in an ordinary year, beginning with the series' first."""
    periods: Ints
    extra: Ints
    """The 53rd weeks before each date."""


def _fits(days: Ints, pattern: tuple[int, ...]) -> Iterator[_Fit]:
    periods = _periods(days, len(pattern))
    if periods is None:
        return
    for rotation in sorted({pattern[turn:] + pattern[:turn] for turn in range(len(pattern))}):
        weeks = np.array(rotation)
        extra = (days - days[0]) // 7 - _weeks_before(periods, weeks)
        # A 53rd week may lie anywhere in a gap, so two are as far apart as the ends of their gaps allow.
        gaps = np.repeat(np.arange(len(days) - 1), np.diff(extra).clip(min=0))
        apart = (periods[gaps[1:] + 1] - periods[gaps[:-1]]) / len(pattern)
        if (np.diff(extra) >= 0).all() and (apart >= _LEAST_YEARS_APART).all():
            yield _Fit(weeks, periods, extra)


def _periods(days: Ints, per_year: int) -> Ints | None:
    """Each date's period, if enough of them are neighbours. Few dates could fit a pattern by chance."""
    steps = np.rint(np.diff(days) * per_year / (YEAR / DAY)).astype(np.int64)
    singles = (steps == 1).sum()
    if steps.min() < 1 or singles < max(3, (0.75 if len(steps) < 12 else 0.25) * len(steps)):
        return None
    return np.append(0, steps.cumsum())


def _weeks_before(periods: Ints, weeks: Ints) -> Ints:
    years, within = np.divmod(periods, len(weeks))
    return np.asarray(52 * years + np.append(0, weeks.cumsum())[within])


class _Rule(NamedTuple):
    """Period `phase`, and each a whole year from it, is dated by the first `weekday` on or after its anchor."""

    phase: int
    month: int
    """Of that period's anchor, since 1970."""
    anchor: int
    """In days from the first of the month."""
    weekday: int

    def days_of(self, periods: Ints, weeks: Ints) -> Ints:
        years = (periods - self.phase) // len(weeks)
        starts = _on_or_after(day_in_month(self.month + 12 * years, 1) + self.anchor, self.weekday)
        return np.asarray(starts + 7 * _weeks_into_year(periods, self.phase, weeks))


def _weeks_into_year(periods: Ints, phase: int, weeks: Ints) -> Ints:
    return _weeks_before((periods - phase) % len(weeks), np.roll(weeks, -phase))


def _year_rule(days: Ints, periods: Ints, weeks: Ints, is_closing: bool) -> _Rule | None:
    """Of the rules that give these dates, a usual one whose year starts with the series, or else in January or
    February; and then the one that puts off the next 53rd week longest.
    """
    ranked = []
    ahead = periods[-1] + np.arange(7 * len(weeks))
    for phase in range(len(weeks)):
        starts, years = days - 7 * _weeks_into_year(periods, phase, weeks), (periods - phase) // len(weeks)
        month = int(month_of(starts[-1:] + 15)[0] - 12 * years[-1])
        for anchor, is_usual in _anchors(starts - day_in_month(month + 12 * years, 1), is_closing):
            rule = _Rule(phase, month, anchor, int(days[0] % 7))
            opens = (phase + is_closing) % len(weeks) == 0
            rank = is_usual, is_usual and opens, is_usual and month % 12 < 2
            ranked.append(((*rank, -int(rule.days_of(ahead, weeks).sum()) * (not any(rank[1:]))), rule))
    return max(ranked, key=lambda each: each[0])[1] if ranked else None


def _anchors(offsets: Ints, is_closing: bool) -> list[tuple[int, bool]]:
    """Those that all the offsets follow within a week: the usual ones, or else the middle one."""
    first, last = int(offsets.max()) - 6, int(offsets.min())
    usual = [(anchor - is_closing, True) for anchor in _USUAL_ANCHORS if first <= anchor - is_closing <= last]
    return usual or [((first + last) // 2, False)] * (first <= last)


def _weekday_months(days: Ints, is_closing: bool) -> Fiscal | None:
    """As in the broadcast calendar, whose months end on their last Sunday."""
    periods = _periods(days, 12)
    if periods is None:
        return None
    month = int(month_of(days[:1] + 10)[0])
    if not (anchors := _anchors(days - day_in_month(month + periods, 1), is_closing)):
        return None
    every = np.arange(-_YEARS_BEFORE * 12, periods[-1] + _YEARS_AFTER * 12)
    dates = _on_or_after(day_in_month(month + every, 1) + anchors[0][0], int(days[0] % 7))
    return Fiscal(12, dates, int(-every[0]), is_closing, is_settled=True)


def _on_or_after(days: Ints, weekday: int) -> Ints:
    return np.asarray(days + (weekday - days) % 7)
