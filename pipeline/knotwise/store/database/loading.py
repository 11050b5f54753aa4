"""Replacing a database's tables with those of a published run, in one transaction."""

import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from knotwise.config.output import OutputSettings
from knotwise.exceptions import ConfigError, RunError
from knotwise.inputs.databases.addresses import Database, engine_by_name, existing_database, local_path
from knotwise.inputs.databases.connections import Transaction, driver_of, transaction
from knotwise.inputs.databases.errors import DatabaseError
from knotwise.inputs.layout import Layout
from knotwise.schema import TABLES
from knotwise.store.database.destination import MARK, Destination
from knotwise.store.database.embedded import DuckDB, SQLite
from knotwise.store.database.postgres import Postgres, refuse_names_cut_alike
from knotwise.store.run import Run

_BATCH_ROWS = 65_536

log = logging.getLogger("knotwise")


def check_database(settings: OutputSettings) -> None:
    """Refuse now what waiting would not cure. A database that is down or busy may be back when the fits are done."""
    database = _database(settings)
    driver_of(database)
    if database.engine != "PostgreSQL":
        _refuse_unwritable(path := Path(database.location))
        if not _has_content(path):
            return
    tables = sorted({"series", *settings.tables})
    try:
        with transaction(database, waits=False) as opened:
            destination = _destination(database, opened, settings)
            _refuse_foreign(destination, tables, database)
            for lack in destination.lacking_rights(tables) if isinstance(destination, Postgres) else ():
                raise ConfigError(f"The user of {database} (output.database) {lack}.")
    except DatabaseError as error:
        if not error.may_pass:
            raise ConfigError(f"Cannot use {database} (output.database): {error}.") from None
        log.warning(f"{database} cannot be reached now: {error}. The load will be tried once the run is published.")


def check_columns(layout: Layout, settings: OutputSettings) -> None:
    """Refuse the input's column names that the database cannot hold, once they are known."""
    if _database(settings).engine == "PostgreSQL":
        refuse_names_cut_alike([*layout.ids.names, *(each.field.name for each in layout.columns.attributes)])


def load_run(run: Run, settings: OutputSettings) -> None:
    published = f"The run is published as Parquet in {run.folder}, but"
    try:
        database = _database(settings)
        if database.engine != "PostgreSQL":
            _make_room(Path(database.location))
        with transaction(database, writes=True) as opened:
            destination = _destination(database, opened, settings)
            destination.prepare()
            _refuse_foreign(destination, run.tables, database)
            _replace_tables(destination, run)
    except (DatabaseError, ConfigError, OSError) as error:
        raise RunError(
            f"{published} could not be loaded into output.database: {str(error).rstrip('.')}. "
            "The database keeps its old tables, and the next run will replace them."
        ) from None
    except BaseException:
        log.warning(f"{published} its load into output.database was cut short. The next run will make it good.")
        raise
    rows = sum(run.manifest["rows"].values())
    log.info(f"Loaded {rows:,} rows in {len(run.tables)} tables into {database} ({database.engine})")


def _replace_tables(destination: Destination, run: Run) -> None:
    for table in TABLES:
        comment = destination.comment(table)
        if table not in run.tables:
            if MARK in (comment or ""):  # Its rows are another run's.
                destination.empty(table)
            continue
        columns = destination.columns_for(next(_parts(run, table)).schema_arrow)
        if comment is None:
            destination.create(table, columns)
        elif destination.columns(table) == columns:
            destination.empty(table)
        else:
            destination.reshape(table, columns)
        destination.append(table, _batches(run, table))


def _parts(run: Run, table: str) -> Iterator[pq.ParquetFile]:
    assert run.folder is not None
    for name in run.manifest["files"][table]:
        yield pq.ParquetFile(pa.BufferReader((run.folder / table).read(name)), page_checksum_verification=True)


def _batches(run: Run, table: str) -> Iterator[pa.RecordBatch]:
    for part in _parts(run, table):
        yield from part.iter_batches(_BATCH_ROWS, use_threads=False)


def _refuse_foreign(destination: Destination, tables: Iterable[str], database: Database) -> None:
    for table in sorted(tables):
        if (comment := destination.comment(table)) is not None and MARK not in comment:
            elsewhere = "output.database to another file" if database.engine == "SQLite" else "output.schema to another"
            raise ConfigError(
                f'{database} already has a table or view "{table}" that knotwise did not make, or whose comment no '
                f'longer says "{MARK}" It is left alone. Rename it, or set {elsewhere}.'
            )


def _destination(database: Database, opened: Transaction, settings: OutputSettings) -> Destination:
    if database.engine == "SQLite":
        return SQLite(opened)
    return (DuckDB if database.engine == "DuckDB" else Postgres)(opened, settings.database_schema)


def _database(settings: OutputSettings) -> Database:
    assert settings.database is not None
    database = existing_database(settings.database, "output.database")
    if database is None:
        path, engine = local_path(settings.database), engine_by_name(settings.database)
        if path is not None and (path.is_dir() or _has_content(path)):
            raise ConfigError(f"{path} (output.database) is not a DuckDB or SQLite file. Move it, or name another.")
        if path is None or engine is None:
            raise ConfigError(
                "output.database must be a postgresql:// URL, or a local file whose name ends in .duckdb or .sqlite."
            )
        database = Database(engine, str(path))
    if database.engine == "SQLite" and settings.database_schema not in (None, "main"):
        raise ConfigError("SQLite has no schemas. Remove output.schema, or load into DuckDB or PostgreSQL.")
    return database


def _refuse_unwritable(path: Path) -> None:
    """The folder counts too, since both engines keep a journal there."""
    folder = next(each for each in path.parents if each.exists())
    if not (folder.is_dir() and all(os.access(each, os.W_OK) for each in (folder, path) if each.exists())):
        raise ConfigError(f"{path} (output.database) cannot be written. Check the path and its permissions.")


def _has_content(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


def _make_room(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if engine_by_name(path.name) == "DuckDB" and not _has_content(path):
        path.unlink(missing_ok=True)  # DuckDB refuses an empty file.
