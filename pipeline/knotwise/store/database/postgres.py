"""PostgreSQL. Tables are changed in place, so their views, grants and indexes stay."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from knotwise.exceptions import ConfigError
from knotwise.inputs.databases.connections import DatabaseError, Transaction, quoted
from knotwise.store.database.destination import MARK, Columns, sql_type
from knotwise.store.database.postgres_views import is_used, views_set_aside

_NAME_BYTES = 63


class Postgres:
    def __init__(self, opened: Transaction, schema: str | None) -> None:
        self._sql = opened
        schema = schema or opened.rows("SELECT current_schema()::text")[0][0]
        if schema is None:
            raise ConfigError("The search_path of output.database names no schema that exists. Set output.schema.")
        self._schema = _shortened(schema)

    def prepare(self) -> None:
        self._sql.rows("SELECT 1 FROM pg_advisory_xact_lock(hashtext('knotwise'), hashtext($1))", self._schema)
        # IF NOT EXISTS would ask for the right to make schemas even where it exists.
        if not self._sql.rows("SELECT 1 FROM pg_namespace WHERE nspname::text = $1", self._schema):
            self._sql.run(f"CREATE SCHEMA {quoted(self._schema)}")

    def comment(self, table: str) -> str | None:
        query = """SELECT CASE relkind WHEN 'r' THEN coalesce(obj_description(c.oid, 'pg_class'), '') ELSE '' END
            FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
            WHERE nspname::text = $1 AND relname::text = $2"""
        return next((text for (text,) in self._sql.rows(query, self._schema, table)), None)

    def columns(self, table: str) -> Columns:
        query = """SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute
            WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
        return dict(self._sql.rows(query, self._name(table)))

    def columns_for(self, schema: pa.Schema) -> Columns:
        return {_shortened(field.name): sql_type(field.type) for field in schema}

    def create(self, table: str, columns: Columns) -> None:
        definitions = ", ".join(f"{quoted(name)} {kind}" for name, kind in columns.items())
        self._sql.run(f"CREATE TABLE {self._name(table)} ({definitions})")
        self._sql.run(f"COMMENT ON TABLE {self._name(table)} IS '{MARK}'")

    def empty(self, table: str) -> None:
        """Not TRUNCATE, which makes readers wait for the load, and shows an older snapshot an empty table."""
        query = """SELECT conrelid::regclass::text FROM pg_constraint
            WHERE confrelid = to_regclass($1) AND confdeltype IN ('c', 'n', 'd')"""
        for (other,) in self._sql.rows(query, self._name(table)):
            raise DatabaseError(f"replacing the rows of {table} would change those of {other}. Drop its foreign key")
        self._sql.run(f"DELETE FROM ONLY {self._name(table)}")

    def reshape(self, table: str, columns: Columns) -> None:
        name, old = self._name(table), self.columns(table)
        self.empty(table)
        for column in old:
            if column not in columns and not is_used(self._sql, name, column):
                self._sql.run(f"ALTER TABLE {name} DROP COLUMN {quoted(column)}")
        for column, kind in columns.items():
            if column not in old:
                self._sql.run(f"ALTER TABLE {name} ADD COLUMN {quoted(column)} {kind}")
        if retyped := [column for column, kind in columns.items() if old.get(column, kind) != kind]:
            with views_set_aside(self._sql, name, retyped):
                changes = (f"ALTER COLUMN {quoted(column)} TYPE {columns[column]} USING NULL" for column in retyped)
                self._sql.run(f"ALTER TABLE {name} {', '.join(changes)}")

    def append(self, table: str, batches: Iterator[pa.RecordBatch]) -> None:
        """By binary COPY."""
        for batch in batches:
            rows = pa.record_batch(list(map(_without_nul, batch.columns)), list(map(_shortened, batch.schema.names)))
            self._sql.cursor.adbc_ingest(table, rows, mode="append", db_schema_name=self._schema)

    def _name(self, table: str) -> str:
        return quoted(self._schema, table)


def _shortened(name: str) -> str:
    return name.encode()[:_NAME_BYTES].decode(errors="ignore")


def _without_nul(column: pa.Array) -> pa.Array:
    """PostgreSQL's text cannot hold it, and one odd id must not keep the other series out."""
    if sql_type(column.type) != "text":
        return column
    return pc.replace_substring(column.cast(pa.large_string()), "\0", "\N{REPLACEMENT CHARACTER}")
