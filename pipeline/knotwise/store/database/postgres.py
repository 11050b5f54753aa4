"""PostgreSQL. Tables are changed in place, so their views, grants and indexes stay."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from knotwise.exceptions import ConfigError
from knotwise.inputs.databases.connections import Transaction, quoted
from knotwise.inputs.databases.errors import DatabaseError
from knotwise.store.database.destination import MARK, Columns, sql_type
from knotwise.store.database.postgres_views import is_used, views_set_aside

_NAME_BYTES = 63
_FAMILY = """WITH RECURSIVE family(oid) AS (
    SELECT to_regclass($1)::oid UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = oid)"""
"""A table, and those that inherit from it or are its partitions. Their rows are its rows too."""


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

    def lacking_rights(self, tables: Iterable[str]) -> Iterator[str]:
        """What would stop a load of these tables, each with its cure."""
        query = """SELECT has_schema_privilege(oid, 'USAGE'), has_schema_privilege(oid, 'CREATE')
            FROM pg_namespace WHERE nspname::text = $1"""
        if not (rights := self._sql.rows(query, self._schema)):
            if not self._sql.rows("SELECT has_database_privilege(current_database(), 'CREATE')")[0][0]:
                yield f'may not make the schema "{self._schema}". Make it, or grant CREATE on the database'
            return
        may_use, may_create = rights[0]
        present = [table for table in tables if self.comment(table) is not None]
        if not may_use or not (may_create or set(present) == set(tables)):
            yield f'may not make tables in the schema "{self._schema}". Grant USAGE and CREATE, or set output.schema'
            return
        query = """SELECT has_table_privilege($1, 'INSERT') AND has_table_privilege($1, 'DELETE'),
            row_security_active($1::text)"""
        for table in present:
            [(may_write, is_restricted)] = self._sql.rows(query, self._name(table))
            if not may_write:
                yield f'may not replace the rows of "{table}". Grant INSERT and DELETE on it'
            if is_restricted:
                yield (
                    f'is under row-level security on "{table}", where PostgreSQL allows no COPY. Load as the '
                    "table's owner without FORCE ROW LEVEL SECURITY, or as a role with BYPASSRLS"
                )

    def comment(self, table: str) -> str | None:
        query = """SELECT coalesce(CASE WHEN relkind IN ('r', 'p') THEN obj_description(c.oid, 'pg_class') END, '')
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
        query = f"""{_FAMILY} SELECT conrelid::regclass::text FROM pg_constraint
            WHERE confrelid IN (TABLE family) AND confdeltype IN ('c', 'n', 'd')"""
        for (other,) in self._sql.rows(query, self._name(table)):
            raise DatabaseError(f"replacing the rows of {table} would change those of {other}. Drop its foreign key")
        # A table that is published for logical replication deletes nothing until it can say which rows went.
        query = f"""{_FAMILY} SELECT c.oid::regclass::text FROM family JOIN pg_class c USING (oid)
            WHERE relreplident != 'f' AND NOT EXISTS (
                SELECT FROM pg_index WHERE indrelid = c.oid AND (indisreplident OR indisprimary AND relreplident = 'd')
            ) AND EXISTS (
                SELECT FROM pg_publication_tables JOIN pg_namespace n ON nspname = schemaname
                JOIN pg_class p ON (p.relnamespace, p.relname) = (n.oid, tablename) WHERE p.oid IN (TABLE family))"""
        for (member,) in self._sql.rows(query, self._name(table)):
            self._sql.run(f"ALTER TABLE {member} REPLICA IDENTITY FULL")
        self._sql.run(f"DELETE FROM {self._name(table)}")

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


def refuse_names_cut_alike(names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(_shortened(name), name)) != name:
            raise ConfigError(
                f'The columns "{other}" and "{name}" are one name to PostgreSQL (output.database), which keeps only '
                f"the first {_NAME_BYTES} bytes. Rename one in the input."
            )


def _shortened(name: str) -> str:
    return name.encode()[:_NAME_BYTES].decode(errors="ignore")


def _without_nul(column: pa.Array) -> pa.Array:
    """PostgreSQL's text cannot hold it, and one odd id must not keep the other series out."""
    if sql_type(column.type) != "text":
        return column
    return pc.replace_substring(column.cast(pa.large_string()), "\0", "\N{REPLACEMENT CHARACTER}")
