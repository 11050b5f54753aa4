"""Reading a table or a query of PostgreSQL, DuckDB or SQLite, in one statement that can write nothing."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError, RunError
from knotwise.inputs.databases.addresses import Database, Engine
from knotwise.inputs.databases.catalog import find_table, readable_columns
from knotwise.inputs.databases.connections import Transaction, transaction
from knotwise.inputs.databases.errors import DatabaseError, is_out_of_memory
from knotwise.inputs.databases.snapshot import Snapshot, as_text, named_places
from knotwise.inputs.formats.arrow import decimal_ids
from knotwise.inputs.formats.table import rows_per_chunk

Blocks = Iterator[Sequence[pl.Series]]

_POSTGRES_PLAIN = r"smallint|integer|bigint|real|double precision|boolean|bytea|time without time zone"
_DUCKDB_PLAIN = r"U?(TINY|SMALL|BIG)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL\(.*\)|BOOLEAN|BLOB|DATE|TIME|TIMESTAMP[\w ]*"


def read_database(database: Database, settings: InputSettings, *, frugal: bool = True) -> Snapshot:
    """A query that DuckDB cannot run in little memory is run again, without `frugal`."""
    if settings.table is not None and settings.query is not None:
        raise ConfigError("input.table and input.query are both set. Remove one.")
    fetch = {"PostgreSQL": _from_postgres, "DuckDB": _from_duckdb, "SQLite": _from_sqlite}[database.engine]
    name, relation = str(database), None
    try:
        with transaction(database) as sql:
            if not frugal:
                sql.run("RESET memory_limit")
            if settings.timezone is not None and database.engine != "SQLite":
                _set_zone(sql, database.engine, settings.timezone)
            if settings.query is None:
                table = find_table(sql, database, settings.table)
                name, relation, columns = f"{table} in {database}", str(table), "*"
                if database.engine == "PostgreSQL":
                    columns = readable_columns(sql, table, lambda column: bool(named_places([column], settings)))
                query = f"SELECT {columns} FROM {table.sql}"
            else:
                name, query = f"input.query on {database}", re.sub(r";[\s;]*(--[^\n']*\s*)*$", "", settings.query)
            sql.rows(f"SELECT * FROM (\n{query}\n) AS given LIMIT 0")
            header = [str(column[0]) for column in sql.cursor.description]
            snapshot = Snapshot(name, f"{database.engine} rows", header, settings)
            snapshot.relation = relation
            # The columns go by their places, because a query may give two of them one name.
            given = f"WITH knotwise_input({_listed(range(len(header)))}) AS (\n{query}\n)"
            snapshot.fill(fetch(sql, given, snapshot, settings))
    except DatabaseError as error:
        if frugal and is_out_of_memory(str(error)):
            return read_database(database, settings, frugal=False)
        raise (RunError if error.may_pass else InputError)(f"Cannot read {name}: {error}.") from None
    return snapshot


def _set_zone(sql: Transaction, engine: Engine, zone: str) -> None:
    """The zone in which a query cuts instants into days and months must be the one in which they are then read."""
    literal = zone.replace("'", "''")
    sql.run(f"SET {'LOCAL' if engine == 'PostgreSQL' else 'SESSION'} TimeZone = '{literal}'")


def _from_postgres(sql: Transaction, given: str, snapshot: Snapshot, settings: InputSettings) -> Blocks:
    """By binary COPY. Other types than the plain ones come as the server spells them."""
    places = snapshot.places
    asking = _listed(places, lambda place: f"pg_typeof(coalesce(c{place}, NULL))::text")  # A domain's base type.
    (row,) = sql.rows(f"{given} SELECT {asking} FROM (SELECT) a LEFT JOIN (TABLE knotwise_input LIMIT 0) b ON true")
    types = dict(zip(places, row, strict=True))
    if settings.timezone is None and "timestamp with time zone" in row:
        _set_zone(sql, "PostgreSQL", "UTC")

    def fetched(place: int) -> str:
        if re.fullmatch(r"date|timestamp.*zone", types[place]):
            return f"CASE WHEN isfinite(c{place}) THEN c{place} END"
        if types[place] == "money":
            return f"c{place}::numeric::text"
        return f"c{place}" if re.fullmatch(_POSTGRES_PLAIN, types[place]) else f"c{place}::text"

    sql.run(f"{given} SELECT {_listed(places, fetched)} FROM knotwise_input")
    # The driver hands out pyarrow's bare reader, whose errors have lost their SQLSTATE. Its own wrapper keeps that.
    batches = getattr(getattr(sql.cursor, "_results", None), "reader", None) or sql.cursor.fetch_record_batch()
    for columns in snapshot.blocks_of(batches):
        yield [
            _decimals(column, place in snapshot.id_places) if types[place] in ("numeric", "money") else column
            for place, column in zip(places, columns, strict=True)
        ]


def _from_duckdb(sql: Transaction, given: str, snapshot: Snapshot, settings: InputSettings) -> Blocks:
    places = snapshot.places
    sql.rows(f"{given} SELECT * FROM knotwise_input LIMIT 0")
    is_plain = [re.fullmatch(_DUCKDB_PLAIN, str(column[1])) for column in sql.cursor.description]
    fetched = _listed(places, lambda place: f"c{place}" if is_plain[place] else f"c{place}::VARCHAR")
    relation = sql.cursor.sql(f"{given} SELECT {fetched} FROM knotwise_input")
    return snapshot.blocks_of(relation.to_arrow_reader(3 * rows_per_chunk(places)))


def _from_sqlite(sql: Transaction, given: str, snapshot: Snapshot, settings: InputSettings) -> Blocks:
    """Any cell of SQLite may have any type, whatever its column's."""
    places = snapshot.places
    sql.run(f"{given} SELECT {_listed(places)} FROM knotwise_input")
    while rows := sql.cursor.fetchmany(rows_per_chunk(places)):
        yield [_typed([row[index] for row in rows], place in snapshot.id_places) for index, place in enumerate(places)]


def _listed(places: Sequence[int], spelled: Callable[[int], str] = "c{}".format) -> str:
    return ", ".join(map(spelled, places))


def _decimals(texts: pl.Series, is_id: bool) -> pl.Series:
    """Whole numbers stay exact. So do ids."""
    if texts.str.contains(r"[^-\d]").any():
        return decimal_ids(texts) if is_id else texts.cast(pl.Float64)
    whole = texts.cast(pl.Int64, strict=False)
    return whole if whole.count() == texts.count() else texts


def _typed(cells: list[Any], is_id: bool) -> pl.Series:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {int, float} and not is_id:
        return pl.Series(cells, dtype=pl.Float64)
    return pl.Series(cells if len(kinds) < 2 else [as_text(cell, is_id) for cell in cells])
