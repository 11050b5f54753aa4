"""The map between times and positions."""

from collections.abc import Iterator

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.model import Time
from knotwise.inputs.calendars.axis import (
    DAY,
    EARLIEST,
    LATEST,
    YEAR,
    Axis,
    day_in_month,
    day_of_weekday_number,
    month_of,
    weekday_number,
)
from knotwise.inputs.calendars.fiscal import Fiscal
from knotwise.inputs.calendars.grids import NUMBER_TOLERANCE, Grids
from knotwise.inputs.calendars.steps import Unit, name_of, periods_of, units_per_year
from knotwise.inputs.layout import Layout, Period
from knotwise.inputs.panel import Rounding
from knotwise.inputs.runs import Array, Runs

_SLACK = 1e-9
"""A position this close to a step is on it, whichever way it is rounded."""
_FIRST_CLOSING_DAY = 25
"""A step of months that is dated this late in its month ends with that month. Any other starts with it."""


def ticks_at(grids: Grids, axis: Axis, series: Ints, positions: Floats, rounding: Rounding) -> tuple[Array, Bools]:
    """The tick of the step at each position, and whether it can be written."""
    unit, regular, size = grids.unit[series], grids.regular[series], grids.size[series]
    with np.errstate(all="ignore"):
        counts = grids.origin[series] + size * (np.where(regular, _round(positions, rounding), positions) - 1)
        if not axis.resolution:
            return counts, np.isfinite(counts)
        if not regular.all():
            whole = _round(counts / axis.resolution, rounding, slack=1e-3) * axis.resolution
            counts = np.where(regular, counts, whole)
        known = np.abs(counts) <= np.where(unit >= Unit.WEEKDAY, 1e7, 2.0**53)
    ticks = np.where(known, counts, 0).astype(np.int64)
    if not axis.is_calendar:
        return ticks, known

    if (rows := unit == Unit.MONTH).any():
        ticks[rows] = day_in_month(ticks[rows], grids.day[series[rows]]) * DAY + grids.clock[series[rows]]
    if (rows := unit == Unit.WEEKDAY).any():
        ticks[rows] = day_of_weekday_number(ticks[rows]) * DAY + grids.clock[series[rows]]
    for fiscal, own in _fiscal_rows(grids, series):
        ticks[own] = fiscal.days_of(ticks[own] / size[own]) * DAY + grids.clock[series[own]]
    known &= (ticks >= EARLIEST) & (ticks <= LATEST)
    if axis.zone and (rows := known & (unit != Unit.ELAPSED)).any():
        ticks[rows] = axis.from_wall(ticks[rows])
    return ticks, known


def positions_at(grids: Grids, axis: Axis, series: Ints, ticks: Array) -> Floats:
    """Where each tick falls in its series, between the steps if it is not on one."""
    counts = _counts(grids, series, ticks, axis.wall(ticks)) if axis.is_calendar else ticks
    positions: Floats = (counts - grids.origin[series]) / grids.size[series] + 1
    return positions


def _round(numbers: Floats, rounding: Rounding, slack: float = _SLACK) -> Floats:
    if rounding == "up":
        return np.ceil(numbers - slack)
    return np.floor(numbers + (0.5 if rounding == "nearest" else slack))


class GridCalendars:
    """The `Calendars` of a panel whose series each have a grid."""

    def __init__(self, grids: Grids, layout: Layout, runs: Runs, positions: Floats, ticks: Array, loose: Bools) -> None:
        """`loose` flags the series whose times are only near their grid: where observed, a step keeps its own time."""
        self._grids, self._layout, self._axis = grids, layout, Axis(layout.time_type)
        self._runs, self._positions, self._ticks, self._loose = runs, positions, ticks, loose
        steps = zip(grids.unit.tolist(), grids.size.tolist(), grids.regular.tolist(), runs.lengths > 1, strict=True)
        self.frequency: list[str | None] = [
            (name_of(unit, size) if regular else "irregular") if known else None for unit, size, regular, known in steps
        ]
        per_year = np.array([units_per_year(unit) for unit in Unit])[grids.unit] / grids.size
        self.steps_per_year: Floats = np.where(runs.lengths > 1, per_year, np.nan)

    def periods(self, series: int) -> tuple[float, ...]:
        if self.frequency[series] in (None, "irregular"):
            return ()
        return periods_of(int(self._grids.unit[series]), float(self._grids.size[series]))

    def times_at(self, series: Ints, positions: Floats, rounding: Rounding) -> pa.Array:
        return self._axis.times(*self._ticks_at(series, positions, rounding))

    def clocks_at(self, series: Ints, positions: Floats) -> Floats:
        ticks, known = self._ticks_at(series, positions, "nearest")
        clocks = self._axis.wall(ticks).astype(np.float64)
        if not known.all():
            series, positions, runs = series[~known], positions[~known], self._runs
            ahead = (positions - runs.last(self._positions)[series]) * self._step_lengths[series]
            clocks[~known] = self._axis.wall(runs.last(self._ticks))[series] + ahead
        return clocks

    def spans_at(self, series: Ints, positions: Floats) -> tuple[Floats, Floats]:
        grids = self._grids
        if not self._axis.is_calendar:
            return self._number_spans(series, positions)
        unit, size, starts = grids.unit[series], grids.size[series], self.clocks_at(series, positions)
        lengths = np.where(
            grids.regular[series] & (unit != Unit.WEEKDAY), size, np.minimum(self._step_lengths[series], DAY)
        )
        starts = np.where(lengths >= DAY, starts // DAY * DAY, starts)
        ends = starts + lengths
        if (rows := (unit == Unit.MONTH) & grids.regular[series]).any():
            months = (grids.origin[series] + size * (positions - 1))[rows].astype(np.int64)
            count = size[rows].astype(np.int64)
            months -= (count - 1) * (grids.day[series[rows]] >= _FIRST_CLOSING_DAY)
            starts[rows], ends[rows] = day_in_month(months, 1) * DAY, day_in_month(months + count, 1) * DAY
        for fiscal, own in _fiscal_rows(grids, series):
            first, after = fiscal.spans_of(grids.origin[series[own]] / size[own] + positions[own] - 1)
            starts[own], ends[own] = first * DAY, after * DAY
        return starts, ends

    def _number_spans(self, series: Ints, positions: Floats) -> tuple[Floats, Floats]:
        """Fractions are rounded when written, so their steps start a little early. An irregular time is a point."""
        size, ticks = self._grids.size[series], self._ticks_at(series, positions, "nearest")[0]
        slack = 0.0 if self._axis.resolution else NUMBER_TOLERANCE * size
        return ticks - slack, ticks + np.where(self._grids.regular[series], size - slack, slack + self._axis.resolution)

    @property
    def _step_lengths(self) -> Floats:
        """On average, in ticks."""
        return np.asarray(YEAR * self._grids.size / np.array([units_per_year(unit) for unit in Unit])[self._grids.unit])

    def _ticks_at(self, series: Ints, positions: Floats, rounding: Rounding) -> tuple[Array, Bools]:
        series, positions = np.asarray(series, np.int64), np.asarray(positions, np.float64)
        ticks, known = ticks_at(self._grids, self._axis, series, positions, rounding)
        if self._loose.any():
            rows = np.flatnonzero(self._loose[series] & known)
            # Complex numbers sort by their real part first, which makes one sorted key of series and position.
            observed = self._runs.series + 1j * self._positions
            wanted = series[rows] + 1j * _round(positions[rows], rounding)
            found = np.minimum(np.searchsorted(observed, wanted), len(observed) - 1)
            ticks[rows] = np.where(observed[found] == wanted, self._ticks[found], ticks[rows])
        return ticks, known & (self._runs.lengths[series] > 0)

    def position_of(self, time: Time) -> Floats:
        """A year, month or day stands for the first step within it: 1990 finds 31 December in a series of year ends."""
        read = self._layout.read_time(time)
        if not isinstance(read, Period):
            return self._positions_of(np.full(len(self._runs), read))
        start = pl.Series([read.start])
        positions = self._positions_of(self._calendar_counts(start))
        if read.length is None:
            return positions
        end = self._positions_of(self._calendar_counts(start.dt.offset_by(read.length)))
        return np.where(self._grids.regular & (np.ceil(positions) < end), np.ceil(positions), positions)

    def _positions_of(self, counts: Floats) -> Floats:
        positions = (counts - self._grids.origin) / self._grids.size + 1
        nearest = np.rint(positions)
        positions = np.where(np.abs(positions - nearest) < _SLACK, nearest, positions)
        return np.where(self._runs.lengths > 0, positions, np.nan)

    def _calendar_counts(self, moment: pl.Series) -> Floats:
        """One moment in each series' own unit."""
        wall = tick = moment.dt.epoch("ms").to_numpy()
        if moment[0].tzinfo is None:
            tick = self._axis.from_wall(wall)
        else:
            wall = self._axis.wall(tick)
        return _counts(self._grids, np.arange(len(self._runs)), tick, wall)


def _counts(grids: Grids, series: Ints, ticks: Array, wall: Array) -> Floats:
    """Each moment in its series' own unit."""
    days = (wall - grids.clock[series]) / DAY
    whole_days = np.floor(days).astype(np.int64)
    day = np.maximum(grids.day[series], 1)
    months = month_of(whole_days)
    months -= whole_days < day_in_month(months, day)
    weekdays = weekday_number(whole_days)
    in_months = _between(months, days, day_in_month(months, day), day_in_month(months + 1, day))
    in_weekdays = _between(weekdays, days, day_of_weekday_number(weekdays), day_of_weekday_number(weekdays + 1))
    unit = grids.unit[series]
    # Not `np.select`, which crashes on an empty array that polars owns.
    in_ticks = np.where(unit == Unit.WALL, wall, ticks)
    counts = np.where(unit == Unit.MONTH, in_months, np.where(unit == Unit.WEEKDAY, in_weekdays, in_ticks))
    for fiscal, own in _fiscal_rows(grids, series):
        counts[own] = fiscal.periods_of(days[own]) * grids.size[series[own]]
    return counts


def _fiscal_rows(grids: Grids, series: Ints) -> Iterator[tuple[Fiscal, Ints]]:
    """The calendar of each fiscal series, and its places in `series`."""
    if grids.fiscal:
        rows = np.flatnonzero(grids.unit[series] == Unit.FISCAL)
        rows = rows[np.argsort(series[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1) if len(rows) else ():
            yield grids.fiscal[int(series[own[0]])], own


def _between(counts: Ints, days: Floats, start: Ints, end: Ints) -> Floats:
    fractions: Floats = (days - start) / (end - start)
    return fractions + counts
