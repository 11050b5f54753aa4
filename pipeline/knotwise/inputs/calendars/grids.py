"""Finding the grid of steps that each series' times lie on."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.inputs.calendars.axis import DAY, WEEK, Axis, look_like_years, month_bounds, month_of, weekday_number
from knotwise.inputs.calendars.steps import Step, Unit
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
    """The time of day of monthly and weekday steps."""
    regular: Bools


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
        clock = runs.first(wall) % DAY
        unit, counts, size, day, regular = _calendar_steps(ticks, wall, runs, step, sparse)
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
    return Grids(unit, origin.astype(np.float64), size, day, clock, regular | (runs.lengths < 2)), positions


def _calendar_steps(
    ticks: Ints, wall: Ints, runs: Runs, step: Step | None, sparse: bool
) -> tuple[Ints, Ints, Array, Ints, Bools]:
    """Tries the units from the coarsest down. Returns unit, each row's count of it, size, day and regular."""
    months, day, monthly = month_anchors(wall, runs)
    everywhere = np.ones(len(runs), bool)
    if step is not None:
        counts = {Unit.MONTH: months, Unit.WEEKDAY: weekday_number(wall // DAY), Unit.WALL: wall, Unit.ELAPSED: ticks}
        return np.full(len(runs), step.unit), counts[step.unit], np.full(len(runs), step.size), day, everywhere
    if (monthly | (runs.lengths == 0)).all():
        return np.full(len(runs), Unit.MONTH), months, runs.reduce(np.gcd, runs.gaps(months)), day, everywhere

    days = wall // DAY
    weekdays = weekday_number(days)
    by_wall, by_weekday = _lattice(wall, runs), _lattice(weekdays, runs)
    by_elapsed = by_wall if wall is ticks else _lattice(ticks, runs)
    advancing = runs.count(runs.gaps(wall) > 0) == runs.lengths - 1
    in_days = advancing & (by_wall.size % DAY == 0)
    skips_weekends = runs.all(weekdays != weekday_number(days - 1)) & (
        runs.last(weekdays) // 5 > runs.first(weekdays) // 5
    )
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
