"""Reading one panel from each kind of warehouse, beside Parquet: processor time and memory. Nothing is fitted."""

import os
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import adbc_driver_postgresql.dbapi
import deltalake
import duckdb
import numpy as np
import polars as pl
from pyiceberg.catalog.sql import SqlCatalog

from benchmarks import harness

_TABLE = "knotwise_benchmark"
_READ = """
import sys
from pathlib import Path
from knotwise.batch.execution import read
from knotwise.config.input import InputSettings
from knotwise.inputs.source import open_source
path, table, folder, rows = sys.argv[1:]
assert read(open_source(InputSettings(path=path, table=table or None)), None, Path(folder)).rows == int(rows)
"""


def _panel(series: int, length: int) -> pl.DataFrame:
    ids = pl.select(series_id=pl.format("series-{}", pl.int_range(series)))
    months = pl.select(time=pl.date(2000 + pl.int_range(length) // 12, pl.int_range(length) % 12 + 1, 1))
    return ids.join(months, how="cross").with_columns(value=np.random.default_rng(0).normal(size=series * length))


def _copies(panel: pl.DataFrame, folder: Path, url: str | None) -> Iterator[tuple[str, object, str]]:
    """Each kind, with its `input.path` and `input.table`."""
    rows = panel.to_arrow(compat_level=pl.CompatLevel.oldest())
    panel.write_parquet(path := folder / "panel.parquet")
    yield "Parquet", path, ""
    with duckdb.connect(path := folder / "panel.duckdb") as connection:
        connection.from_arrow(rows).create(_TABLE)
    yield "DuckDB", path, _TABLE
    with closing(sqlite3.connect(path := folder / "panel.sqlite")) as connection, connection:
        connection.execute(f"CREATE TABLE {_TABLE} (series_id TEXT, time TEXT, value REAL)")
        connection.executemany(f"INSERT INTO {_TABLE} VALUES (?, ?, ?)", panel.cast({"time": pl.String}).iter_rows())
    yield "SQLite", path, _TABLE
    deltalake.write_deltalake(path := folder / "delta", rows)
    yield "Delta Lake", path, ""
    catalog = SqlCatalog("benchmark", uri=f"sqlite:///{folder}/catalog.db", warehouse=folder.as_uri())
    catalog.create_namespace("iceberg")
    (table := catalog.create_table("iceberg.panel", rows.schema)).append(rows)
    yield "Iceberg", table.location(), ""
    if url is not None:
        with adbc_driver_postgresql.dbapi.connect(url, autocommit=True) as connection, connection.cursor() as cursor:
            cursor.adbc_ingest(_TABLE, rows)
            try:
                yield "PostgreSQL", url, _TABLE
            finally:
                cursor.execute(f"DROP TABLE {_TABLE}")


def _measured(panel: pl.DataFrame, url: str | None) -> Iterator[tuple[str, ...]]:
    parquet = 0.0
    with harness.scratch() as folder:
        for name, path, table in _copies(panel, folder, url):
            before = sum(os.times()[2:4])
            usage = harness.measure([sys.executable, "-c", _READ, str(path), table, folder, str(panel.height)])
            seconds = sum(os.times()[2:4]) - before
            parquet = parquet or seconds
            yield name, f"{seconds:.1f}", f"{seconds / parquet:.1f}", f"{usage.peak_bytes / 1e6:,.0f}"


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--series", type=int, default=100_000)
    flags.add_argument("--length", type=int, default=120)
    flags.add_argument("--postgres", metavar="URL", help=f"a database in which to make and drop the table {_TABLE}")
    given = flags.parse_args()
    rows = _measured(_panel(given.series, given.length), given.postgres)
    header = ("Input", "Processor seconds", "Times Parquet's", "Peak memory, MB")
    harness.print_table(f"Reading {given.series:,} series of {given.length} points", header, rows)


if __name__ == "__main__":
    main()
