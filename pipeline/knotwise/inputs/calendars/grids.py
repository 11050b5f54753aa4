"""Finding the grid of steps that each series' times lie on."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.inputs.calendars.axis import (
    DAY,
    WEEK,
    Axis,
    is_weekday,
    look_like_years,
    month_bounds,
    month_of,
    weekday_number,
)
from knotwise.inputs.calendars.fiscal import Fiscal, find_fiscal
from knotwise.inputs.calendars.steps import FISCAL_PARTS, Step, Unit
from knotwise.inputs.runs import Array, Runs, flagged

_LEAST_SHARE_OF_SINGLE_STEPS = 0.25
"""Any times lie on some fine grid. It is their own only if this share of neighbours are one step apart."""

NUMBER_TOLERANCE = 0.05
"""How far, in steps, a fractional time may be from its grid: enough for months as decimal years."""


class Grids(NamedTuple):
    """For each series: position p is `origin + (p - 1) * size`, counted in `unit`."""

    unit: Ints
    origin: Floats
    size: Floats
    day: Ints
    """The day of the month that monthly steps fall on; 31 for its end."""
    clock: Ints
    """The time of day of monthly, fiscal and weekday steps; less a day, where the week's work starts on Sunday."""
    regular: Bools
    fiscal: dict[int, Fiscal]
    """Of the series that are counted in `Unit.FISCAL`."""


class _Lattice(NamedTuple):
    size: Ints
    """The greatest common divisor of the gaps; zero for a single time."""
    dense: Bools


def _lattice(counts: Ints, runs: Runs) -> _Lattice:
    gaps = runs.gaps(counts)
    size = runs.reduce(np.gcd, gaps)
    singles = runs.count(gaps == runs.spread(size))
    return _Lattice(size, singles >= _LEAST_SHARE_OF_SINGLE_STEPS * (runs.lengths - 1))


def month_anchors(wall: Ints, runs: Runs) -> tuple[Ints, Ints, Bools]:
    """Each row's month; each series' day of the month, and whether all its times are on that day at one hour."""
    days = wall // DAY
    months = month_of(days)
    start, length = month_bounds(months)
    day = days - start + 1
    anchor = np.where(runs.all(day == length), 31, runs.reduce(np.maximum, day))
    on_anchor = (day == np.minimum(runs.spread(anchor), length)) & (runs.gaps(wall - days * DAY) == 0)
    return months, anchor, runs.all(on_anchor)


def find_grids(
    ticks: Array, wall: Array, runs: Runs, axis: Axis, step: Step | None, *, sparse: bool
) -> tuple[Grids, Floats]:
    """The grids, and each row's position. Times must increase within a series, and lie on `step` if it is given.

    With `sparse`, most steps may lack a row. A series with no grid is not `regular`, and is left to `space_freely`.
    """
    count = len(runs)
    day = clock = np.zeros(count, np.int64)
    if axis.is_calendar:
        unit, counts, size, day, regular = _calendar_steps(ticks, wall, runs, step, sparse)
        clock = runs.first(wall) % DAY
        if (unit == Unit.WEEKDAY).any():
            clock -= DAY * ((unit == Unit.WEEKDAY) & works_from_sunday(wall // DAY, runs))
    else:
        unit = np.where(look_like_years(runs.first(ticks), runs.last(ticks)), Unit.YEAR_NUMBER, Unit.NUMBER)
        counts = ticks
        if step is not None:
            size, regular = np.full(count, step.size), np.ones(count, bool)
            unit = np.maximum(unit, step.unit)
        elif axis.resolution:
            size, dense = _lattice(ticks, runs)
            regular = dense | sparse | (unit == Unit.YEAR_NUMBER)
        else:
            size, regular = _fractional_steps(ticks, runs)
    origin = runs.first(counts)
    size = np.where(size > 0, size, 1).astype(np.float64)
    positions = np.rint((counts - runs.spread(origin)) / runs.spread(size)) + 1
    return Grids(unit, origin.astype(np.float64), size, day, clock, regular | (runs.lengths < 2), {}), positions


def _calendar_steps(
    ticks: Ints, wall: Ints, runs: Runs, step: Step | None, sparse: bool
) -> tuple[Ints, Ints, Array, Ints, Bools]:
    """Tries the units from the coarsest down. Returns unit, each row's count of it, size, day and regular."""
    months, day, monthly = month_anchors(wall, runs)
    everywhere = np.ones(len(runs), bool)
    if step is not None:
        counts = {
            Unit.MONTH: months,
            Unit.WEEKDAY: weekday_number(_from_monday(wall, runs)),
            Unit.WALL: wall,
            Unit.ELAPSED: ticks,
        }
        return np.full(len(runs), step.unit), counts[step.unit], np.full(len(runs), step.size), day, everywhere
    if (monthly | (runs.lengths == 0)).all():
        return np.full(len(runs), Unit.MONTH), months, runs.reduce(np.gcd, runs.gaps(months)), day, everywhere

    days = _from_monday(wall, runs)
    weekdays = weekday_number(days)
    by_wall, by_weekday = _lattice(wall, runs), _lattice(weekdays, runs)
    by_elapsed = by_wall if wall is ticks else _lattice(ticks, runs)
    advancing = runs.count(runs.gaps(wall) > 0) == runs.lengths - 1
    in_days = advancing & (by_wall.size % DAY == 0)
    weekends = runs.last(weekdays) // 5 - runs.first(weekdays) // 5
    skips_weekends = runs.all(is_weekday(days)) & (weekends > works_from_sunday(wall // DAY, runs))
    candidates: tuple[tuple[Unit, Ints, Ints | int, Bools], ...] = (
        (Unit.MONTH, months, runs.reduce(np.gcd, runs.gaps(months)), monthly),
        (Unit.WEEKDAY, weekdays, 1, in_days & skips_weekends & by_weekday.dense & (by_weekday.size == 1)),
        (Unit.WALL, wall, by_wall.size, in_days & (by_wall.dense | sparse | (by_wall.size % WEEK == 0))),
        (Unit.ELAPSED, ticks, by_elapsed.size, by_elapsed.dense),
        (Unit.WALL, wall, by_wall.size, advancing & by_wall.dense),
    )
    units, row_counts, sizes, fits = zip(*candidates, strict=True)
    chosen = np.select([runs.spread(fit) for fit in fits], row_counts, ticks)
    return np.select(fits, units, Unit.ELAPSED), chosen, np.select(fits, sizes, 1), day, np.any(fits, axis=0)


def works_from_sunday(days: Ints, runs: Runs) -> Bools:
    """Whether each series has Sundays but no Friday or Saturday, which are the weekend in much of the Middle East."""
    return runs.all(is_weekday(days + 1)) & ~runs.all(is_weekday(days))


def _from_monday(wall: Ints, runs: Runs) -> Ints:
    """The days, moved so that each series' working week starts on Monday."""
    days = wall // DAY
    return np.asarray(days + runs.spread(works_from_sunday(days, runs)))


def count_fiscal_periods(grids: Grids, positions: Floats, wall: Ints, values: Floats, runs: Runs) -> None:
    """Gives a fiscal calendar, in place, to the series that keep one. They look weekly, but with no single steps."""
    is_weekly = (grids.unit == Unit.WALL) & (grids.size % WEEK == 0) & (runs.lengths > 3)
    if not is_weekly.any():
        return
    gaps = runs.gaps(wall)
    least = runs.reduce(np.minimum, np.where(gaps > 0, gaps, np.inf))
    for series in flagged(is_weekly & runs.all(gaps % WEEK == 0) & (least >= 4 * WEEK) & (least > grids.size)):
        rows = runs.rows(series)
        if (fiscal := find_fiscal(wall[rows] // DAY, values[rows])) is not None:
            grids.fiscal[series], grids.unit[series] = fiscal, Unit.FISCAL
            grids.origin[series], grids.size[series] = 0, FISCAL_PARTS / fiscal.per_year
            positions[rows] = np.rint(fiscal.periods_of((wall[rows] // DAY).astype(np.float64))) + 1


def _fractional_steps(ticks: Floats, runs: Runs) -> tuple[Floats, Bools]:
    gaps = runs.gaps(ticks)
    least = runs.reduce(np.minimum, np.where(gaps > 0, gaps, np.inf))
    single = (gaps > 0) & (gaps < 1.5 * runs.spread(least))
    singles = runs.count(single)
    with np.errstate(all="ignore"):
        steps = np.rint(gaps / runs.spread(runs.reduce(np.add, gaps * single) / singles))
        size = (runs.last(ticks) - runs.first(ticks)) / runs.reduce(np.add, steps)
        places = (ticks - runs.spread(runs.first(ticks))) / runs.spread(size)
        on_grid = (np.abs(places - np.rint(places)) <= NUMBER_TOLERANCE) & (runs.gaps(np.rint(places)) == steps)
    return size, runs.all(on_grid) & (singles >= _LEAST_SHARE_OF_SINGLE_STEPS * (runs.lengths - 1))


def space_freely(grids: Grids, positions: Floats, ticks: Array, runs: Runs, axis: Axis) -> None:
    """Gives each series that is not `regular` its median spacing as a step, in place."""
    for series in flagged(~grids.regular):
        own = ticks[runs.rows(series)]
        grids.origin[series], grids.size[series] = own[0], np.median(np.diff(own))
        if axis.is_calendar:
            grids.unit[series] = Unit.ELAPSED
        positions[runs.rows(series)] = (own - own[0]) / grids.size[series] + 1
