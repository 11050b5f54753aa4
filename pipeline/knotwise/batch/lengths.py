"""How many rows each series will have in memory, which for one that is filled with zeros is not what was read."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from knotwise.arrays import Ints
from knotwise.batch.external_sort import ExternalSort, unpack_rows
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.cleaning import MAX_OBSERVATIONS, clean
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.runs import Runs

ROWS_AT_ONCE = 300_000


def series_lengths(sorter: ExternalSort, layout: Layout, settings: InputSettings) -> tuple[pl.DataFrame, Ints]:
    """Every id in order, and about the most rows that it will have. With zeros to fill in, this takes a pass."""
    ids, lengths = sorter.series()
    if settings.absent != "zero":
        return ids, lengths
    unfilled = settings.model_copy(update={"absent": "missing"})
    groups = whole_series(sorter, layout, ids, lengths, ROWS_AT_ONCE)
    spans = np.concatenate([_steps_spanned(clean(rows, layout, unfilled), Axis(layout.time_type)) for rows in groups])
    return ids, np.maximum(lengths, spans)


def whole_series(
    sorter: ExternalSort, layout: Layout, ids: pl.DataFrame, lengths: Ints, rows: int
) -> Iterator[pl.DataFrame]:
    """Frames that each hold all the rows of some series, whose lengths add up to about `rows`."""
    return (unpack_rows(packed, layout.ids.names) for packed in sorter.chunks(group_starts(ids, lengths, rows)))


def group_starts(ids: pl.DataFrame, lengths: Ints, rows: int) -> pl.DataFrame:
    return ids[np.unique((lengths.cumsum() - lengths) // rows, return_index=True)[1]]


def _steps_spanned(panel: Panel, axis: Axis) -> Ints:
    """Zero for a series that is too long to be filled.

    Times that look irregular may be sparse ones, whose step is the greatest common divisor of their gaps.
    """
    steps = np.nan_to_num(panel.last_positions)
    is_irregular = np.array([frequency == "irregular" for frequency in panel.calendars.frequency])
    if axis.resolution and is_irregular.any():
        runs, wall = Runs(np.diff(panel.offsets)), axis.wall(axis.ticks(pl.Series(panel.times)))
        size = runs.reduce(np.gcd, runs.gaps(wall)).clip(min=1)
        steps = np.where(is_irregular, (runs.last(wall) - runs.first(wall)) // size + 1, steps)
    return np.where(steps <= MAX_OBSERVATIONS, steps, 0).astype(np.int64)
