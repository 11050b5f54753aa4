"""From `input.path` to the tables that it stands for."""

from collections.abc import Mapping
from typing import NamedTuple

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.databases.addresses import existing_database
from knotwise.inputs.databases.lakehouse import read_lakehouse
from knotwise.inputs.databases.queries import read_database
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.formats.opening import open_table
from knotwise.inputs.formats.table import Table
from knotwise.inputs.locations import find_files


class Origin(NamedTuple):
    name: str
    tables: list[tuple[Table, Mapping[str, str | None]]]
    """Each with the columns that its folders' names give."""
    notes: list[str]


def open_origin(settings: InputSettings, *, all_columns: bool = False) -> Origin:
    if settings.path is None:
        raise ConfigError("input.path is not set. Give a file, a folder, a glob or a URL.")
    # A warehouse is asked only for the columns that the settings name, but the wide layout takes them all.
    asked = settings.model_copy(update={"layout": "wide"}) if all_columns else settings
    if (table := _open_warehouse(settings.path, asked)) is not None:
        return Origin(table.name, [(table, {})], [])
    files, others = find_files(settings.path)
    notes = [f"Ignored {len(others)} other file(s), such as {others[0]}"] if others else []
    name = files[0].name if len(files) == 1 else settings.path
    return Origin(name, [(open_table(file, settings), file.partitions) for file in files], notes)


def _open_warehouse(location: str, settings: InputSettings) -> Table | None:
    """A database or a lakehouse table."""
    if (database := existing_database(location, "input.path")) is not None:
        return read_database(database, settings)
    if settings.table is not None or settings.query is not None:
        raise InputError(
            "input.table and input.query need a database, but there is no DuckDB or SQLite file on a disk at "
            f"{without_secrets(location)}. Correct input.path, or remove them."
        )
    return read_lakehouse(location, settings)
