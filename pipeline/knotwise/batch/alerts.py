"""Choose the alerts from all the series' candidates, and remember which bends have been reported."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats
from knotwise.config.job import AlertSettings
from knotwise.inputs.grouping import series_of
from knotwise.inputs.panel import Panel, as_numbers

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
    """Beside each row: the columns of `HISTORY` but `first_run_id`, and the latest panel end that leaves it fresh."""
    end: float
    """The last observation of any usable series."""


def describe_candidates(tables: dict[str, pa.Table], panel: Panel, settings: AlertSettings) -> Candidates:
    rows, series = tables["alerts"], tables["series"]
    owners = series_of(rows, panel.ids)
    rows = _with_column(rows, "converged", series["converged"].take(owners))
    last_times = as_numbers(series["last_time"])
    fresh_until = as_numbers(
        panel.calendars.times_at(owners, panel.last_positions[owners] + settings.recent_steps, "nearest")
    )
    time = as_numbers(rows["time"])
    bends = pl.DataFrame(
        {
            "key": pl.Series([panel.keys[i] for i in owners], dtype=pl.String),
            "time": time,
            "lower": np.fmin(as_numbers(rows["time_lower"]), time),
            "upper": np.fmax(as_numbers(rows["time_upper"]), time),
            "direction": np.nan_to_num(np.sign(as_numbers(rows["slope_after"]) - as_numbers(rows["slope_before"]))),
            "step": np.nan_to_num(fresh_until - last_times[owners]) / settings.recent_steps,
            "fresh_until": fresh_until,
        }
    )
    usable = np.isin(series["status"].to_pylist(), ("ok", "constant"))
    return Candidates(rows, bends, float(np.fmax.reduce(last_times[usable], initial=-np.inf)))


def choose_alerts(
    chunks: list[Candidates], history: pl.DataFrame, run_id: str, settings: AlertSettings
) -> tuple[pa.Table, pl.DataFrame]:
    """The `alerts` table, most probable first, and the history to hand to the next run."""
    rows = pa.concat_tables(chunk.rows for chunk in chunks)
    bends = pl.concat(chunk.bends for chunk in chunks)
    end = max(chunk.end for chunk in chunks)

    probability = as_numbers(rows["probability"])
    fresh = np.flatnonzero(~(bends["fresh_until"].to_numpy() < end))
    ranked = fresh[np.argsort(-probability[fresh], kind="stable")]
    chosen = ranked[within_rate(probability[ranked], settings.false_discovery_rate)]

    bends, history = _recognise(bends[chosen], history, run_id)
    forgotten = pl.col("upper") + MEMORY_SPANS * settings.recent_steps * pl.col("step") < end
    history = pl.concat([history.filter(~forgotten), bends.select(HISTORY.names())])
    rows = _with_column(rows.take(chosen), "first_run_id", bends["first_run_id"].to_arrow())
    return _with_column(rows, "is_new", (bends["first_run_id"] == run_id).to_arrow()), history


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


def _with_column(rows: pa.Table, name: str, column: pa.Array | pa.ChunkedArray) -> pa.Table:
    declared = rows.schema.field(name)
    return rows.set_column(rows.schema.get_field_index(name), declared, column.cast(declared.type))
