"""Frames and arrays that are already in memory."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.arrow import to_polars
from knotwise.inputs.formats.header import is_id, places_of
from knotwise.inputs.formats.table import Chunk, counted_rows, rows_per_chunk

Columns = list[tuple[str, Callable[[], pl.Series]]]
"""Converted only when asked for, so that a column which is not used cannot fail."""


class FrameTable:
    name = "the frame"
    form = "a frame"
    is_text = False
    delimiter: str | None = None

    def __init__(self, frame: Any, settings: InputSettings) -> None:
        columns = _columns_of(frame, settings)
        self.header = [name for name, _ in columns]
        self._columns = [cache(convert) for _, convert in columns]

    def dtype(self, column: int) -> pl.DataType:
        return self._columns[column]().dtype

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        columns = [self._columns[place]() for place in (*keys, *values)]
        size = rows_per_chunk(values)
        for start in range(0, len(columns[0]) if columns else 0, size):
            slices = [column.slice(start, size) for column in columns]
            yield Chunk(slices, counted_rows(start, len(slices[0])))


def _columns_of(frame: Any, settings: InputSettings) -> Columns:
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(frame, pandas.Series):
        return _pandas_columns(frame.to_frame(settings.value_columns[0]), settings, index_is_time=True)
    if pandas and isinstance(frame, pandas.DataFrame):
        return _pandas_columns(frame, settings, index_is_time=False)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, Mapping):
        try:
            frame = pl.DataFrame(dict(frame), strict=False)
        except (pl.exceptions.PolarsError, TypeError) as error:
            raise InputError(f"The dictionary is not a table of columns of one length: {error}") from None
    if isinstance(frame, pl.DataFrame):
        return [(column.name, partial(_plain, column, is_id(column.name, settings))) for column in frame]
    is_column = isinstance(frame, pl.Series | pa.Array | pa.ChunkedArray)
    if not is_column and hasattr(frame, "__arrow_c_stream__"):
        table = pa.table(frame)
        return [
            (field.name, partial(to_polars, table[place], field, is_id(field.name, settings)))
            for place, field in enumerate(table.schema)
        ]
    values = _plain(pl.Series(frame)) if is_column else _array(frame)
    time = partial(counted_rows, 0, len(values))
    return [(settings.time_columns[0], time), (settings.value_columns[0], lambda: values)]


def _plain(column: pl.Series, as_id: bool = False) -> pl.Series:
    column = column.alias("")  # polars would take a name such as ^a.*$ for a pattern.
    if isinstance(column.dtype, pl.Decimal):
        return to_polars(column.to_arrow(), pa.field(column.name, pa.null()), as_id)
    return column.cast(pl.String) if isinstance(column.dtype, pl.Categorical | pl.Enum) else column


def _array(values: Any) -> pl.Series:
    advice = "Pass a polars, pandas or Arrow frame, or one array of numbers"
    if isinstance(values, str | bytes) or hasattr(values, "__fspath__"):
        raise InputError(f"{advice}. For a file, use knotwise.run.")
    try:
        if np.asarray(values).dtype.kind in "cmM":
            raise TypeError("these are not real numbers")
        array = np.ma.filled(np.ma.asarray(values).astype(np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{advice}, not this {type(values).__name__}: {error}.") from None
    if array.ndim != 1 and array.shape[1:] != (1,):
        raise InputError(f"{advice}, not an array of shape {array.shape}.")
    return pl.Series(array.ravel())


def _pandas_columns(frame: Any, settings: InputSettings, *, index_is_time: bool) -> Columns:
    """The index's levels count as columns. Without a time column, the level that holds times is it."""
    columns = [(_label(name), frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    taken = [name for name, _ in columns]
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    names = ["" if level.name is None or str(level.name) in taken else str(level.name) for level in levels]

    def lacks(name: str) -> bool:
        return not places_of(name, [*taken, *names])

    if settings.layout == "long" and settings.time == "time" and lacks("time"):
        free = [place for place, name in enumerate(names) if name not in settings.id_columns]
        dated = [place for place in free if levels[place].inferred_type in ("datetime64", "datetime", "date", "period")]
        # An unnamed index of numbers is mostly what is left of row numbers after a filter.
        meant = [place for place in free if index_is_time or names[place] or len(columns) == 1]
        if dated or meant:
            names[(dated or meant)[-1]] = "time"
    labels = [
        p for p, level in enumerate(levels) if not names[p] and (level.inferred_type == "string" or len(levels) > 1)
    ]
    if labels and settings.id == "series_id" and lacks("series_id"):
        names[labels[0]] = "series_id"
    columns += [(name, level) for name, level in zip(names, levels, strict=True) if name]
    return [(name, partial(_from_pandas, column, name, is_id(name, settings))) for name, column in columns]


def _label(name: Any) -> str:
    return str(name.start_time if hasattr(name, "start_time") else name)


def _from_pandas(column: Any, name: str, as_id: bool) -> pl.Series:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # A column of mixed objects, such as numbers and "n/a".
        texts = [None if missing else str(cell) for cell, missing in zip(column, column.isna(), strict=True)]
        return pl.Series(texts, dtype=pl.String)
    return to_polars(array, pa.field(name, array.type), as_id)
