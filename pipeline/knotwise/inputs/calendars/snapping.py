"""Moving times onto a grid: one that they nearly keep, or the one that the config gives."""

import numpy as np

from knotwise.arrays import Bools, Ints
from knotwise.inputs.calendars.axis import (
    DAY,
    FIRST_MONDAY,
    HOUR,
    MINUTE,
    MONTH,
    SECOND,
    WEEK,
    Axis,
    day_in_month,
    day_of_weekday_number,
    month_of,
    weekday_number,
)
from knotwise.inputs.calendars.grids import month_anchors, works_from_sunday
from knotwise.inputs.calendars.steps import Step, Unit
from knotwise.inputs.runs import Array, Runs

_USUAL_STEPS = np.array(
    [n * SECOND for n in (1, 2, 5, 10, 15, 30)]
    + [n * MINUTE for n in (1, 2, 5, 10, 15, 20, 30)]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY, WEEK, 2 * WEEK]
)
_LEAST_TIMES = 6
_MEDIAN_SHIFT, GREATEST_SHIFT = 0.07, 0.3
"""In steps. These admit a month's last working day, a week moved by a holiday and a nightly job that runs late."""
NUMBER_SLACK = 0.05
"""How far, in steps, a fractional time may be from the given grid and still be on it."""


def shifts_to_nearby_grid(ticks: Ints, wall: Ints, resolution: int) -> Ints | None:
    """For one series: the small shifts that would make its times regular, if there are any."""
    if len(ticks) < _LEAST_TIMES:
        return None
    spacing = float(np.median(np.diff(ticks)))
    if spacing > 0.85 * MONTH:
        size, shifts = MONTH, _shifts_to_months(wall)
    else:
        size = int(_USUAL_STEPS[np.argmin(np.abs(np.log(_USUAL_STEPS / spacing)))])
        if size <= resolution or abs(spacing / size - 1) > 0.15:
            return None
        shifts = _shifts_to_multiples(wall if size >= DAY else ticks, size)
    distances = np.abs(shifts) / size
    apart = (np.diff(ticks + shifts) > size / 2).all()
    return shifts if apart and distances.max() <= GREATEST_SHIFT and np.median(distances) <= _MEDIAN_SHIFT else None


def _lower_median(numbers: Ints) -> int:
    return int(np.sort(numbers)[(len(numbers) - 1) // 2])


def _shifts_to_multiples(times: Ints, size: int) -> Ints:
    phases: Ints = (times - times[0] + size // 2) % size
    return _lower_median(phases) - phases


def _shifts_to_months(wall: Ints) -> Ints:
    days = wall // DAY
    usual_day = _lower_median(days - day_in_month(month_of(days), 1) + 1)
    clock = _lower_median(wall % DAY)
    options = [day_in_month(month_of(days + 15 - day), day) * DAY + clock - wall for day in (1, 31, usual_day)]
    return min(options, key=lambda shifts: float(np.abs(shifts).sum()))


def to_period_starts(ticks: Array, runs: Runs, axis: Axis, step: Step) -> Array:
    """Moves each time to the start of its period, except in series that are on such a grid already."""
    keeps = _is_on_grid(ticks, runs, axis, step)
    return ticks if keeps.all() else np.where(runs.spread(keeps), ticks, period_starts(ticks, axis, step))


def period_starts(ticks: Array, axis: Axis, step: Step) -> Array:
    if not axis.is_calendar:
        return np.asarray(np.floor(ticks / step.size + 1e-9) * step.size, ticks.dtype)
    size, wall = int(step.size), axis.wall(ticks)
    if step.unit == Unit.ELAPSED:
        return np.asarray(ticks - wall % size)
    if step.unit == Unit.MONTH:
        months = month_of(wall // DAY)
        starts = day_in_month(months - (months + 1970 * 12) % size, 1) * DAY
    elif step.unit == Unit.WEEKDAY:
        starts = _weekday_starts(wall)
    else:
        starts = wall - (wall - FIRST_MONDAY) % size
    return axis.from_wall(starts)


def _is_on_grid(ticks: Array, runs: Runs, axis: Axis, step: Step) -> Bools:
    if not axis.is_calendar:
        places = (ticks - runs.spread(runs.first(ticks))) / step.size
        is_near = np.abs(places - np.rint(places)) <= (0 if axis.resolution else NUMBER_SLACK)
        return runs.all(is_near & (runs.changes(np.rint(places)) == runs.changes(ticks)))
    size = int(step.size)
    if step.unit == Unit.ELAPSED:
        return runs.all(runs.gaps(ticks) % size == 0)
    wall = axis.wall(ticks)
    if step.unit == Unit.MONTH:
        months, _, anchored = month_anchors(wall, runs)
        return anchored & runs.all(runs.gaps(months) % size == 0)
    if step.unit == Unit.WEEKDAY:
        is_working = runs.all(wall - _weekday_starts(wall) < DAY) | works_from_sunday(wall // DAY, runs)
        return runs.all(runs.gaps(wall) % DAY == 0) & is_working
    return runs.all(runs.gaps(wall) % size == 0)


def _weekday_starts(wall: Ints) -> Ints:
    return day_of_weekday_number(weekday_number(wall // DAY)) * DAY
