"""A table's Parquet files: their names, and encodings that are quick to write and that every BI tool reads."""

import re
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq

from knotwise.store.folder import Folder

PART = re.compile(r"part-\d{5,}\.parquet")
PLOT = re.compile(r"plot-\d{3,}-[\w-]*\.png")
_INSTANT = pa.timestamp("ms", "UTC")


def part_name(number: int) -> str:
    return f"part-{number:05d}.parquet"


def plot_name(number: int, stem: str) -> str:
    """`stem` has only letters, digits, `_` and `-`. It is cut to what any file system takes, in any script."""
    return f"plot-{number:03d}-{stem[:40]}.png"


def run_time(run_id: str) -> datetime:
    """When the run started."""
    return datetime.strptime(run_id.partition("-")[0], "%Y%m%dT%H%M%S%fZ").replace(tzinfo=UTC)


def with_run_id(table: pa.Table, run_id: str) -> pa.Table:
    """With `run_id` put first, and with this run's `run_time` if it has that column, whichever run made its rows."""
    for place, field in enumerate(table.schema):
        if field.name.rstrip("_") == "run_time" and field.type == _INSTANT:
            table = table.set_column(place, field, pa.repeat(pa.scalar(run_time(run_id), _INSTANT), table.num_rows))
    return table.add_column(0, "run_id", pa.repeat(run_id, table.num_rows))


def write_part(folder: Folder, name: str, table: pa.Table, run_id: str) -> None:
    """Write a table with `run_id` put first. Floats get no dictionary and no statistics, which would only cost time."""
    table = with_run_id(table, run_id)
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        compression="snappy",
        use_dictionary=repeating,
        write_statistics=repeating,
        write_batch_size=16_384,
        data_page_version="1.0",
        write_page_checksum=True,
    )
    folder.write(name, sink.getvalue())


def read_part(folder: Folder, name: str, columns: list[str] | None = None) -> pa.Table:
    """Read a part back without its `run_id`. Raises if it has been damaged."""
    file = pq.ParquetFile(pa.BufferReader(folder.read(name)), page_checksum_verification=True)
    table = file.read(columns, use_threads=False)
    return table.remove_column(0) if columns is None else table.select(columns)
