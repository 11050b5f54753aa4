"""Group, order and match series by their id columns.

The columns are renamed by position, because a user's name may be a pattern to polars or clash with one of ours.
"""

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints

KEY_SEPARATOR = "\x1f"


def id_frame(table: pl.DataFrame | pa.Table, count: int) -> pl.DataFrame:
    """A table's first `count` columns, as `id0`, `id1`, … A lone series without id columns gets a constant one."""
    if count == 0:
        return pl.DataFrame({"id0": np.zeros(len(table), np.int8)})
    columns = table.get_columns() if isinstance(table, pl.DataFrame) else table.columns
    return pl.DataFrame([pl.Series(f"id{i}", column) for i, column in enumerate(columns[:count])])


def series_of(table: pa.Table | pl.DataFrame, ids: pa.Table) -> Ints:
    """For each row of a table that starts with id columns, its series' place in `ids`, or −1."""
    if ids.num_columns == 0:
        return np.zeros(len(table), np.int64)
    known = id_frame(ids, ids.num_columns)
    return _places(id_frame(table, ids.num_columns).cast(known.schema), known)


def range_of(ids: pl.DataFrame, starts: pl.DataFrame) -> Ints:
    """For each id, the last of the sorted `starts` that is not after it, or −1."""
    both = pl.concat([starts, ids.cast(starts.schema)]).with_row_index()
    order = both.sort(starts.columns, maintain_order=True)["index"].to_numpy()
    ranges = np.empty(len(both), np.int64)
    ranges[order] = np.cumsum(order < len(starts)) - 1
    return ranges[len(starts) :]


def stretch_starts(ids: pl.DataFrame) -> Ints:
    """The rows of an `id_frame` that differ from the one before."""
    differs = np.ones(ids.height, bool)
    differs[1:] = np.any([column[1:].ne_missing(column[:-1]).to_numpy() for column in ids], axis=0)
    return np.flatnonzero(differs)


def number_series(rows: pl.DataFrame, ids: pa.Schema) -> tuple[pa.Table, list[str], Ints]:
    """The distinct ids in order, their keys, and each row's series."""
    if not len(ids):
        count = min(rows.height, 1)
        return pl.DataFrame({"_": [0] * count}).to_arrow().select([]), [""] * count, np.zeros(rows.height, np.int64)
    frame = id_frame(rows, len(ids))
    # Sorting text is slow and rows mostly come series by series, so only the first row of each stretch is sorted.
    starts = stretch_starts(frame)
    heads = frame[starts]
    distinct = heads.unique().sort(frame.columns)
    series = np.repeat(_places(heads, distinct), np.diff(starts, append=rows.height))
    return distinct.to_arrow().rename_columns(ids.names).cast(ids), keys_of(distinct).to_list(), series


def keys_of(ids: pl.DataFrame) -> pl.Series:
    """Each row of an `id_frame` as one text."""
    return ids.select(pl.concat_str(pl.all().cast(pl.String).fill_null(""), separator=KEY_SEPARATOR)).to_series()


def _places(rows: pl.DataFrame, known: pl.DataFrame) -> Ints:
    joined = rows.join(known.with_row_index(), on=known.columns, how="left", nulls_equal=True, maintain_order="left")
    return joined["index"].cast(pl.Int64).fill_null(-1).to_numpy()


def shown(key: str) -> str:
    """A series' key as messages name it."""
    return key.replace(KEY_SEPARATOR, " / ")
