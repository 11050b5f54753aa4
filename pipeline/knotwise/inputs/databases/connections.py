"""One transaction on a database, whatever its driver. A driver is imported only when it is used."""

import importlib
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import pyarrow as pa

from knotwise.exceptions import ConfigError
from knotwise.inputs.databases.addresses import Database
from knotwise.inputs.databases.errors import database_error

LOCK_WAIT = 60.0
"""How many seconds to wait for another program's lock."""

DUCKDB_MEMORY, DUCKDB_THREADS = "1GB", 4
"""Left alone, DuckDB caches what it reads in up to 80% of the machine's memory. Each thread needs a part of a limit."""
_DUCKDB_STORAGE = "v1.0.0"
"""The oldest DuckDB that can open a file made here."""

_DRIVERS = {"PostgreSQL": "adbc_driver_postgresql.dbapi", "DuckDB": "duckdb", "SQLite": "sqlite3"}


@dataclass(frozen=True)
class Transaction:
    cursor: Any

    def run(self, sql: str) -> None:
        self.cursor.execute(sql)

    def rows(self, sql: str, *parameters: object) -> list[Any]:
        self.cursor.execute(sql, *[parameters] * bool(parameters))
        return list(self.cursor.fetchall())


def quoted(*names: str) -> str:
    return ".".join('"' + name.replace('"', '""') + '"' for name in names)


def imported(module: str, purpose: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ConfigError(f'{purpose} needs the extra: pip install "knotwise[{extra}]" ({error})') from None


def driver_of(database: Database) -> ModuleType:
    return imported(_DRIVERS[database.engine], database.engine, "sql")


@contextmanager
def transaction(database: Database, *, writes: bool = False, waits: bool = True) -> Iterator[Transaction]:
    """Commits if the block ends well. Otherwise closing the connection rolls back, as does the death of the process."""
    driver = driver_of(database)
    begin = {"PostgreSQL": _postgres, "DuckDB": _duckdb, "SQLite": _sqlite}[database.engine]
    is_connected = False
    try:
        with begin(driver, database.location, writes, LOCK_WAIT if waits else 0.001) as cursor:
            is_connected = True
            yield Transaction(cursor)
    except (driver.Error, OSError, UnicodeError, pa.ArrowException) as error:
        raise database_error(error, database, is_connected=is_connected) from None


@contextmanager
def _postgres(driver: ModuleType, url: str, writes: bool, wait: float) -> Iterator[Any]:
    address, _, given = url.partition("?")
    defaults = ["fallback_application_name=knotwise", *["connect_timeout=30"] * ("PGCONNECT_TIMEOUT" not in os.environ)]
    options = "&".join(filter(None, [*defaults, given, "client_encoding=UTF8"]))  # The last of a name counts.
    with closing(driver.connect(f"{address}?{options}")) as connection:
        cursor = connection.cursor()
        try:
            cursor.execute(f"SET TRANSACTION ISOLATION LEVEL READ COMMITTED, READ {'WRITE' if writes else 'ONLY'}")
            cursor.execute("SET LOCAL client_min_messages = error")
            cursor.execute("SELECT current_setting('lock_timeout')")
            if cursor.fetchall() == [("0",)]:
                cursor.execute(f"SET LOCAL lock_timeout = {round(1000 * wait)}")
            yield cursor
            connection.commit()
        finally:
            with suppress(driver.Error):
                cursor.close()


@contextmanager
def _duckdb(driver: ModuleType, path: str, writes: bool, wait: float) -> Iterator[Any]:
    deadline = time.monotonic() + wait
    config = {"memory_limit": DUCKDB_MEMORY, "threads": min(os.cpu_count() or 1, DUCKDB_THREADS)}
    config["storage_compatibility_version"] = _DUCKDB_STORAGE
    while True:
        try:
            connection = driver.connect(path, read_only=not writes, config=config)
        except driver.ConnectionException:  # This process has the file open already, and its options hold.
            connection = driver.connect(path)
        except driver.IOException as error:
            if "lock" not in str(error).replace(path, "") or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
            continue
        break
    with closing(connection):
        connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        connection.execute("BEGIN" if writes else "BEGIN TRANSACTION READ ONLY")
        yield connection
        connection.execute("COMMIT")


@contextmanager
def _sqlite(driver: ModuleType, path: str, writes: bool, wait: float) -> Iterator[Any]:
    # Not `mode=ro`, which cannot roll back the journal that a killed writer leaves.
    uri = f"{Path(path).as_uri()}?mode={'rwc' if writes else 'rw'}"
    with closing(driver.connect(uri, uri=True, timeout=wait, isolation_level=None)) as connection:
        connection.execute(f"PRAGMA query_only = {not writes}")
        connection.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
        with closing(connection.cursor()) as cursor:
            yield cursor
        connection.execute("COMMIT")
