"""Reading a table or a query of PostgreSQL, DuckDB or SQLite, in one statement that can write nothing."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.inputs.databases.addresses import Database
from knotwise.inputs.databases.catalog import find_table
from knotwise.inputs.databases.connections import DatabaseError, Transaction, transaction
from knotwise.inputs.databases.snapshot import Snapshot, arrow_blocks, as_text
from knotwise.inputs.formats.table import rows_per_chunk

Blocks = Iterator[Sequence[pl.Series]]

_POSTGRES_PLAIN = r"smallint|integer|bigint|real|double precision|boolean|bytea|time without time zone"
_DUCKDB_PLAIN = r"U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)|BOOLEAN|BLOB|DATE|TIME|TIMESTAMP[\w ]*"
_PASSING = re.compile(
    r"(?i)refused|time(d )?out|translate host|unreachable|closed the connection|terminating|too many (clients|conn)"
    r"|system is (starting|shutting|in recovery)|conflict with recovery|is locked|set lock"
)
"""Complaints that are no fault of the config, so that another try may succeed."""


def read_database(database: Database, settings: InputSettings) -> Snapshot:
    if settings.table is not None and settings.query is not None:
        raise ConfigError("input.table and input.query are both set. Remove one.")
    fetch = {"PostgreSQL": _from_postgres, "DuckDB": _from_duckdb, "SQLite": _from_sqlite}[database.engine]
    name, relation = str(database), None
    try:
        with transaction(database) as sql:
            if settings.query is None:
                table = find_table(sql, database, settings.table)
                name, relation, query = f"{table} in {database}", str(table), f"SELECT * FROM {table.sql}"
            else:
                name, query = f"input.query on {database}", re.sub(r";[\s;]*(--[^\n']*\s*)*$", "", settings.query)
            sql.rows(f"SELECT * FROM (\n{query}\n) AS given LIMIT 0")
            header = [str(column[0]) for column in sql.cursor.description]
            snapshot = Snapshot(name, f"{database.engine} rows", header, settings)
            snapshot.relation = relation
            # The columns go by their places, because a query may give two of them one name.
            given = f"WITH knotwise_input({_listed(range(len(header)))}) AS (\n{query}\n)"
            snapshot.fill(fetch(sql, given, snapshot.places))
    except DatabaseError as error:
        raise (RunError if _PASSING.search(str(error)) else InputError)(f"Cannot read {name}: {error}.") from None
    return snapshot


def _from_postgres(sql: Transaction, given: str, places: list[int]) -> Blocks:
    """By binary COPY. Other types than the plain ones come as the server spells them."""
    asking = _listed(places, lambda place: f"pg_typeof(coalesce(c{place}, NULL))::text")  # A domain's base type.
    (row,) = sql.rows(f"{given} SELECT {asking} FROM (SELECT) a LEFT JOIN (TABLE knotwise_input LIMIT 0) b ON true")
    types = dict(zip(places, row, strict=True))

    def fetched(place: int) -> str:
        if re.fullmatch(r"date|timestamp.*zone", types[place]):
            return f"CASE WHEN isfinite(c{place}) THEN c{place} END"
        if types[place] == "money":
            return f"c{place}::numeric::text"
        return f"c{place}" if re.fullmatch(_POSTGRES_PLAIN, types[place]) else f"c{place}::text"

    sql.run(f"{given} SELECT {_listed(places, fetched)} FROM knotwise_input")
    is_decimal = [kind in ("numeric", "money") for kind in row]
    for columns in arrow_blocks(sql.cursor.fetch_record_batch()):
        yield [_decimals(column) if flag else column for column, flag in zip(columns, is_decimal, strict=True)]


def _from_duckdb(sql: Transaction, given: str, places: list[int]) -> Blocks:
    sql.rows(f"{given} SELECT * FROM knotwise_input LIMIT 0")
    is_plain = [re.fullmatch(_DUCKDB_PLAIN, str(column[1])) for column in sql.cursor.description]
    fetched = _listed(places, lambda place: f"c{place}" if is_plain[place] else f"c{place}::VARCHAR")
    relation = sql.cursor.sql(f"{given} SELECT {fetched} FROM knotwise_input")
    return arrow_blocks(relation.to_arrow_reader(3 * rows_per_chunk(places)))


def _from_sqlite(sql: Transaction, given: str, places: list[int]) -> Blocks:
    """Any cell of SQLite may have any type, whatever its column's."""
    sql.run(f"{given} SELECT {_listed(places)} FROM knotwise_input")
    while rows := sql.cursor.fetchmany(rows_per_chunk(places)):
        yield [_typed([row[index] for row in rows]) for index in range(len(places))]


def _listed(places: Sequence[int], spelled: Callable[[int], str] = "c{}".format) -> str:
    return ", ".join(map(spelled, places))


def _decimals(texts: pl.Series) -> pl.Series:
    """Whole numbers stay exact, because they may be ids."""
    if texts.str.contains(r"[^-\d]").any():
        return texts.cast(pl.Float64)
    whole = texts.cast(pl.Int64, strict=False)
    return whole if whole.count() == texts.count() else texts


def _typed(cells: list[Any]) -> pl.Series:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {int, float}:
        return pl.Series(cells, dtype=pl.Float64)
    return pl.Series(cells if len(kinds) < 2 else list(map(as_text, cells)))
