"""Times as numbers. A tick is a millisecond since 1970 for dates and timestamps, and the number itself otherwise."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.inputs.runs import Array

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 1461 * DAY // 4
MONTH = YEAR // 12
FIRST_MONDAY = 4 * DAY

EARLIEST = -719_162 * DAY
LATEST = 2_932_897 * DAY - 1
"""The years 1 to 9999, which every reader of the tables can show."""


def _is_on_no_clock(ticks: Array) -> Bools:
    """Well outside those years, where polars may panic on a conversion between zones."""
    return np.asarray((ticks < EARLIEST - WEEK) | (ticks > LATEST + WEEK))


def without_unwritable(times: pl.Series) -> pl.Series:
    """Null for the dates and timestamps outside those years, which cannot be made text."""
    if times.dtype not in (pl.Date, pl.Datetime):
        return times
    ticks = times.cast(pl.Datetime("ms", getattr(times.dtype, "time_zone", None))).to_physical()
    return times.set(~ticks.is_between(EARLIEST, LATEST).fill_null(True), None)


def look_like_years(first: Array, last: Array) -> Bools:
    return np.asarray((first >= 1500) & (last <= 2500))


def month_of(days: Ints) -> Ints:
    """Months since January 1970."""
    return days.view("datetime64[D]").astype("datetime64[M]").view(np.int64)


def month_bounds(months: Ints) -> tuple[Ints, Ints]:
    """The first day of each month, and its number of days."""
    first, last = (months.min(), months.max()) if len(months) else (0, 0)
    if last - first > len(months):
        return _first_day(months), _first_day(months + 1) - _first_day(months)
    table, rows = _first_day(np.arange(first, last + 2)), months - first
    return table[rows], np.diff(table)[rows]


def _first_day(months: Ints) -> Ints:
    return months.view("datetime64[M]").astype("datetime64[D]").view(np.int64)


def day_in_month(months: Ints, day: Ints | int) -> Ints:
    """That day of each month, or the month's last if it is shorter."""
    start, length = month_bounds(months)
    return start + np.minimum(day, length) - 1


def weekday_number(days: Ints) -> Ints:
    """Counts Monday to Friday only; a weekend has its Friday's number."""
    weeks = (days - 4) // 7
    within: Ints = np.minimum(days - 4 - 7 * weeks, 4)
    return 5 * weeks + within


def is_weekday(days: Ints) -> Bools:
    return np.asarray((days - 4) % 7 < 5)


def day_of_weekday_number(numbers: Ints) -> Ints:
    return numbers + 2 * (numbers // 5) + 4


@dataclass(frozen=True)
class Axis:
    """Converts between a panel's time type and ticks."""

    time_type: pa.DataType

    @property
    def is_calendar(self) -> bool:
        return bool(pa.types.is_temporal(self.time_type))

    @property
    def zone(self) -> str | None:
        return getattr(self.time_type, "tz", None)

    @property
    def resolution(self) -> int:
        """The least distance between two times, in ticks; zero for fractional numbers."""
        return DAY if pa.types.is_date(self.time_type) else int(not pa.types.is_floating(self.time_type))

    def ticks(self, times: pl.Series) -> Array:
        ticks = times.to_physical().to_numpy()
        return ticks.astype(np.int64) * DAY if times.dtype == pl.Date else ticks

    def wall(self, ticks: Array) -> Array:
        """What a local clock shows at each tick. A placeholder far outside the calendar stays as it is."""
        if self.zone in (None, "UTC"):
            return ticks
        if (far := _is_on_no_clock(ticks)).any():
            return np.where(far, ticks, self.wall(np.where(far, 0, ticks)))
        return pl.Series(ticks).cast(pl.Datetime("ms", self.zone)).dt.replace_time_zone(None).to_physical().to_numpy()

    def from_wall(self, wall: Ints) -> Ints:
        """The first tick at which a local clock shows each time; an hour on, where the clock skips it."""
        if self.zone in (None, "UTC"):
            return wall
        if (far := _is_on_no_clock(wall)).any():
            return np.where(far, wall, self.from_wall(np.where(far, 0, wall)))
        exact, later = (
            pl.Series(shown)
            .cast(pl.Datetime("ms"))
            .dt.replace_time_zone(self.zone, ambiguous="earliest", non_existent="null")
            .to_physical()
            for shown in (wall, wall + HOUR)
        )
        return exact.fill_null(later).fill_null(pl.Series(wall)).to_numpy()

    def times(self, ticks: Ints | Floats, known: Bools | None = None) -> pa.Array:
        if pa.types.is_date(self.time_type):
            stored = (ticks // DAY).astype(np.int32)
        else:
            stored = np.ascontiguousarray(ticks, np.int64 if self.resolution else np.float64)
        validity = None if known is None or known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
        return pa.Array.from_buffers(self.time_type, len(stored), [validity, pa.py_buffer(stored)])

    def text(self, tick: float) -> str:
        if not self.is_calendar:
            return f"{tick:.15g}"
        shown = np.datetime64(int(self.wall(np.array([tick], np.int64))[0]), "ms")
        return str(np.datetime_as_string(shown, unit="auto")).replace("T", " ")

    def duration(self, ticks: float) -> str:
        if not self.is_calendar:
            return f"{ticks:.6g}"
        units = (("days", DAY), ("hours", HOUR), ("minutes", MINUTE), ("seconds", SECOND))
        name, size = next((unit for unit in units if ticks >= 2 * unit[1]), units[-1])
        return f"{ticks / size:.4g} {name}"
