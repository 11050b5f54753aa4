"""Between the published tables, whose names depend on the user's ids, and frames under the declared names."""

from collections.abc import Sequence

import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.panel import as_numbers
from knotwise.schema import TABLES


def declared(name: str, table: pa.Table, n_ids: int, *wanted: str) -> pl.DataFrame:
    """The wanted columns of a table, or else all that it declares. Times are on the line of `as_numbers`."""
    columns = [
        pl.Series(column.name, as_numbers(values), nan_to_null=True)
        if column.kind == "time"
        else pl.Series(column.name, values)
        for column, values in zip(TABLES[name].columns, table.columns[n_ids:], strict=False)
        if column.name in wanted or not wanted
    ]
    return pl.DataFrame(columns)


def as_declared(table: pa.Table, names: Sequence[str]) -> pl.DataFrame:
    """Some columns of a table, under these names. Times and other numbers are on the line of `as_numbers`."""
    return pl.DataFrame(
        pl.Series(name, values)
        if pa.types.is_string(values.type)
        else pl.Series(name, as_numbers(values), nan_to_null=True)
        for name, values in zip(names, table.columns, strict=True)
    )


def attributes_of(series: pa.Table, n_ids: int) -> pa.Table:
    """The columns of `input.attributes`, which follow the declared ones."""
    return series.select(range(n_ids + len(TABLES["series"].columns), series.num_columns))


def published(name: str, frame: pl.DataFrame, schema: pa.Schema, ids: pa.Table, attributes: pa.Table) -> pa.Table:
    """The reverse of `declared`. A column that the frame lacks is null."""
    arrays = list(ids.columns)
    for column, field in zip(TABLES[name].columns, list(schema)[len(arrays) :], strict=False):
        if column.name not in frame.columns:
            arrays.append(pa.nulls(len(frame), field.type))
        elif column.kind == "time":
            arrays.append(as_times(frame[column.name].to_numpy(), field.type))
        else:
            arrays.append(frame[column.name].to_arrow().cast(field.type))
    return pa.Table.from_arrays([*arrays, *attributes.columns], schema=schema)


def as_times(numbers: Floats, time_type: pa.DataType) -> pa.Array:
    known = numbers == numbers
    return Axis(time_type).times(pl.Series(numbers).fill_nan(0).to_numpy(), known)
