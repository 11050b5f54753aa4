"""Which periods each series of a panel gets, and how many steps of paths they need."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from knotwise.arrays import Bools, Floats, Ints
from knotwise.batch.periods.calendar import PER_YEAR, Calendar
from knotwise.config.history import PeriodUnit
from knotwise.config.loading import MOST_PATH_VALUES
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel

_MOST_STEPS = 10_000
"""As for `forecast.horizon`."""
_SLACK = 0.9
"""Thirteen steps of four weeks are a year, and an irregular series' step is only an average."""


def is_too_coarse(panel: Panel, unit: PeriodUnit) -> Bools:
    return np.asarray(panel.calendars.steps_per_year < _SLACK * PER_YEAR[unit])


class Reach:
    """Last year is the one before the last observation's, and this year ends with the one that has the next step."""

    def __init__(self, panel: Panel, settings: Settings) -> None:
        self._panel, self._units = panel, settings.periods.units
        self.calendar = Calendar.of(panel.times.type, settings.periods)
        self.most_steps = min(_MOST_STEPS, MOST_PATH_VALUES // settings.sampling.draws)
        self.is_fine = {
            unit: (panel.calendars.steps_per_year > 0) & ~is_too_coarse(panel, unit) for unit in self._units
        }
        self._rows = np.flatnonzero(np.any(list(self.is_fine.values()), axis=0))
        last, following = (self.calendar.numbers(self.clocks(self._rows, ahead), "year") for ahead in (0, 1))
        opening, closing = self.calendar.openings(last - 1, "year"), self.calendar.openings(following + 1, "year")
        self.spans = {unit: np.zeros((2, len(panel)), np.int64) for unit in self._units}
        """The numbers of each series' first and last period."""
        for unit, span in self.spans.items():
            span[:, self._rows] = self.calendar.numbers(opening, unit), self.calendar.numbers(closing - 1, unit)

    def clocks(self, series: Ints, ahead: Ints | Floats | int) -> Floats:
        """So many steps after the last observation."""
        positions = self._last_positions[series] + ahead
        if pa.types.is_temporal(self._panel.times.type):
            return self._panel.calendars.clocks_at(series, positions)
        return self.calendar.clocks(self._panel.calendars.times_at(series, positions, "nearest"))

    @cached_property
    def steps(self) -> Ints:
        """By bisection, since months and working days are not all as long."""
        ends = [self.calendar.openings(span[1, self._rows] + 1, unit) for unit, span in self.spans.items()]
        end, inside = np.max(ends, axis=0), np.zeros(len(self._rows), np.int64)
        most = (1.2 * self._panel.calendars.steps_per_year[self._rows] + 2).clip(max=self.most_steps).astype(np.int64)
        for power in reversed(range(int(most.max(initial=0)).bit_length())):
            further = np.minimum(inside + 2**power, most)
            inside = np.where(self.clocks(self._rows, further) < end, further, inside)
        steps = np.zeros(len(self._panel), np.int64)
        steps[self._rows] = inside
        return steps

    @cached_property
    def _last_positions(self) -> Floats:
        return self._panel.last_positions
