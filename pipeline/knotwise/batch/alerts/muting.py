"""`alerts.mute`: spans in which a change is kept in the tables, but is not announced."""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import as_times
from knotwise.inputs.layout import Layout
from knotwise.inputs.selecting.file import Form, Labels, clock_ticks

MUTE = Form("alerts.mute", optional=("note",))


def with_muting(alerts: pl.DataFrame, ids: pa.Table, attributes: pa.Table, layout: Layout) -> pl.DataFrame:
    """Adds `muted` and `note`. Each alert's `series` is its row of `ids` and `attributes`."""
    spans: list[list[str | None]] = [[] for _ in range(len(alerts))]
    if (file := layout.selecting.get(MUTE.key)) is not None and len(alerts):
        columns = {**Labels.of(ids).columns, **Labels.of(attributes).columns}
        series = alerts["series"].to_arrow()
        labels = Labels(len(alerts), {name: column.take(series) for name, column in columns.items()})
        ticks = clock_ticks(as_times(alerts["time"].to_numpy(), layout.time_type))
        spans = [
            [row.cells["note"] for row in rows if row.covers(np.asarray(tick))]
            for rows, tick in zip(file.rows_of(labels), ticks, strict=True)
        ]
    notes = ["; ".join(dict.fromkeys(filter(None, own))) or None for own in spans]
    return alerts.with_columns(
        muted=pl.Series([bool(own) for own in spans], dtype=pl.Boolean), note=pl.Series(notes, dtype=pl.String)
    )
