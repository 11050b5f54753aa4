"""Id columns: their names and types in the output."""

import operator
import re
from collections.abc import Sequence
from functools import reduce

import polars as pl
import pyarrow as pa

from knotwise.schema import RESERVED_NAMES

_LEVEL_COLUMN = re.compile(r"(lower|upper)_\d+(_\d+)?")


def output_names(names: Sequence[str], added: Sequence[str] = ()) -> list[str]:
    """Appends `_id` to a name until it differs, in any letter case, from the tables' columns and the other ids."""
    chosen: list[str] = []
    for index, name in enumerate(names):
        taken = RESERVED_NAMES | {other.casefold() for other in (*chosen, *added)}
        while name.casefold() in taken or _LEVEL_COLUMN.fullmatch(name.casefold()):
            name += "_id"
            taken |= {other.casefold() for other in names[index + 1 :]}
        chosen.append(name)
    return chosen


def output_type(dtype: pl.DataType) -> pa.DataType:
    if dtype.is_integer() and dtype not in (pl.UInt64, pl.Int128):
        return pa.int64()
    return pa.date32() if dtype == pl.Date else pa.bool_() if dtype == pl.Boolean else pa.string()


def to_output(column: pl.Series, kind: pa.DataType) -> pl.Series:
    """An id column in its output type. Missing text is empty, as it is in a CSV file."""
    if kind != pa.string():
        return column.cast({pa.int64(): pl.Int64, pa.date32(): pl.Date, pa.bool_(): pl.Boolean}[kind])
    if column.dtype.is_float():  # pandas turns a column of integers into floats when one is missing.
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif column.dtype == pl.Binary:
        column = pl.Series(column.name, [None if raw is None else _as_text(raw) for raw in column], pl.String)
    return column.cast(pl.String).fill_null("")


def is_present(columns: Sequence[pl.Series], count: int) -> pl.Series:
    """A row has an id if any part of it is there: a country's total may have no province."""
    flags = [column != "" if column.dtype == pl.String else column.is_not_null() for column in columns]
    return reduce(operator.or_, flags) if flags else pl.repeat(True, count, eager=True)


def _as_text(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.hex()
