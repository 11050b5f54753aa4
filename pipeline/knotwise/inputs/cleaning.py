"""From the rows of some series, in any order and with any faults, to a panel that can be fitted."""

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.grids import Grids, find_grids, space_freely
from knotwise.inputs.calendars.positions import GridCalendars, ticks_at
from knotwise.inputs.calendars.snapping import shifts_to_nearby_grid, to_period_starts
from knotwise.inputs.calendars.steps import Step, Unit, given_step
from knotwise.inputs.calendars.strays import find_lone_ends, find_strays, find_unwritable
from knotwise.inputs.calendars.unknowns import Moments, steps_of
from knotwise.inputs.grouping import number_series
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.runs import Array, Runs, flagged

MAX_OBSERVATIONS = 200_000
MAX_SPAN = 2_000_000
"""In steps, from a series' first observation to its last."""


def clean(rows: pl.DataFrame, layout: Layout, settings: InputSettings) -> Panel:
    """`rows` come from `Source.batches`, and hold every row of their series. The panel is sorted by id.

    An `invalid` or `too_long` series has no observations in it.
    """
    axis = Axis(layout.time_type)
    step = given_step(settings.frequency, axis)
    ids, keys, series = number_series(rows, layout.ids)
    data = _Observations(series, axis.ticks(rows["time"]), rows["value"].to_numpy(), len(keys), axis)

    data.drop_unusable(and_strays=settings.strays == "drop")
    if step is not None:
        data.move_to_periods(step)
    data.merge_duplicates(settings.duplicates)
    grids, loose = data.place(step, settings)
    data.refuse_too_long(grids, filled=settings.absent == "zero")
    if settings.absent == "zero":
        data.fill_with_zeros(grids, step)

    return Panel(
        ids=ids,
        keys=keys,
        offsets=data.runs.offsets,
        times=axis.times(data.ticks),
        positions=data.positions,
        values=np.require(data.values, requirements=["C", "W"]),
        n_dropped=data.n_dropped,
        statuses=data.statuses,
        messages=data.messages,
        calendars=GridCalendars(grids, layout, data.runs, data.positions, data.ticks, loose),
    )


class _Observations:
    """The rows of a panel, sorted by series and time, as each stage of cleaning leaves them."""

    def __init__(self, series: Ints, ticks: Array, values: Floats, count: int, axis: Axis) -> None:
        self.axis = axis
        self.runs = Runs(np.bincount(series, minlength=count))
        if (series[1:] < series[:-1]).any():
            order = np.argsort(series.astype(np.min_scalar_type(count)), kind="stable")
            ticks, values = ticks[order], values[order]
        # Compared and not subtracted, because the distance to a placeholder may overflow.
        falls = ticks[1:] < ticks[:-1]
        falls[self.runs.offsets[1:-1] - 1] = False
        if falls.any():
            keys = pl.DataFrame({"series": self.runs.series, "tick": ticks}).with_row_index()
            order = keys.sort("series", "tick", maintain_order=True)["index"].to_numpy()
            ticks, values = ticks[order], values[order]
        self.ticks, self.values = ticks, values
        self.positions: Floats = np.zeros(len(ticks))
        self.n_dropped: Ints = np.zeros(count, np.int64)
        self.statuses: list[str | None] = [None] * count
        self.messages: list[str | None] = [None] * count
        self._unknown = Moments(series[:0], ticks[:0])
        self._moved: Bools = np.zeros(count, bool)

    def drop_unusable(self, *, and_strays: bool) -> None:
        before = self.runs.lengths
        self._drop_unknown()
        strays = find_strays(self.ticks, self.runs, self.axis) if and_strays else find_unwritable(self.ticks, self.axis)
        if strays.any():
            for series in flagged(self.runs.count(strays)):
                rows = self.runs.rows(series)
                times = ", ".join(map(self.axis.text, np.unique(self.ticks[rows][strays[rows]])[:6]))
                self._note(series, f"dropped as far from the other times: {times} (see input.strays)")
            self._keep(~strays)
        for row in find_lone_ends(self.ticks, self.runs):
            time = self.axis.text(self.ticks[row])
            self._note(int(self.runs.series[row]), f"kept {time}, though it is far from the other times")
        self.n_dropped = before - self.runs.lengths

    def move_to_periods(self, step: Step) -> None:
        starts = to_period_starts(self.ticks, self.runs, self.axis, step)
        self._moved = self.runs.count(starts != self.ticks) > 0
        for series in flagged(self._moved):
            self._note(series, "times were moved to the start of their period, to fit input.frequency")
        self.ticks = starts

    def merge_duplicates(self, rule: str) -> None:
        is_first = self.runs.changes(self.ticks)
        if is_first.all():
            return
        repeats = self.runs.count(~is_first)
        if rule == "error":
            for series in flagged(repeats):
                rows = self.runs.rows(series)
                time = self.axis.text(self.ticks[rows][~is_first[rows]][0])
                fix = 'add the missing column to input.id, or set input.duplicates to "sum", "mean" or "last"'
                self._refuse(series, "invalid", f"{repeats[series]} duplicate time(s), the first at {time}; {fix}")
            self._keep(self.runs.spread(repeats == 0))
            return

        groups = Runs(np.diff(np.flatnonzero(is_first), append=len(is_first)))
        if rule == "last":
            merged = groups.last(self.values)
        else:
            # Adding in order of size keeps the rounding, and so the result, free of the order of the rows.
            terms = self.values[np.lexsort((self.values, groups.series))]
            with np.errstate(over="ignore", invalid="ignore"):
                merged = groups.reduce(np.add, terms) / (groups.lengths if rule == "mean" else 1)
        self._keep(is_first)
        self.values = merged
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
        space_freely(grids, self.positions, ticks, runs, axis)

        for series in flagged(loose):
            self._note(series, "times are nearly regular, and each was counted as its nearest step")
        for series in flagged(~grids.regular):
            size = self.axis.duration(grids.size[series])
            self._note(series, f"times are irregular and keep their spacing; a step is their median gap, {size}")
        return grids, loose

    def refuse_too_long(self, grids: Grids, *, filled: bool) -> None:
        spans, lengths = self.runs.last(self.positions), self.runs.lengths
        unfillable = ~grids.regular & filled
        refused = unfillable | (lengths > MAX_OBSERVATIONS) | ~(spans <= (MAX_OBSERVATIONS if filled else MAX_SPAN))
        for series in flagged(refused):
            first, last = map(self.axis.text, self.ticks[self.runs.rows(series)][[0, -1]])
            fix = 'coarsen it with input.frequency and input.duplicates = "sum" or "mean"'
            if unfillable[series]:
                self._refuse(series, "invalid", 'input.absent = "zero" needs regular times; set input.frequency')
            elif lengths[series] > MAX_OBSERVATIONS:
                cause = f"{lengths[series]:,} observations, above the limit of {MAX_OBSERVATIONS:,}"
                self._refuse(series, "too_long", f"{cause}; {fix}")
            else:
                limit = f"{MAX_OBSERVATIONS:,} with absent periods as zeros" if filled else f"{MAX_SPAN:,}"
                cause = f"{spans[series]:,.0f} steps from {first} to {last}, above the limit of {limit}"
                self._refuse(series, "too_long", f"{cause}; check those times, or {fix}")
        self._keep(self.runs.spread(~refused))

    def fill_with_zeros(self, grids: Grids, step: Step | None) -> None:
        """Fills the steps between each series' ends, but for those where a row says that the value is unknown."""
        full = Runs(self.runs.last(self.positions).astype(np.int64))
        positions = np.arange(full.offsets[-1]) - full.spread(full.offsets[:-1]) + 1.0
        observed = self.runs.spread(full.offsets[:-1]) + self.positions.astype(np.int64) - 1
        ticks, _ = ticks_at(grids, self.axis, full.series, positions, "nearest")
        values = np.zeros(len(ticks))
        if len(self._unknown.series):
            values[steps_of(self._unknown, Moments(full.series, ticks), grids, self.axis, step, self._moved)] = np.nan
        ticks[observed], values[observed] = self.ticks, self.values
        self.runs, self.ticks, self.values, self.positions = full, ticks, values, positions
        self._keep(np.isfinite(values))

    def _drop_unknown(self) -> None:
        """Drops the rows without a finite value, and remembers their times."""
        finite = np.isfinite(self.values)
        rows = np.flatnonzero(~finite)
        rows = rows[~find_unwritable(self.ticks[rows], self.axis)]
        series = np.searchsorted(self.runs.offsets, rows, side="right") - 1
        self._unknown = Moments(
            np.append(self._unknown.series, series), np.append(self._unknown.ticks, self.ticks[rows])
        )
        self._keep(finite)

    def _keep(self, flags: Bools) -> None:
        if not flags.all():
            self.runs = self.runs.keeping(flags)
            self.ticks, self.values, self.positions = self.ticks[flags], self.values[flags], self.positions[flags]

    def _note(self, series: int, note: str) -> None:
        self.messages[series] = "; ".join(filter(None, (self.messages[series], note)))

    def _refuse(self, series: int, status: str, cause: str) -> None:
        self.statuses[series] = status
        self.messages[series] = "; ".join(filter(None, (cause, self.messages[series])))
