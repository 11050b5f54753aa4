"""The rows of a panel, and the stages that put them on their steps."""

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.grids import Grids, count_fiscal_periods, find_grids, space_freely
from knotwise.inputs.calendars.positions import ticks_at
from knotwise.inputs.calendars.snapping import shifts_to_nearby_grid, to_period_starts
from knotwise.inputs.calendars.steps import Step, Unit
from knotwise.inputs.calendars.strays import find_lone_ends, find_strays, find_unwritable
from knotwise.inputs.calendars.unknowns import Moments, steps_of
from knotwise.inputs.cleaning.merging import merge_columns, merge_values
from knotwise.inputs.columns.roles import Columns
from knotwise.inputs.runs import Array, Runs, flagged

MAX_OBSERVATIONS = 200_000
MAX_SPAN = 2_000_000
"""In steps, from a series' first observation to its last."""


class Observations:
    """The rows of a panel, sorted by series and time, as each stage of cleaning leaves them."""

    def __init__(
        self, series: Ints, ticks: Array, values: Floats, columns: dict[str, Floats], count: int, axis: Axis
    ) -> None:
        self.axis, self.ticks, self.values, self.columns = axis, ticks, values, columns
        self.runs = Runs(np.bincount(series, minlength=count))
        if (series[1:] < series[:-1]).any():
            self._take(np.argsort(series.astype(np.min_scalar_type(count)), kind="stable"))
        # Compared and not subtracted, because the distance to a placeholder may overflow.
        falls = self.ticks[1:] < self.ticks[:-1]
        falls[self.runs.offsets[1:-1] - 1] = False
        if falls.any():
            keys = pl.DataFrame({"series": self.runs.series, "tick": self.ticks}).with_row_index()
            self._take(keys.sort("series", "tick", maintain_order=True)["index"].to_numpy())
        self.positions: Floats = np.zeros(len(ticks))
        self.n_dropped: Ints = np.zeros(count, np.int64)
        self.statuses: list[str | None] = [None] * count
        self.messages: list[str | None] = [None] * count
        self.unknown = Moments(series[:0], ticks[:0])
        self.unknown_columns = {label: column[:0] for label, column in columns.items()}
        self.moved: Bools = np.zeros(count, bool)

    def drop_unusable(self, *, and_strays: bool, has_future: bool) -> None:
        """With `has_future`, the rows without a value after a series' last one do not count as dropped."""
        before = self.runs.lengths
        if has_future:
            last = self.runs.reduce(np.maximum, np.where(np.isnan(self.values), -1, np.arange(len(self.values))))
            before = np.where(last < 0, before, last + 1 - self.runs.offsets[:-1])
        self._drop_unknown()
        strays = find_strays(self.ticks, self.runs, self.axis) if and_strays else find_unwritable(self.ticks, self.axis)
        if strays.any():
            for series in flagged(self.runs.count(strays)):
                rows = self.runs.rows(series)
                times = ", ".join(map(self.axis.text, np.unique(self.ticks[rows][strays[rows]])[:6]))
                self.note(series, f"dropped as far from the other times: {times} (see input.strays)")
            self.keep(~strays)
        for row in find_lone_ends(self.ticks, self.runs):
            time = self.axis.text(self.ticks[row])
            self.note(int(self.runs.series[row]), f"kept {time}, though it is far from the other times")
        self.n_dropped = before - self.runs.lengths

    def move_to_periods(self, step: Step) -> None:
        starts = to_period_starts(self.ticks, self.runs, self.axis, step)
        self.moved = self.runs.count(starts != self.ticks) > 0
        for series in flagged(self.moved):
            self.note(series, "times were moved to the start of their period, to fit input.frequency")
        self.ticks = starts

    def merge_duplicates(self, rule: str, further: Columns) -> None:
        is_first = self.runs.changes(self.ticks)
        if is_first.all():
            return
        repeats = self.runs.count(~is_first)
        if rule == "error":
            for series in flagged(repeats):
                rows = self.runs.rows(series)
                time = self.axis.text(self.ticks[rows][~is_first[rows]][0])
                fix = 'add the missing column to input.id, or set input.duplicates to "sum", "mean" or "last"'
                self.refuse(series, "invalid", f"{repeats[series]} duplicate time(s), the first at {time}; {fix}")
            self.keep(self.runs.spread(repeats == 0))
            return

        groups = Runs(np.diff(np.flatnonzero(is_first), append=len(is_first)))
        merged = merge_values(self.values, groups, rule)
        columns = merge_columns(self.columns, groups, rule, further)
        self.keep(is_first)
        self.values, self.columns = merged, columns
        self.n_dropped += self.runs.count(~np.isfinite(merged))
        self._drop_unknown()

    def place(self, step: Step | None, settings: InputSettings) -> tuple[Grids, Bools]:
        """Sets the positions. Returns the grids, and which series are only near theirs."""
        axis, runs, ticks = self.axis, self.runs, self.ticks
        wall, sparse = axis.wall(ticks), settings.absent == "zero"
        grids, self.positions = find_grids(ticks, wall, runs, axis, step, sparse=False)
        loose = np.zeros(len(runs), bool)
        if settings.frequency == "irregular":
            grids.regular[runs.lengths > 1] = False
        elif not grids.regular.all():
            shifts = np.zeros_like(ticks)
            for series in flagged(~grids.regular & axis.is_calendar):
                rows = runs.rows(series)
                if (found := shifts_to_nearby_grid(ticks[rows], wall[rows], axis.resolution)) is not None:
                    shifts[rows], loose[series] = found, True
            if sparse or loose.any():
                grids, self.positions = find_grids(ticks + shifts, wall + shifts, runs, axis, step, sparse=sparse)
                loose &= grids.regular
        if settings.frequency == "numeric":
            grids.unit[:] = Unit.NUMBER
        elif settings.frequency == "auto" and axis.is_calendar:
            count_fiscal_periods(grids, self.positions, wall, self.values, runs)
        space_freely(grids, self.positions, ticks, runs, axis)

        for series, fiscal in grids.fiscal.items():
            self.note(series, fiscal.describe())
        for series in flagged(loose):
            self.note(series, "times are nearly regular, and each was counted as its nearest step")
        for series in flagged(~grids.regular):
            size = self.axis.duration(grids.size[series])
            self.note(series, f"times are irregular and keep their spacing; a step is their median gap, {size}")
        return grids, loose

    def refuse_too_long(self, grids: Grids, *, filled: bool) -> None:
        spans, lengths = self.runs.last(self.positions), self.runs.lengths
        unfillable = ~grids.regular & filled
        refused = unfillable | (lengths > MAX_OBSERVATIONS) | ~(spans <= (MAX_OBSERVATIONS if filled else MAX_SPAN))
        for series in flagged(refused):
            first, last = map(self.axis.text, self.ticks[self.runs.rows(series)][[0, -1]])
            fix = 'coarsen it with input.frequency and input.duplicates = "sum" or "mean"'
            if unfillable[series]:
                self.refuse(series, "invalid", 'input.absent = "zero" needs regular times; set input.frequency')
            elif lengths[series] > MAX_OBSERVATIONS:
                cause = f"{lengths[series]:,} observations, above the limit of {MAX_OBSERVATIONS:,}"
                self.refuse(series, "too_long", f"{cause}; {fix}")
            else:
                limit = f"{MAX_OBSERVATIONS:,} with absent periods as zeros" if filled else f"{MAX_SPAN:,}"
                cause = f"{spans[series]:,.0f} steps from {first} to {last}, above the limit of {limit}"
                self.refuse(series, "too_long", f"{cause}; check those times, or {fix}")
        self.keep(self.runs.spread(~refused))

    def fill_with_zeros(self, grids: Grids, step: Step | None, *, cumulative: bool) -> None:
        """Fills the steps between each series' ends, but for those where a row says that the value is unknown."""
        full = Runs(self.runs.last(self.positions).astype(np.int64))
        positions = np.arange(full.offsets[-1]) - full.spread(full.offsets[:-1]) + 1.0
        observed = self.runs.spread(full.offsets[:-1]) + self.positions.astype(np.int64) - 1
        ticks, _ = ticks_at(grids, self.axis, full.series, positions, "nearest")
        # A running total stays where it was.
        values = np.repeat(self.values, np.diff(observed, append=len(ticks))) if cumulative else np.zeros(len(ticks))
        if len(self.unknown.series):
            values[steps_of(self.unknown, Moments(full.series, ticks), grids, self.axis, step, self.moved)] = np.nan
        ticks[observed], values[observed] = self.ticks, self.values
        self.runs, self.ticks, self.values, self.positions = full, ticks, values, positions
        self.keep(np.isfinite(values))

    def _drop_unknown(self) -> None:
        """Drops the rows without a finite value, and remembers their times."""
        finite = np.isfinite(self.values)
        rows = np.flatnonzero(~finite)
        rows = rows[~find_unwritable(self.ticks[rows], self.axis)]
        series = np.searchsorted(self.runs.offsets, rows, side="right") - 1
        self.unknown = Moments(np.append(self.unknown.series, series), np.append(self.unknown.ticks, self.ticks[rows]))
        for label, column in self.columns.items():
            self.unknown_columns[label] = np.append(self.unknown_columns[label], column[rows])
        self.keep(finite)

    def _take(self, rows: Array) -> None:
        self.ticks, self.values = self.ticks[rows], self.values[rows]
        self.columns = {label: column[rows] for label, column in self.columns.items()}

    def keep(self, flags: Bools) -> None:
        if not flags.all():
            self.runs = self.runs.keeping(flags)
            self.positions = self.positions[flags]
            self._take(flags)

    def note(self, series: int, note: str) -> None:
        self.messages[series] = "; ".join(filter(None, (self.messages[series], note)))

    def refuse(self, series: int, status: str, cause: str) -> None:
        self.statuses[series] = status
        self.messages[series] = "; ".join(filter(None, (cause, self.messages[series])))
