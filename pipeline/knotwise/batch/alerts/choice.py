"""Choose the alerts from all the series' candidates, and remember which bends have been reported."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats
from knotwise.batch.alerts.freshness import reaches
from knotwise.config.alerts import AlertSettings
from knotwise.config.settings import Settings
from knotwise.inputs.grouping import series_of, shown
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.schema import USABLE

DRIFT_STEPS = 2
"""How far outside a reported bend's interval an estimate may fall and still be that bend."""
MEMORY_SPANS = 4
"""How many times `recent_steps` a bend is remembered for. It can be alerted for two at most."""

HISTORY = pl.Schema(
    {"key": pl.String(), "first_run_id": pl.String()}
    | dict.fromkeys(("time", "lower", "upper", "direction", "step"), pl.Float64())
)
"""Reported bends. Times and `step` are on the line of `as_numbers`."""


class Candidates(NamedTuple):
    """What one chunk has to say about alerts."""

    rows: pa.Table
    bends: pl.DataFrame
    """Beside each row: the columns of `HISTORY` but `first_run_id`, its series' `reach`, and `fresh_until`, the
    latest end of the panel that leaves it fresh."""
    end: float
    """The furthest reach of any usable series."""
    leader: str
    """The key of that series."""


class Choice(NamedTuple):
    alerts: pa.Table
    """Most probable first."""
    history: pl.DataFrame
    """To hand to the next run."""
    notes: list[str]


def describe_candidates(tables: dict[str, pa.Table], panel: Panel, settings: Settings) -> Candidates:
    recent_steps, reach = settings.alerts.recent_steps, reaches(panel, settings.input.absent == "zero")
    rows, series = tables["alerts"], tables["series"]
    owners = series_of(rows, panel.ids)
    rows = _with_column(rows, "converged", series["converged"].take(owners))
    last_times = as_numbers(series["last_time"])
    fresh_until = as_numbers(panel.calendars.times_at(owners, panel.last_positions[owners] + recent_steps, "nearest"))
    time = as_numbers(rows["time"])
    bends = pl.DataFrame(
        {
            "key": pl.Series([panel.keys[i] for i in owners], dtype=pl.String),
            "time": time,
            "lower": np.fmin(as_numbers(rows["time_lower"]), time),
            "upper": np.fmax(as_numbers(rows["time_upper"]), time),
            "direction": np.nan_to_num(np.sign(as_numbers(rows["slope_after"]) - as_numbers(rows["slope_before"]))),
            "step": np.nan_to_num(fresh_until - last_times[owners]) / recent_steps,
            "fresh_until": fresh_until,
            "reach": reach[owners],
        }
    )
    usable = np.isin(series["status"].to_pylist(), USABLE)
    ends = np.where(usable & ~np.isnan(reach), reach, -np.inf)
    return Candidates(rows, bends, float(ends.max()), panel.keys[ends.argmax()])


def choose_alerts(chunks: list[Candidates], history: pl.DataFrame, run_id: str, settings: AlertSettings) -> Choice:
    rows = pa.concat_tables(chunk.rows for chunk in chunks)
    bends = pl.concat(chunk.bends for chunk in chunks)
    furthest = max(chunks, key=lambda chunk: chunk.end)

    probability = as_numbers(rows["probability"])
    fresh = np.flatnonzero(~(bends["fresh_until"].to_numpy() < furthest.end))
    ranked = fresh[np.argsort(-probability[fresh], kind="stable")]
    chosen = ranked[within_rate(probability[ranked], settings.false_discovery_rate)]

    reported, history = _recognise(bends[chosen], history, run_id)
    history = pl.concat([_forget(history, bends, settings.recent_steps), reported.select(HISTORY.names())])
    alerts = _with_column(rows.take(chosen), "first_run_id", reported["first_run_id"].to_arrow())
    alerts = _with_column(alerts, "is_new", (reported["first_run_id"] == run_id).to_arrow())
    stale = len(bends) - len(fresh)
    return Choice(alerts, history, [_stale_note(stale, furthest.leader, settings.recent_steps)] if stale else [])


def within_rate(probability: Floats, rate: float) -> Bools:
    """The longest head of a falling list whose expected share of false members, the mean of 1 − p, is within `rate`."""
    return np.cumsum(1 - probability) <= (rate + 1e-12) * np.arange(1, len(probability) + 1)


def _recognise(bends: pl.DataFrame, history: pl.DataFrame, run_id: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give each bend its `first_run_id`, and drop from the history the entries that these bends bring up to date.

    Two estimates are of one bend if they turn the same way and either's time lies in or near the other's interval.
    """
    slack = (DRIFT_STEPS + 0.5) * pl.col("step")
    near = pl.col("time").is_between(pl.col("lower_then") - slack, pl.col("upper_then") + slack)
    near |= pl.col("time_then").is_between(pl.col("lower") - slack, pl.col("upper") + slack)
    history = history.with_row_index("entry")
    matches = (
        bends.join(history, on=["key", "direction"], suffix="_then")
        .filter(near)
        .sort((pl.col("time") - pl.col("time_then")).abs(), "entry")
        .unique("key", keep="first")
        .select("key", "entry", "first_run_id")
    )
    bends = bends.join(matches, on="key", how="left", maintain_order="left")
    remaining = history.join(matches, on="entry", how="anti", maintain_order="left").drop("entry")
    return bends.with_columns(pl.col("first_run_id").fill_null(run_id)), remaining


def _forget(history: pl.DataFrame, bends: pl.DataFrame, recent_steps: int) -> pl.DataFrame:
    """Drop the bends that their own series has left far behind. Only candidates add any, so only theirs need go."""
    reach = bends.select("key", pl.col("reach").fill_nan(None)).unique("key")
    is_behind = pl.col("upper") + MEMORY_SPANS * recent_steps * pl.col("step") < pl.col("reach")
    return history.join(reach, on="key", how="left", maintain_order="left").remove(is_behind).drop("reach")


def _stale_note(count: int, leader: str, recent_steps: int) -> str:
    return (
        f"Left out {count:,} possible alert{'s' * (count > 1)} as stale, in series that ended more than "
        f"{recent_steps:,} steps (alerts.recent_steps) before {shown(leader)!r} did"
    )


def _with_column(rows: pa.Table, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Table:
    declared = rows.schema.field(name)
    return rows.set_column(rows.schema.get_field_index(name), declared, column.cast(declared.type))
