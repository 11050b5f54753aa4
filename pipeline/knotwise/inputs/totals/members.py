"""What the series of a clean panel contribute to their totals, in sums that can be added up batch by batch."""

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Floats, Ints
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.snapping import period_starts
from knotwise.inputs.calendars.steps import given_step
from knotwise.inputs.cleaning import clean
from knotwise.inputs.columns.roles import EXPOSURE, STANDARD_ERROR, Columns
from knotwise.inputs.covariates.sources import Sources
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.runs import Array, Runs

STEPS_AWAITED = 3
"""For how long after its last value a member counts as late, and not as closed."""

TOTAL, TICK = "total", "tick"
COUNT, VALUE, SIZE = "count", "value", "size"
DOUBTS = "doubts"
"""How many members have duplicates at a time, with no rule to settle them."""
DELAY = "delay"
"""From the start of a period to the time of a row in it. Its count, sum and sum of squares end in 0, 1 and 2."""
PLANNED, PLANS = "planned", "plans"
"""The exposure of the rows with or without a value, and how many of them have one."""


def change_of(name: str) -> str:
    """The column whose running sum is that of every open member's latest `name`."""
    return f"change of {name}"


def clean_members(rows: pl.DataFrame, layout: Layout, settings: InputSettings) -> tuple[Panel, Bools]:
    """The members, and which of their values are in doubt.

    Duplicates that make a series `invalid` put only their own times in doubt, and have their mean there.
    """
    panel = clean(rows, layout, settings)
    if settings.duplicates != "error" or "invalid" not in panel.statuses:
        return panel, np.zeros(len(panel.values), bool)
    means, sums = (clean(rows, layout, settings.model_copy(update={"duplicates": rule})) for rule in ("mean", "sum"))
    return means, means.values != sums.values


def contributions(
    panel: Panel, in_doubt: Bools, further: Columns, settings: InputSettings
) -> tuple[Ints, pl.DataFrame]:
    """Rows of a `TICK` and numbers that add up, with the series of each. A value in doubt only stands in."""
    runs, axis = Runs(np.diff(panel.offsets)), Axis(panel.times.type)
    summed = {COUNT: np.ones(len(panel.values)), VALUE: panel.values}
    summed[SIZE] = np.abs(runs.gaps(panel.values) if settings.cumulative else panel.values)
    if EXPOSURE in further.measures:
        summed[EXPOSURE] = _joined(panel, "exposure")
    if STANDARD_ERROR in further.measures:
        summed[STANDARD_ERROR] = _joined(panel, "standard_errors") ** 2
    changes = {change_of(name): _changes(column, runs) for name, column in summed.items()}
    sure = {name: np.where(in_doubt, 0, column) for name, column in summed.items()} | {DOUBTS: 1.0 * in_doubt}
    observed = pl.DataFrame({"series": runs.series, TICK: axis.ticks(pl.Series(panel.times)), **sure, **changes})

    awaited = 0 if settings.absent == "zero" else STEPS_AWAITED
    # What a closed member has added to a running total stays in it.
    closing = {
        change_of(name): -runs.last(summed[name]) for name in summed if not (settings.cumulative and name == VALUE)
    }
    parts = [observed, _rows_at(panel, np.arange(len(panel)), panel.last_positions + awaited + 1, closing)]
    if further.have_a_future:
        parts.append(_further_rows(panel, further))
    rows = pl.concat(parts, how="diagonal")
    if (step := given_step(settings.frequency, axis)) is not None:
        # Members that are each on the given grid may still date their periods differently.
        ticks = rows[TICK].to_numpy()
        starts = period_starts(ticks, axis, step)
        delays = (ticks - starts).astype(np.float64)
        rows = rows.with_columns(pl.Series(TICK, starts), *(pl.Series(f"{DELAY} {n}", delays**n) for n in range(3)))
    return rows["series"].to_numpy(), rows.drop("series").fill_null(strategy="zero")


def added_up(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each `TOTAL` and `TICK`, in order. The sums are taken in the rows' order, and so are repeatable."""
    rows = rows.sort(TOTAL, TICK, maintain_order=True)
    if rows.is_empty():
        return rows
    totals, ticks = rows[TOTAL].to_numpy(), rows[TICK].to_numpy()
    starts = np.flatnonzero(np.append(True, (totals[1:] != totals[:-1]) | (ticks[1:] != ticks[:-1])))
    sums = {column.name: np.add.reduceat(column.to_numpy(), starts) for column in rows.drop(TOTAL, TICK)}
    return pl.DataFrame({TOTAL: totals[starts], TICK: ticks[starts], **sums})


def _joined(panel: Panel, name: str) -> Floats:
    pairs = zip(panel.extras(0), np.diff(panel.offsets).tolist(), strict=True)
    return np.concatenate([np.zeros(count) if (own := getattr(each, name)) is None else own for each, count in pairs])


def _changes(column: Floats, runs: Runs) -> Floats:
    changes = runs.gaps(column)
    firsts = runs.offsets[:-1][runs.lengths > 0]
    changes[firsts] = column[firsts]
    return changes


def _further_rows(panel: Panel, further: Columns) -> pl.DataFrame:
    """The count, sum and sum of squares of each regressor, and the planned exposure."""
    assert isinstance(panel.sources, Sources) and panel.sources.step_rows is not None
    rows = panel.sources.step_rows
    columns: dict[str, Array] = {}
    for regressor in further.regressors:
        is_known = np.isfinite(rows.columns[regressor.label])
        known = np.where(is_known, rows.columns[regressor.label], 0)
        columns |= {f"{regressor.label} 0": 1.0 * is_known, f"{regressor.label} 1": known}
        if regressor.levels:
            columns[f"{regressor.label} 2"] = known**2
    if EXPOSURE in rows.columns:
        is_known = np.isfinite(rows.columns[EXPOSURE])
        columns |= {PLANS: 1.0 * is_known, PLANNED: np.where(is_known, rows.columns[EXPOSURE], 0)}
    return _rows_at(panel, rows.runs.series, rows.positions, columns)


def _rows_at(panel: Panel, series: Ints, positions: Floats, columns: dict[str, Array]) -> pl.DataFrame:
    times = pl.Series(panel.calendars.times_at(series, positions, "nearest"))
    rows = pl.DataFrame({"series": series, **columns}).filter(times.is_not_null())
    return rows.with_columns(pl.Series(TICK, Axis(panel.times.type).ticks(times.drop_nulls())))
