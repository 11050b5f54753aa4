"""A time step: what it is counted in, its name, and the seasons that it suggests."""

import math
import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from knotwise.exceptions import ConfigError
from knotwise.inputs.calendars.axis import DAY, HOUR, MINUTE, MONTH, SECOND, WEEK, YEAR, Axis


class Unit(IntEnum):
    NUMBER = 0
    YEAR_NUMBER = 1
    ELAPSED = 2
    """Milliseconds that pass."""
    WALL = 3
    """Milliseconds on a local clock, so that every day has as many."""
    WEEKDAY = 4
    MONTH = 5
    FISCAL = 6
    """A part of a fiscal year, of which `FISCAL_PARTS` make the whole."""


FISCAL_PARTS = 12 * 13
FISCAL_NAMES = {13: "fiscal_4w", 12: "fiscal_month", 4: "fiscal_quarter", 1: "fiscal_year"}
"""By the periods in a year."""


_DURATIONS = {
    "y": (Unit.MONTH, 12),
    "mo": (Unit.MONTH, 1),
    "q": (Unit.MONTH, 3),
    "w": (Unit.WALL, WEEK),
    "d": (Unit.WALL, DAY),
    "h": (Unit.ELAPSED, HOUR),
    "m": (Unit.ELAPSED, MINUTE),
    "s": (Unit.ELAPSED, SECOND),
    "ms": (Unit.ELAPSED, 1),
}
_PER_YEAR = {
    Unit.NUMBER: math.nan,
    Unit.YEAR_NUMBER: 1,
    Unit.WEEKDAY: 5 * YEAR / WEEK,
    Unit.MONTH: YEAR / MONTH,
    Unit.FISCAL: FISCAL_PARTS,
}


class Step(NamedTuple):
    unit: Unit
    size: float


def given_step(frequency: str, axis: Axis) -> Step | None:
    """The step that `input.frequency` fixes, if it fixes one."""
    if frequency in ("auto", "irregular") or (frequency == "numeric" and not axis.is_calendar):
        return None
    step = None
    if duration := re.fullmatch(r"(\d+)([a-z]+)", frequency):
        unit, size = _DURATIONS[duration[2]]
        step = Step(unit, size * int(duration[1]))
    elif frequency == "weekday":
        step = Step(Unit.WEEKDAY, 1)

    if axis.is_calendar:
        if step is None:
            raise ConfigError(f'input.frequency is "{frequency}", but the times are dates; give a duration like "1d"')
        if step.unit == Unit.ELAPSED and step.size % axis.resolution:
            raise ConfigError(f'input.frequency is "{frequency}", but the times are whole days; give "1d" or more')
        return step
    if step is None:
        if axis.resolution and float(frequency) % 1:
            raise ConfigError(f"input.frequency is {frequency}, but the times are whole numbers; give a whole step")
        return Step(Unit.NUMBER, float(frequency))
    if step.unit == Unit.MONTH and not (axis.resolution and step.size % 12):
        return Step(Unit.YEAR_NUMBER, step.size / 12)
    raise ConfigError(
        f'input.frequency is "{frequency}", but the times are plain numbers; give the step as a number, '
        "or say how the numbers spell dates with input.time_format"
    )


@lru_cache(maxsize=1024)
def name_of(unit: int, size: float) -> str:
    if unit == Unit.NUMBER or (unit == Unit.YEAR_NUMBER and size % 1):
        return "numeric"
    if unit == Unit.YEAR_NUMBER:
        return f"{size:.0f}y"
    if unit == Unit.WEEKDAY:
        return "weekday"
    if unit == Unit.FISCAL:
        return FISCAL_NAMES[round(FISCAL_PARTS / size)]
    units = (Unit.WALL, Unit.ELAPSED) if unit == Unit.WALL else (unit,)
    return next(f"{size // per:.0f}{name}" for name, (of, per) in _DURATIONS.items() if of in units and not size % per)


def units_per_year(unit: Unit) -> float:
    return _PER_YEAR.get(unit, YEAR)


def periods_of(unit: int, size: float) -> tuple[float, ...]:
    """Those of the day, the week and the year that are two steps or more; below a day, without the year."""
    if unit in (Unit.NUMBER, Unit.YEAR_NUMBER):
        return ()
    if unit in (Unit.MONTH, Unit.FISCAL):
        cycles: tuple[float, ...] = (_PER_YEAR[Unit(unit)],)
    elif unit == Unit.WEEKDAY:
        cycles = (5, _PER_YEAR[Unit.WEEKDAY])
    else:
        cycles = (DAY, WEEK) if size < DAY else (WEEK, YEAR)
    return tuple(cycle / size for cycle in cycles if cycle >= 2 * size)
