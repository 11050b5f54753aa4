"""The `[output]` section: what a run writes, and where."""

import re
from pathlib import Path
from typing import Literal, get_args

from pydantic import Field, field_validator

from knotwise.config.model import Level
from knotwise.config.section import Section

TableName = Literal[
    "series", "phases", "growth", "knots", "segments", "parameters", "fitted", "forecasts", "knot_counts", "shocks",
    "effects", "alerts", "incidents", "drivers", "periods", "alert_history", "shared_changes", "draws",
]  # fmt: skip

DATABASE_SUFFIXES = (".duckdb", ".ddb", ".sqlite", ".sqlite3", ".db")
_SHEET_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls")


class OutputSettings(Section):
    path: str = "outputs"
    """A folder or object-store URL."""
    level: Level = 0.95
    """The probability between every `lower` and `upper`, with equal tails."""
    tables: tuple[TableName, ...] = tuple(name for name in get_args(TableName) if name != "draws")
    """The tables to write; add `"draws"` for the posterior draws. `series` is always written."""
    report: bool = True
    """Write `report.html` with each run."""
    keep_runs: int = Field(default=7, ge=1)
    """How many complete runs to keep."""
    database: str | None = Field(default=None, repr=False)
    """A DuckDB or SQLite file, or a `postgresql://` URL. Each published run also replaces its tables there."""
    database_schema: str | None = Field(default=None, alias="schema", min_length=1)
    """The database schema for them, made if it is missing; by default, the database's own default."""

    @field_validator("path")
    @classmethod
    def _a_folder(cls, given: str) -> str:
        """A name like a file's is refused, unless it is an object store's prefix or a folder already."""
        is_new = "://" not in given.removeprefix("file://") and not Path(given.removeprefix("file://")).is_dir()
        suffix = Path(given).suffix.lower() if is_new else ""
        if suffix in DATABASE_SUFFIXES or re.match(r"(?i)(postgres|duckdb|sqlite)[\w+]*://", given):
            raise ValueError(
                "this names a database, but a run is written to a folder. Give a folder, and name the database in "
                "output.database, as in --set output.database=results.duckdb"
            )
        if suffix in _SHEET_SUFFIXES:
            raise ValueError(f"this names a {suffix} file, but a run is a folder of Parquet tables. Give a folder")
        return given
