"""The real panels that forecasts and speed are measured on, and how each is sampled."""

import argparse
from datetime import date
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
    """One series in this many is taken from a half, by sorted id."""
    origins: tuple[int, ...] = (0,)
    """In steps back from the end."""
    country: str | None = None
    window: int | None = None
    """The most observations that a fit is given."""
    ids: tuple[str, ...] = ("series_id",)
    span: tuple[date, date] = (date.min, date.max)
    regressors: tuple[str, ...] = ()

    def settings(self) -> dict[str, dict[str, object]]:
        return {
            "input": {"regressors": self.regressors},
            "forecast": {"horizon": self.horizon},
            "model": {"holidays": self.country or []},
        }


_DAILY_ORIGINS, _HOURLY_ORIGINS, _EIGHT_WEEKS = (0, 35, 130, 250), (0, 2_000, 5_010, 9_020, 12_030), 1_344
PANELS = {
    "daily_chicago_l": Panel("D", (7, 365.25), 28, 4, _DAILY_ORIGINS, "US"),
    "daily_auckland_footfall": Panel("D", (7, 365.25), 28, 1, _DAILY_ORIGINS, "NZ-AUK"),
    "hourly_melbourne_pedestrians": Panel("h", (24, 168), 48, 1, _HOURLY_ORIGINS, "AU-VIC", _EIGHT_WEEKS),
    "hourly_vic_electricity": Panel("h", (24, 168), 48, 1, tuple(range(0, 15_000, 757)), "AU-VIC", _EIGHT_WEEKS),
    "covid_daily_new": Panel("D", (7,), 14, 6, (0, 100)),
    "weekly_deaths": Panel("7D", (52.18,), 12, 2, (0, 60)),
    "us_employment": Panel("MS", (12,), 12, 3, (0, 132)),
    "counts_hospital": Panel("MS", (12,), 12, 4),
    "counts_carparts": Panel("MS", (12,), 6, 5),
    "retail_australia": Panel("MS", (12,), 12, 2, (0, 12, 24), ids=("state", "industry")),
    "tourism_quarterly": Panel("QS", (4,), 8, 3, (0, 8, 16), ids=("state", "region", "purpose")),
    "retail_orange_juice": Panel(
        "7D", (1,), 8, 12, (0, 8, 16), ids=("store", "item"), regressors=("price", "deal", "feature")
    ),
    "downloads_cran": Panel(
        "D", (7, 365.25), 28, 1, (0, 28, 56), ids=("package",), span=(date(2017, 1, 1), date(2020, 3, 20))
    ),
    "flights_new_york": Panel("D", (7,), 28, 1, (0, 28, 56), "US", ids=("carrier", "origin")),
}
HALVES = ("tuning", "held-out", "both")
_NEARLY_COMPLETE = {"daily_chicago_l", "daily_auckland_footfall", "counts_carparts"}


def add_half(flags: argparse.ArgumentParser) -> None:
    flags.add_argument("--half", choices=HALVES, default="held-out", help="which series of each real panel to take")


def read(data: Path | None, name: str, half: str = "held-out", every: int = 1) -> pl.DataFrame:
    """Under one `series_id`. By sorted id, the defaults were tuned on the first series, the third, and so on."""
    panel = PANELS[name]
    rows = pl.read_parquet(harness.real_panel(data, name)).select(
        "time", pl.col("value", *panel.regressors).cast(pl.Float64), series_id=pl.concat_str(panel.ids, separator="/")
    )
    if panel.span[0] > date.min:
        rows = rows.filter(pl.col("time").is_between(*panel.span))
    if name in _NEARLY_COMPLETE:
        rows = rows.filter(pl.len().over("series_id") >= 0.95 * rows["series_id"].value_counts()["count"].max())
    names = rows["series_id"].unique().sort()
    if half != "both" and len(names) > 1:
        names = names.gather_every(2, HALVES.index(half))
    return rows.filter(pl.col("series_id").is_in(names.gather_every(every).implode())).sort("series_id", "time")


def sample(data: Path | None, name: str, half: str = "held-out") -> pl.DataFrame:
    """With `position`, each row's step within its series."""
    panel = PANELS[name]
    time = pl.col("time").dt
    steps = {
        "MS": 12 * time.year() + time.month(),
        "QS": 4 * time.year() + time.quarter(),
        "D": time.epoch("d"),
        "7D": (time.epoch("d") + 1) // 7,
        "h": time.epoch("s") // 3600,
    }
    rows = read(data, name, half, panel.every).with_columns(position=steps[panel.step])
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
    future = rows.join(ends, on="series_id").with_columns(horizon=position - pl.col("end"))
    past = past.with_columns(
        position=position - position.min().over("series_id") + 1,
        horizon=panel.horizon,
        periods=pl.lit(" ".join(map(str, panel.periods))),
        step=pl.lit(panel.step),
        country=pl.lit(panel.country, pl.String),
    )
    return past, future.filter(pl.col("horizon").is_between(1, panel.horizon))
