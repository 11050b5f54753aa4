"""The `[output]` section: what a run writes, and where."""

from typing import Literal, get_args

from pydantic import Field

from knotwise.config.model import Level
from knotwise.config.section import Section

TableName = Literal[
    "series", "phases", "growth", "knots", "segments", "parameters", "fitted", "forecasts", "knot_counts", "shocks",
    "effects", "alerts", "alert_history", "shared_changes", "draws",
]  # fmt: skip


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
    database: str | None = None
    """A DuckDB or SQLite file, or a `postgresql://` URL. Each published run also replaces its tables there."""
    database_schema: str | None = Field(default=None, alias="schema")
    """The database schema for them."""
