"""Numbering weeks, months, quarters and years. A clock is a tick of the local clock."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.config.history import PeriodSettings, PeriodUnit
from knotwise.inputs.calendars.axis import DAY, FIRST_MONDAY, LATEST, WEEK, Axis, day_in_month, month_of
from knotwise.inputs.selecting.file import clock_ticks

PER_YEAR: dict[PeriodUnit, int] = {"week": 52, "month": 12, "quarter": 4, "year": 1}


class Calendar(NamedTuple):
    """Where the times are whole years, each stands for its 1 January."""

    axis: Axis
    year_start: int

    @classmethod
    def of(cls, time_type: pa.DataType, settings: PeriodSettings) -> "Calendar":
        axis = Axis(time_type)
        return cls(axis, settings.year_start if axis.is_calendar else 1)

    def clocks(self, times: pa.Array | pa.ChunkedArray) -> Floats:
        return self.from_ticks(clock_ticks(times))

    def from_ticks(self, ticks: Floats) -> Floats:
        """From those of `clock_ticks`."""
        if self.axis.is_calendar:
            return ticks
        return self.openings(ticks.clip(1, 9999).astype(np.int64) - 1970, "year").astype(np.float64)

    def times(self, clocks: Ints) -> pa.Array:
        if self.axis.is_calendar:
            return self.axis.times(self.axis.from_wall(clocks), clocks <= LATEST)
        return self.axis.times(1970 + self.numbers(clocks, "year"))

    def numbers(self, clocks: Floats | Ints, unit: PeriodUnit) -> Ints:
        """Consecutive periods have consecutive numbers."""
        ticks = clocks.astype(np.int64)
        if unit == "week":
            return (ticks - FIRST_MONDAY) // WEEK
        return (month_of(ticks // DAY) - (self.year_start - 1)) // (12 // PER_YEAR[unit])

    def openings(self, numbers: Ints, unit: PeriodUnit) -> Ints:
        """The midnight at which each begins."""
        if unit == "week":
            return numbers * WEEK + FIRST_MONDAY
        return day_in_month(numbers * (12 // PER_YEAR[unit]) + self.year_start - 1, 1) * DAY
