"""`periods.targets`: which target each period has, and the probability of reaching it."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.batch.periods.calendar import PER_YEAR, Calendar
from knotwise.batch.periods.draft import PERCENTILES
from knotwise.config.history import PeriodUnit
from knotwise.inputs.calendars.axis import DAY
from knotwise.inputs.selecting.file import Form, Labels, Row, SelectingFile

TARGETS = Form("periods.targets", texts=("unit",), numbers=("target",), without_end="no end")


class Targets:
    def __init__(self, file: SelectingFile, calendar: Calendar) -> None:
        """Raises `InputError` at a row that names no period, or that contradicts another."""
        self._file, self._calendar = file, calendar
        self._periods = {row.place: self._period(row) for row in file.rows}
        seen: dict[object, Row] = {}
        for row in file.rows:
            first = seen.setdefault((self._periods[row.place], *row.labels.items()), row)
            if first.cells["target"] != row.cells["target"]:
                raise file.refuse(row, f"gives another target for the period and series of {first.place}. Keep one.")

    @property
    def units(self) -> set[PeriodUnit]:
        return {unit for unit, _ in self._periods.values()}

    def of(self, labels: Labels, series: Ints, units: list[str], numbers: list[int]) -> Floats:
        """For each of these periods, or NaN. Of the rows for a series, the one that fills in most columns counts."""
        found = dict(self._given(labels))
        return np.array([found.get(key, np.nan) for key in zip(series.tolist(), units, numbers, strict=True)])

    def _given(self, labels: Labels) -> Iterator[tuple[tuple[int, str, int], float]]:
        for series, rows in enumerate(self._file.rows_of(labels)):
            for row in sorted(rows, key=lambda each: len(each.labels)):
                yield (series, *self._periods[row.place]), row.cells["target"]

    def _period(self, row: Row) -> tuple[PeriodUnit, int]:
        """Any day names its week. A month may be written as its last day, as the data's times often are."""
        unit, calendar = cast(PeriodUnit, row.cells["unit"].casefold()), self._calendar
        if unit not in PER_YEAR:
            raise self._file.refuse(row, f"has the unit {row.cells['unit'][:80]!r}. Give week, month, quarter or year.")
        clock = calendar.from_ticks(np.array([row.start]))
        number = calendar.numbers(clock, unit)
        opening, closing = calendar.openings(number + np.arange(2), unit).tolist()
        month_end = calendar.openings(calendar.numbers(np.array([opening]), "month") + 1, "month").item()
        if unit != "week" and clock.item() // DAY * DAY not in (opening, month_end - DAY, closing - DAY):
            given, right = (str(np.datetime64(int(each) // DAY, "D")) for each in (clock.item(), opening))
            raise self._file.refuse(
                row, f"starts on {given}, but that {unit} starts on {right}. Correct it, or set periods.year_start."
            )
        return unit, number.item()


def chance_of_reaching(target: float, percentiles: Floats) -> float:
    """Never quite sure, since the paths are only a sample."""
    below = int(np.searchsorted(percentiles, target))
    around = slice(max(below - 1, 0), below + 1)
    share = PERCENTILES[0] if below == 0 else np.interp(target, percentiles[around], PERCENTILES[around])
    return float(np.clip(1 - share, 0.001, 0.999))
