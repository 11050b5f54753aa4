"""The sections that decide how a job runs and what it keeps."""

from typing import Literal

from pydantic import Field

from knotwise.config.model import Level
from knotwise.config.section import Section

TableName = Literal[
    "series", "knots", "segments", "parameters", "fitted", "forecasts", "knot_counts", "shocks", "alerts", "draws"
]


class AlertSettings(Section):
    recent_steps: int = Field(default=12, ge=1)
    """How many steps before a series' last observation count as recent."""
    false_discovery_rate: Level = 0.1
    """The share of alerts that may be false."""


class BacktestSettings(Section):
    windows: int = Field(default=3, ge=1)
    """How many origins each series is refitted at."""
    step: int | None = Field(default=None, ge=1)
    """Steps between origins; by default `forecast.horizon`, so that no observation is forecast twice."""


class OutputSettings(Section):
    path: str = "outputs"
    """A folder or object-store URL."""
    level: Level = 0.95
    """The probability between every `lower` and `upper`, with equal tails."""
    tables: tuple[TableName, ...] = (
        "series", "knots", "segments", "parameters", "fitted", "forecasts", "knot_counts", "shocks", "alerts",
    )  # fmt: skip
    """The tables to write; add `"draws"` for the posterior draws. `series` is always written."""
    report: bool = True
    """Write `report.html` with each run."""
    keep_runs: int = Field(default=7, ge=1)
    """How many complete runs to keep."""


class RunSettings(Section):
    workers: int | None = Field(default=None, ge=1)
    """Worker processes; by default, the usable cores. With `run.scheduler`, the cluster's threads decide."""
    backend: Literal["local", "dask"] = "local"
    """Where the workers run."""
    scheduler: str | None = None
    """The Dask scheduler's address; needs `run.backend = "dask"`. Without one, `"dask"` starts a local cluster."""
    incremental: bool = True
    """Reuse the results of series whose data and settings are unchanged."""
    series_timeout: float = Field(default=300, gt=0)
    """Seconds after which a series is given up."""
    max_failed_fraction: float = Field(default=0.05, ge=0, le=1)
    """The share of `failed` and `timeout` series above which nothing is published."""
