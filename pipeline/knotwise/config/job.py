"""The sections that decide how a job runs: `[run]` and `[backtest]`."""

from typing import Literal

from pydantic import Field

from knotwise.config.section import Section


class BacktestSettings(Section):
    windows: int = Field(default=3, ge=1)
    """How many origins each series is refitted at."""
    step: int | None = Field(default=None, ge=1)
    """Steps between origins; by default `forecast.horizon`, so that no observation is forecast twice."""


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
