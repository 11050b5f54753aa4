"""DuckDB and SQLite. Their views find a table by its name, so one whose columns change is simply made again."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import chain
from typing import Any, ClassVar

import polars as pl
import pyarrow as pa

from knotwise.inputs.databases.connections import Transaction, quoted
from knotwise.store.database.destination import MARK, Columns, sql_type


class _Embedded(ABC):
    _TYPES: ClassVar[dict[str, str]]
    """Where the engine's name for a type is not the standard one."""

    def __init__(self, opened: Transaction, *schema: str) -> None:
        self._sql, self._schema = opened, schema

    @abstractmethod
    def columns(self, table: str) -> Columns: ...

    @abstractmethod
    def create(self, table: str, columns: Columns) -> None: ...

    @abstractmethod
    def _views(self) -> list[str]:
        """The statements that made them."""

    @abstractmethod
    def _attached(self, table: str) -> list[str]:
        """The statements that make what is dropped with the table, such as its indexes."""

    def columns_for(self, schema: pa.Schema) -> Columns:
        standard = {field.name: sql_type(field.type) for field in schema}
        return {name: self._TYPES.get(kind, kind).upper() for name, kind in standard.items()}

    def empty(self, table: str) -> None:
        self._sql.run(f"DELETE FROM {self._name(table)}")

    def reshape(self, table: str, columns: Columns) -> None:
        attached, taken = self._attached(table), {name.lower() for name in columns}
        # Neither engine records which columns a view uses, so any mention counts.
        users = "\n".join([*self._views(), *attached])
        kept = {
            name: kind
            for name, kind in self.columns(table).items()
            if name.lower() not in taken and re.search(rf"(?i)(?<!\w){re.escape(quoted(name)[1:-1])}(?!\w)", users)
        }
        self._sql.run(f"DROP TABLE {self._name(table)}")
        self.create(table, columns | kept)
        for statement in attached:
            self._sql.run(statement)

    def _name(self, table: str) -> str:
        return quoted(*self._schema, table)


class DuckDB(_Embedded):
    _TYPES: ClassVar = {"text": "varchar", "double precision": "double", "timestamp without time zone": "timestamp"}
    _HERE = "database_name = current_database() AND lower(schema_name) = lower($1)"

    def __init__(self, opened: Transaction, schema: str | None) -> None:
        # The file's name too, because a schema that is named like the file is ambiguous without it.
        super().__init__(opened, opened.rows("SELECT current_database()")[0][0], schema or "main")

    def prepare(self) -> None:
        self._sql.run(f"CREATE SCHEMA IF NOT EXISTS {quoted(*self._schema)}")

    def comment(self, table: str) -> str | None:
        found = self._about(table, "coalesce(comment, '')", "tables") or self._about(table, "''", "views", "view_name")
        return found[0][0] if found else None

    def columns(self, table: str) -> Columns:
        return dict(self._about(table, "column_name, data_type", "columns"))

    def create(self, table: str, columns: Columns) -> None:
        self._sql.run(f"CREATE TABLE {self._name(table)} ({_definitions(columns)})")
        self._sql.run(f"COMMENT ON TABLE {self._name(table)} IS '{MARK}'")

    def append(self, table: str, batches: Iterator[pa.RecordBatch]) -> None:
        """As one bare stream: DuckDB holds each batch that it is handed, and reads far ahead of a pyarrow reader."""
        if (first := next(batches, None)) is None:
            return
        # By place, because DuckDB renames some of the columns that it is handed.
        places = list(map(str, range(first.num_columns)))
        renamed = (batch.rename_columns(places) for batch in chain([first], batches))
        reader = pa.RecordBatchReader.from_batches(first.rename_columns(places).schema, renamed)
        self._sql.cursor.register("knotwise_rows", reader.__arrow_c_stream__())
        names = ", ".join(map(quoted, first.schema.names))
        self._sql.run(f"INSERT INTO {self._name(table)} ({names}) SELECT * FROM temp.main.knotwise_rows")
        self._sql.cursor.unregister("knotwise_rows")

    def _views(self) -> list[str]:
        return [sql for (sql,) in self._sql.rows("SELECT sql FROM duckdb_views() WHERE NOT internal")]

    def _attached(self, table: str) -> list[str]:
        return [sql for (sql,) in self._about(table, "sql", "indexes")]

    def _about(self, table: str, facts: str, catalog: str, key: str = "table_name") -> list[Any]:
        query = f"SELECT {facts} FROM duckdb_{catalog}() WHERE {self._HERE} AND lower({key}) = $2"
        return self._sql.rows(query, self._schema[1], table)


class SQLite(_Embedded):
    _TYPES: ClassVar = {
        "bigint": "integer",
        "double precision": "real",
        "timestamp without time zone": "timestamp",
        "timestamp with time zone": "timestamp",
    }

    def prepare(self) -> None:
        """The transaction has locked the file already."""

    def comment(self, table: str) -> str | None:
        """SQLite has no comments on tables, but it keeps those in the statement that made one."""
        query = "SELECT iif(type = 'table', sql, '') FROM sqlite_master WHERE type != 'trigger' AND lower(name) = ?"
        return next((sql for (sql,) in self._sql.rows(query, table)), None)

    def columns(self, table: str) -> Columns:
        return dict(self._sql.rows("SELECT name, type FROM pragma_table_info(?)", table))

    def create(self, table: str, columns: Columns) -> None:
        self._sql.run(f"CREATE TABLE {self._name(table)} (/* {MARK} */ {_definitions(columns)})")

    def append(self, table: str, batches: Iterator[pa.RecordBatch]) -> None:
        for batch in batches:
            names, places = ", ".join(map(quoted, batch.schema.names)), ", ".join("?" * batch.num_columns)
            rows = zip(*(_plain(pl.Series(column)).to_list() for column in batch.columns), strict=True)
            self._sql.cursor.executemany(f"INSERT INTO {self._name(table)} ({names}) VALUES ({places})", rows)

    def _views(self) -> list[str]:
        return [sql for (sql,) in self._sql.rows("SELECT sql FROM sqlite_master WHERE type = 'view'")]

    def _attached(self, table: str) -> list[str]:
        query = "SELECT sql FROM sqlite_master WHERE type IN ('index', 'trigger') AND lower(tbl_name) = ?"
        return [sql for (sql,) in self._sql.rows(query, table) if sql]


def _definitions(columns: Columns) -> str:
    return ", ".join(f"{quoted(name)} {kind}" for name, kind in columns.items())


def _plain(column: pl.Series) -> pl.Series:
    """Times as the text that SQLite's own functions read. Instants are in UTC, so that the texts sort."""
    if isinstance(column.dtype, pl.Datetime):
        if column.dtype.time_zone:
            return column.dt.convert_time_zone("UTC").dt.to_string("%F %T%.f+00:00")
        return column.dt.to_string("%F %T%.f")
    return column.cast(pl.String) if column.dtype == pl.Date else column
