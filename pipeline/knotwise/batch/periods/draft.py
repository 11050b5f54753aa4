"""The rows of `periods` as a chunk leaves them: before reconciling and targets, and with what those two need."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats
from knotwise.batch.periods.calendar import Calendar
from knotwise.config.history import PeriodUnit
from knotwise.schema import column_name, schema

PERCENTILES = np.linspace(0, 1, 101)
MARK = "\x1f"
"""Keeps the further columns' names apart from those of a user's ids."""
FURTHER = pa.schema(
    [(MARK + name, pa.int64()) for name in ("number", "first_step", "last_step", "divisor")]
    + [(MARK + "settled", pa.float64()), (MARK + "percentiles", pa.list_(pa.field("element", pa.float64())))]
)


class Period(NamedTuple):
    """`total` is `settled`, and the sum of the forecasts from `first_step` to `last_step` over `divisor`."""

    series: int
    unit: PeriodUnit
    number: int
    actual: float
    previous_year: float
    total: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    first_step: int = 1
    last_step: int = 0
    divisor: int = 1
    settled: float = math.nan
    percentiles: Floats | None = None
    """Of `total`, where there are targets."""


def draft_schema(ids: pa.Schema, time_type: pa.DataType) -> pa.Schema:
    return pa.schema([*schema("periods", ids, time_type, ()), *FURTHER])


def draft_table(periods: list[Period], ids: pa.Table, calendar: Calendar) -> pa.Table:
    fields = draft_schema(ids.schema, calendar.axis.time_type)
    if not periods:
        return fields.empty_table()
    own = dict(zip(Period._fields, zip(*periods, strict=True), strict=True))
    units, numbers, edges = np.array(own["unit"]), np.array(own["number"]), np.zeros((2, len(periods)), np.int64)
    for unit in set(own["unit"]):
        edges[:, units == unit] = [calendar.openings(numbers[units == unit] + later, unit) for later in (0, 1)]
    names = {
        "actual": "actual",
        "total": "total",
        "lower": "total_lower",
        "upper": "total_upper",
        "previous_year": "previous_year",
    }
    declared = {
        "unit": pa.array(own["unit"]),
        "start_time": calendar.times(edges[0]),
        "end_time": calendar.times(edges[1] - 1),
        **{name: finite(np.array(own[field])) for field, name in names.items()},
    }
    columns = {name: ids[name].take(np.array(own["series"])) for name in ids.column_names}
    columns |= {column_name(name, ids.column_names): column for name, column in declared.items()}
    columns |= {field.name: pa.array(own[field.name.removeprefix(MARK)], field.type) for field in FURTHER}
    return pa.Table.from_arrays(
        [columns.get(each.name, pa.nulls(len(periods), each.type)) for each in fields], schema=fields
    )


def finite(numbers: Floats) -> pa.Array:
    return pa.array(numbers, pa.float64(), mask=~np.isfinite(numbers))
