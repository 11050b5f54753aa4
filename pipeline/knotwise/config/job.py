"""The sections that decide how a job runs: `[checks]`, `[run]` and `[backtest]`."""

import re
from typing import Literal

from pydantic import Field, field_validator

from knotwise.config.section import Section


class BacktestSettings(Section):
    windows: int = Field(default=3, ge=1)
    """How many origins each series is refitted at."""
    step: int | None = Field(default=None, ge=1)
    """Steps between origins; by default `forecast.horizon`, so that no observation is forecast twice."""


class CheckSettings(Section):
    on_failure: Literal["warn", "refuse"] = "warn"
    """What to do with a load that fails a check: publish it and say so, or publish nothing and exit with 2."""
    max_age: str | None = None
    """A duration such as `"36h"`, `"2d"` or `"3mo"`. The data's last period must have ended no longer ago."""
    accept: bool = False
    """Take this load as good, whatever the checks find. Give it for one run, as `--set checks.accept=true`."""

    @field_validator("max_age", mode="before")
    @classmethod
    def _is_a_duration(cls, given: object) -> object:
        if given is not None and not re.fullmatch(r"[1-9]\d{0,4}(y|q|mo|w|d|h|m|s)", str(given), re.ASCII):
            raise ValueError('give a whole number and a unit, such as "90m", "36h", "2d", "1w", "3mo" or "1y"')
        return given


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
