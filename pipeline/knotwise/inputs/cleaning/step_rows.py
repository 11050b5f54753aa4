"""Putting the further numbers of every row on its step, whether or not the row has a value."""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.inputs.calendars.grids import Grids
from knotwise.inputs.calendars.positions import positions_at, ticks_at
from knotwise.inputs.calendars.snapping import GREATEST_SHIFT, NUMBER_SLACK, period_starts
from knotwise.inputs.calendars.steps import Step
from knotwise.inputs.cleaning.merging import merge_columns
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.columns.roles import Columns
from knotwise.inputs.runs import Array, Runs, StepRows


def gather_step_rows(data: Observations, grids: Grids, step: Step | None, further: Columns, rule: str) -> StepRows:
    """Takes the columns out of `data`. Rows without a value count only at the steps that have no observation."""
    series, ticks = data.unknown
    positions = _steps_of(series, ticks, data, grids, step)
    # Complex numbers sort by their real part first, which makes one sorted key of series and position.
    observed = data.runs.series + 1j * data.positions
    rows = np.flatnonzero(np.isfinite(positions) & (data.runs.lengths[series] > 0))
    keys = series[rows] + 1j * positions[rows]
    is_free = np.append(observed, -1)[np.searchsorted(observed, keys)] != keys
    rows, keys = rows[is_free], keys[is_free]
    others, counts = np.unique(keys, return_counts=True)
    rows = rows[np.argsort(keys, kind="stable")]
    unmerged = {label: column[rows] for label, column in data.unknown_columns.items()}
    merged = merge_columns(unmerged, Runs(counts), "mean" if rule == "error" else rule, further)

    keys = np.append(observed, others)
    order = np.argsort(keys, kind="stable")
    columns = {label: np.append(column, merged[label])[order] for label, column in data.columns.items()}
    data.columns = {}
    return StepRows(Runs(np.bincount(keys.real.astype(np.int64), minlength=len(data.runs))), keys.imag[order], columns)


def _steps_of(series: Ints, ticks: Array, data: Observations, grids: Grids, step: Step | None) -> Floats:
    """The step that each time stands for: that of its period if `step` is given, or else one that it is near."""
    axis = data.axis
    if step is None or not len(series):
        exact = positions_at(grids, axis, series, ticks)
        near = np.where(np.abs(exact - np.rint(exact)) <= GREATEST_SHIFT, np.rint(exact), np.nan)
        return np.where(grids.regular[series], near, exact)
    starts = period_starts(ticks, axis, step)
    exact = positions_at(grids, axis, series, np.where(data.moved[series], starts, ticks))
    later, _ = ticks_at(grids, axis, series, exact, "up")
    is_on_grid = np.abs(exact - np.rint(exact)) <= (1e-9 if axis.resolution else NUMBER_SLACK)
    return np.where(is_on_grid, np.rint(exact), np.floor(exact) + (period_starts(later, axis, step) == starts))
