"""From `input.path` to the tables that it stands for."""

from collections.abc import Mapping
from typing import NamedTuple

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError
from knotwise.inputs.formats.opening import open_table
from knotwise.inputs.formats.table import Table
from knotwise.inputs.locations import find_files


class Origin(NamedTuple):
    name: str
    tables: list[tuple[Table, Mapping[str, str | None]]]
    """Each with the columns that its folders' names give."""
    notes: list[str]


def open_origin(settings: InputSettings) -> Origin:
    if settings.path is None:
        raise ConfigError("input.path is not set. Give a file, a folder, a glob or a URL.")
    files, others = find_files(settings.path)
    notes = [f"Ignored {len(others)} other file(s), such as {others[0]}"] if others else []
    name = files[0].name if len(files) == 1 else settings.path
    return Origin(name, [(open_table(file, settings), file.partitions) for file in files], notes)
