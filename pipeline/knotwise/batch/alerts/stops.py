"""Series that have fallen silent: no rows, or only zeros, for longer than their own past explains."""

from statistics import NormalDist

import numpy as np
import polars as pl

from knotwise.arrays import Ints
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.silences import Silences, past_silences, stop_probability


def describe_silences(panel: Panel, lookbacks: Ints, settings: Settings) -> pl.DataFrame:
    """A row per series: when its last silence began or would begin, its trailing zeros, its past silences, and the
    usual value that a stop takes away, with its margin of error. All null for a series that was never heard."""
    owners, count = panel.owners, len(panel)
    heard = np.ones(len(owners), bool)
    if settings.model.zeros == "auto" or settings.input.absent == "zero":
        has_negatives = np.bincount(owners[panel.values < 0], minlength=count) > 0
        heard = (panel.values != 0) | (has_negatives[owners] & (settings.input.absent != "zero"))
    rows = np.flatnonzero(heard)
    last = np.full(count, np.nan)
    last[owners[rows]] = panel.positions[rows]

    before = last[owners] - panel.positions
    near = (before >= 0) & (before < lookbacks[owners] / 2)
    n = np.bincount(owners[near], minlength=count)
    with np.errstate(all="ignore"):
        usual = np.bincount(owners[near], panel.values[near], count) / n
        squares = np.bincount(owners[near], (panel.values[near] - usual[owners[near]]) ** 2, count)
        margin = NormalDist().inv_cdf((1 + settings.output.level) / 2) * np.sqrt(squares / (n * (n - 1)))
    past = past_silences(owners[rows], panel.positions[rows], panel.calendars.steps_per_year)
    columns = {
        "silent_from": as_numbers(panel.calendars.times_at(np.arange(count), last + 1, "nearest")),
        "zeros": np.rint(panel.last_positions - last),
        "silences": past.number,
        "stays": past.stays,
        "seasonal": past.usual,
        "usual": usual,
        "margin": margin,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def stop_candidates(series: pl.DataFrame, end: float, lags: pl.DataFrame) -> pl.DataFrame:
    """A row for each silent series, in the columns of `alerts`. `lags` has the steps by which some are always late."""
    missed = ((end - pl.col("last")) / pl.col("step") + 0.25).floor().clip(lower_bound=0)
    silent = series.filter("usable").with_columns(silent=pl.col("zeros") + missed).filter(pl.col("silent") > 0)
    silent = silent.join(lags, on="key", how="left", maintain_order="left")
    steps, *past = silent.select(pl.col("silent") - pl.col("lag").fill_null(0), "silences", "stays", "seasonal")
    probability = stop_probability(steps.to_numpy(), Silences(*(each.to_numpy() for each in past)))
    return silent.with_columns(probability=probability).select(
        "series",
        "probability",
        "silent",
        **dict.fromkeys(("time", "time_lower", "time_upper"), "silent_from"),
        kind=pl.lit("stopped"),
        direction=pl.when(pl.col("usual") < 0).then(pl.lit("up")).otherwise(pl.lit("down")),
        impact=-pl.col("usual"),
        impact_lower=-pl.col("usual") - pl.col("margin"),
        impact_upper=-pl.col("usual") + pl.col("margin"),
        impact_pct=pl.when(pl.col("usual") > 0).then(-100.0),
    )
