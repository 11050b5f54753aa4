"""Join the rows of a chunk's series into Arrow tables of the declared types."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.inputs.panel import Panel
from knotwise.tables.rows import Rows
from knotwise.tables.schemas import TABLES, schema


def assemble(table: str, panel: Panel, rows: Sequence[Rows], extra_levels: Sequence[float]) -> pa.Table:
    """`rows` has an entry for each series of the panel."""
    declared = schema(table, panel.ids.schema, panel.times.type, extra_levels)
    counts = np.array([len(next(iter(each.values()), ())) for each in rows], dtype=np.int64)
    owners = np.repeat(np.arange(len(rows)), counts)
    filled = [(each, count) for each, count in zip(rows, counts.tolist(), strict=True) if count]
    kinds = {column.name: column.kind for column in TABLES[table].columns}

    columns = [column.take(owners) for column in panel.ids.columns]
    for field in list(declared)[len(columns) :]:
        kind = kinds.get(field.name, "number")
        if table == "fitted" and kind == "time":
            columns.append(panel.times.filter(np.repeat(counts > 0, np.diff(panel.offsets))))
        elif kind in ("text", "flag"):
            parts = (each.get(field.name, (None,) * count) for each, count in filled)
            columns.append(pa.array(list(chain.from_iterable(map(_as_list, parts))), field.type))
        else:
            numbers = _numbers(field.name, filled)
            columns.append(
                _times(field.name, numbers, owners, panel) if kind == "time" else _typed(numbers, field.type)
            )
    return pa.Table.from_arrays(columns, schema=declared)


def _as_list(part: Any) -> Any:
    return part.tolist() if isinstance(part, np.ndarray) else part


def _numbers(name: str, filled: list[tuple[Rows, int]]) -> Floats:
    parts = [each[name] if name in each else (np.nan,) * count for each, count in filled]
    if parts and isinstance(parts[0], np.ndarray):  # Each way takes both, and is the faster for its own.
        return np.concatenate(parts, dtype=np.float64)
    return np.fromiter(chain.from_iterable(parts), dtype=np.float64)


def _typed(numbers: Floats, arrow_type: pa.DataType) -> pa.Array:
    finite = np.isfinite(numbers)
    return pa.array(numbers, mask=None if finite.all() else ~finite).cast(arrow_type)


def _times(name: str, positions: Floats, owners: Ints, panel: Panel) -> pa.Array:
    rounding: Literal["nearest", "down", "up"] = (
        "down" if name.endswith("_lower") else "up" if name.endswith("_upper") else "nearest"
    )
    return panel.calendars.times_at(owners, positions, rounding)
