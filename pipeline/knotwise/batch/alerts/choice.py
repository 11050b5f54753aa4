"""Decide which of the panel's changes are alerts tonight, and bring the history up to date.

The cut is the Bayesian false discovery rate (Newton and others, 2004), taken over each night's new alerts alone. Open
ones would otherwise lend their certainty to fresh doubtful ones, night after night.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Floats
from knotwise.batch.alerts.history import HISTORY, new_ids, recognise
from knotwise.config.alerts import AlertSettings

_LEAST_TO_RAISE = 0.5
_LEAST_IMPACT_PCT = 1.0
"""A smaller change is too small to matter, unless the user has set a least impact, or bounds."""
_IMPACT_TO_STAY = 0.75
"""The share of `min_impact` and `min_impact_pct` that keeps an open alert open."""


class Night(NamedTuple):
    run_id: str
    end: float
    """The last time in the data."""
    settings: AlertSettings
    kinds: tuple[str, ...]
    is_bounded: bool = False


def choose_alerts(
    changes: pl.DataFrame, series: pl.DataFrame, history: pl.DataFrame, night: Night
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The alerts by impact, and the history for the next run.

    `series` has each one's `now`, from which ages count, and `is_live`, false if it stopped or is stale.
    """
    facts = series.select("series", "key", "converged", "now", "step", "lookback", "is_live")
    changes = changes.join(facts, on="series", maintain_order="left").filter(pl.col("time").is_not_null())
    estimates = changes.with_columns(
        lower=pl.min_horizontal("time_lower", "time"),
        upper=pl.max_horizontal("time_upper", "time"),
        direction=pl.when(direction="down").then(-1.0).otherwise(1.0),
    )
    entry, is_repeat = recognise(estimates, history).select("entry", "is_repeat")
    then = history.select(pl.all().gather(entry))
    estimates = estimates.with_columns(
        *then.select("alert_id", "first_run_id", "first_end", "incident_id"), entry=entry
    )
    alerted = _is_alerted(estimates.with_columns(then["state"], is_repeat, time_then=then["time"]), night)

    reported = estimates.filter(alerted)
    is_new = reported["entry"].is_null()
    fresh_ids = new_ids(reported.filter(is_new), set(history["alert_id"]))
    reported = reported.with_columns(
        pl.col("first_run_id").fill_null(night.run_id),
        alert_id=reported["alert_id"].scatter(is_new.arg_true(), fresh_ids),
        first_end=pl.when(is_new).then(night.end).otherwise("first_end"),
        last_run_id=pl.lit(night.run_id),
        state=pl.lit("open"),
        lag=pl.lit(None, pl.Float64),
    )
    # A change that is still there, but too old, too small or of an unwanted kind, was not undone.
    standing = estimates.filter(~alerted, pl.col("kind") != "stopped")["entry"]
    entries = _closed(history.with_columns(entry=pl.int_range(pl.len(), dtype=pl.Int64)), standing, series, night)
    entries = entries.join(reported, on="entry", how="anti")
    history = pl.concat(each.select(*HISTORY.names(), "entry") for each in (entries, reported))
    alerts = changes.filter(alerted).with_columns(
        *reported.select("alert_id", "first_run_id", "first_end"), is_new=is_new
    )
    return (
        alerts.sort(-pl.col("impact").abs(), -pl.col("probability"), nulls_last=True, maintain_order=True),
        history.sort("entry", nulls_last=True, maintain_order=True).drop("entry"),
    )


def within_rate(probability: Floats, rate: float) -> Bools:
    """The longest head of a falling list whose expected share of false members, the mean of 1 − p, is within `rate`."""
    return np.cumsum(1 - probability) <= (rate + 1e-12) * np.arange(1, len(probability) + 1)


def is_too_old(time: str) -> pl.Expr:
    return ((pl.col("now") - pl.col(time)) / pl.col("step") > pl.col("lookback") + 0.5).fill_null(False)


def _is_alerted(changes: pl.DataFrame, night: Night) -> pl.Series:
    """An open alert stays while its change is a candidate at all, which takes far less than raising it did.

    Outliers make another claim than lasting changes, so each has a cut of its own.
    """
    is_open, is_stop = pl.col("state").eq_missing("open"), pl.col("kind") == "stopped"
    share, given = pl.when(is_open).then(_IMPACT_TO_STAY).otherwise(1), night.settings
    least_pct = given.min_impact_pct or (0.0 if given.min_impact or night.is_bounded else _LEAST_IMPACT_PCT)
    eligible = (
        pl.col("kind").is_in(night.kinds)
        & (pl.col("is_live") | is_stop)
        & (pl.col("impact_pct").abs() >= share * least_pct).fill_null(True)
        & (pl.col("impact").abs() >= share * given.min_impact).fill_null(True)
        & ~_is_past_outlier()
        & ~pl.col("is_repeat")
        & ~is_too_old("time")
        & ~(pl.col("state").eq_missing("settled") & is_too_old("time_then"))
    )
    flags = changes.select(kept=eligible & (is_open | is_stop), raised=eligible & ~is_open & ~is_stop)
    probability, alerted = changes["probability"].to_numpy(), flags["kept"].to_numpy().copy()
    rows = np.flatnonzero(flags["raised"].to_numpy() & (probability >= _LEAST_TO_RAISE))
    ranked = rows[np.argsort(-probability[rows], kind="stable")]
    outliers = changes["kind"].to_numpy()[ranked] == "outlier"
    for alike in (ranked[outliers], ranked[~outliers]):
        alerted[alike] = within_rate(probability[alike], night.settings.false_discovery_rate)
    return pl.Series(alerted)


def _is_past_outlier() -> pl.Expr:
    """An outlier is news only while it is its series' last value."""
    return (pl.col("kind") == "outlier") & (pl.col("time") < pl.col("now"))


def _closed(history: pl.DataFrame, standing: pl.Series, series: pl.DataFrame, night: Night) -> pl.DataFrame:
    """The history as it would be if none of it were reported tonight."""
    facts = (
        series.filter("usable").select("key", "now", "lookback", "is_live", "silent_from").unique("key", keep="first")
    )
    seen, is_stop = pl.col("is_live").is_not_null(), pl.col("kind") == "stopped"
    is_over = (
        is_too_old("time") | pl.col("entry").is_in(standing.drop_nulls().implode()) | ~pl.col("kind").is_in(night.kinds)
    )
    is_over |= _is_past_outlier()
    is_over |= (
        pl.when(is_stop).then(pl.col("silent_from") == pl.col("time")).otherwise(~pl.col("is_live")).fill_null(False)
    )
    state = (
        pl.when(pl.col("state") != "open")
        .then("state")
        .when(is_over)
        .then(pl.lit("settled"))
        .when(seen)
        .then(pl.lit("withdrawn"))
        .otherwise("state")
    )
    # A series that failed or is missing tonight has said nothing, so its alerts can only age.
    usual_lookback = series["lookback"].max()
    entries = history.join(facts, on="key", how="left", maintain_order="left")
    return entries.with_columns(
        pl.col("now").fill_null(night.end), pl.col("lookback").fill_null(usual_lookback)
    ).with_columns(state=state)
