"""Join the rows of a chunk's series into Arrow tables of the declared types."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, compress
from typing import Any

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.inputs.panel import Panel, Rounding
from knotwise.schema import TABLES, schema
from knotwise.summary import Columns


def assemble(table: str, panel: Panel, rows: Sequence[Columns], extra_levels: Sequence[float]) -> pa.Table:
    """`rows` has an entry for each series of the panel."""
    declared = schema(table, panel.ids.schema, panel.times.type, extra_levels)
    counts = np.array([len(next(iter(each.values()), ())) for each in rows], dtype=np.int64)
    owners = np.repeat(np.arange(len(rows)), counts)
    kinds = {column.name: column.kind for column in TABLES[table].columns}
    listed = {name for name, kind in kinds.items() if kind in ("text", "flag")}
    numbers = _numbers(rows, counts, listed)

    columns = [column.take(owners) for column in panel.ids.columns]
    fields = list(declared)[len(columns) :]
    for name, field in zip([*kinds, *(field.name for field in fields[len(kinds) :])], fields, strict=True):
        if name in listed:
            parts = (each.get(name, (None,) * count) for each, count in zip(rows, counts.tolist(), strict=True))
            columns.append(pa.array(list(chain.from_iterable(map(_as_list, parts))), field.type))
        elif kinds.get(name) == "instant":  # Of the run, so it is filled in when the table is written.
            columns.append(pa.nulls(len(owners), field.type))
        elif kinds.get(name) != "time":
            columns.append(_typed(numbers[name], field.type))
        elif table == "fitted":
            columns.append(panel.times.filter(np.repeat(counts > 0, np.diff(panel.offsets))))
        else:
            columns.append(_times(name, numbers[name], owners, panel))
    return pa.Table.from_arrays(columns, schema=declared)


def _as_list(part: Any) -> Any:
    return part.tolist() if isinstance(part, np.ndarray) else part


def _numbers(rows: Sequence[Columns], counts: Ints, skipped: set[str]) -> dict[str, Floats]:
    """Whole columns, by name. Those that no series has are NaN."""
    columns: dict[str, Floats] = defaultdict(lambda: np.full(counts.sum(), np.nan))
    for key in set().union(*rows) - skipped:
        having = [key in each for each in rows]
        parts = [each[key] for each in compress(rows, having)]
        if isinstance(parts[0], np.ndarray):  # For a single column each way takes both, and is the faster for its own.
            joined = np.concatenate(parts, axis=-1, dtype=np.float64)
        else:
            joined = np.fromiter(chain.from_iterable(parts), dtype=np.float64)
        for name, column in [(key, joined)] if isinstance(key, str) else zip(key, joined, strict=True):
            if all(having):
                columns[name] = column
            else:
                columns[name][np.repeat(having, counts)] = column
    return columns


def _typed(numbers: Floats, arrow_type: pa.DataType) -> pa.Array:
    finite = np.isfinite(numbers)
    return pa.array(numbers, mask=None if finite.all() else ~finite).cast(arrow_type)


def _times(name: str, positions: Floats, owners: Ints, panel: Panel) -> pa.Array:
    rounding: Rounding = "down" if name.endswith("_lower") else "up" if name.endswith("_upper") else "nearest"
    return panel.calendars.times_at(owners, positions, rounding)
