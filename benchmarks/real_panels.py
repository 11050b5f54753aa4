"""The real panels that forecasts and speed are measured on, and how each is sampled."""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks import harness


class Panel(NamedTuple):
    step: str
    """As pandas spells it."""
    periods: tuple[float, ...]
    horizon: int
    every: int
    """One series in this many is taken, by sorted id."""
    origins: tuple[int, ...] = (0,)
    """In steps back from the end."""
    country: str | None = None
    window: int | None = None
    """The most observations that a fit is given."""

    def settings(self) -> dict[str, dict[str, object]]:
        return {"forecast": {"horizon": self.horizon}, "model": {"holidays": self.country or []}}


_DAILY_ORIGINS, _HOURLY_ORIGINS, _EIGHT_WEEKS = (0, 35, 130, 250), (0, 2_000, 5_010, 9_020, 12_030), 1_344
PANELS = {
    "daily_chicago_l": Panel("D", (7, 365.25), 28, 8, _DAILY_ORIGINS, "US"),
    "daily_auckland_footfall": Panel("D", (7, 365.25), 28, 1, _DAILY_ORIGINS, "NZ-AUK"),
    "hourly_melbourne_pedestrians": Panel("h", (24, 168), 48, 1, _HOURLY_ORIGINS, "AU-VIC", _EIGHT_WEEKS),
    "hourly_vic_electricity": Panel("h", (24, 168), 48, 1, tuple(range(0, 15_000, 757)), "AU-VIC", _EIGHT_WEEKS),
    "covid_daily_new": Panel("D", (7,), 14, 12, (0, 100)),
    "weekly_deaths": Panel("7D", (52.18,), 12, 4, (0, 60)),
    "us_employment": Panel("MS", (12,), 12, 6, (0, 132)),
    "counts_hospital": Panel("MS", (12,), 12, 8),
    "counts_carparts": Panel("MS", (12,), 6, 10),
}
_NEARLY_COMPLETE = {"daily_chicago_l", "daily_auckland_footfall", "counts_carparts"}


def sample(data: Path | None, name: str) -> pl.DataFrame:
    """With `position`, each row's step within its series."""
    panel, rows = PANELS[name], pl.read_parquet(harness.real_panel(data, name)).select("series_id", "time", "value")
    if name in _NEARLY_COMPLETE:
        rows = rows.filter(pl.len().over("series_id") >= 0.95 * rows["series_id"].value_counts()["count"].max())
    kept = rows["series_id"].unique().sort().gather_every(panel.every).to_list()
    time = pl.col("time").dt
    steps = {
        "MS": 12 * time.year() + time.month(),
        "D": time.epoch("d"),
        "7D": (time.epoch("d") + 1) // 7,
        "h": time.epoch("s") // 3600,
    }
    rows = rows.filter(pl.col("series_id").is_in(kept)).with_columns(
        pl.col("value").cast(pl.Float64), position=steps[panel.step]
    )
    return rows.unique(["series_id", "position"], keep="first").sort("series_id", "time")


def split(rows: pl.DataFrame, panel: Panel, origin: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows up to an origin, as the peers take them, and those after it, by `horizon`."""
    position = pl.col("position")
    past = rows.filter(position <= position.max().over("series_id") - origin - panel.horizon)
    past = past.filter(position > position.max().over("series_id") - (panel.window or 10**9))
    past = past.filter(
        pl.len().over("series_id") > 3 * min(panel.periods), pl.col("value").n_unique().over("series_id") > 1
    )
    ends = past.group_by("series_id").agg(end=position.max())
    future = rows.join(ends, on="series_id").select("series_id", "value", horizon=position - pl.col("end"))
    past = past.with_columns(
        position=position - position.min().over("series_id") + 1,
        horizon=panel.horizon,
        periods=pl.lit(" ".join(map(str, panel.periods))),
        step=pl.lit(panel.step),
        country=pl.lit(panel.country, pl.String),
    )
    return past, future.filter(pl.col("horizon").is_between(1, panel.horizon))
