"""Order and match series by their id columns.

The columns are renamed by position, because a user's name may be a pattern to polars or clash with one of ours.
"""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints


def id_frame(table: pl.DataFrame | pa.Table, count: int) -> pl.DataFrame:
    """A table's first `count` columns, as `id0`, `id1`, … A lone series without id columns gets a constant one."""
    if count == 0:
        return pl.DataFrame({"id0": np.zeros(len(table), np.int8)})
    columns = table.get_columns() if isinstance(table, pl.DataFrame) else table.columns
    return pl.DataFrame([pl.Series(f"id{i}", column) for i, column in enumerate(columns[:count])])


def series_of(table: pa.Table, ids: pa.Table) -> Ints:
    """For each row of a table that starts with id columns, its series' place in `ids`, or −1."""
    if ids.num_columns == 0:
        return np.zeros(table.num_rows, np.int64)
    known = id_frame(ids, ids.num_columns)
    rows = id_frame(table, ids.num_columns).cast(known.schema)
    joined = rows.join(known.with_row_index(), on=known.columns, how="left", nulls_equal=True, maintain_order="left")
    return joined["index"].cast(pl.Int64).fill_null(-1).to_numpy()


def range_of(ids: pl.DataFrame, starts: pl.DataFrame) -> Ints:
    """For each id, the last of the sorted `starts` that is not after it, or −1."""
    both = pl.concat([starts, ids.cast(starts.schema)]).with_row_index()
    order = both.sort(starts.columns, maintain_order=True)["index"].to_numpy()
    ranges = np.empty(len(both), np.int64)
    ranges[order] = np.cumsum(order < len(starts)) - 1
    return ranges[len(starts) :]
