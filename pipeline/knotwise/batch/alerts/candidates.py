"""What one chunk hands on for the decisions that need the whole panel."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import attributes_of, declared
from knotwise.batch.alerts.freshness import reaches
from knotwise.batch.alerts.stops import describe_silences
from knotwise.batch.alerts.turns import Turns, add_turns, count_turns
from knotwise.config.settings import Settings
from knotwise.inputs.grouping import series_of
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.schema import USABLE


class Candidates(NamedTuple):
    """Times and `step` are on the line of `as_numbers`."""

    changes: pl.DataFrame
    """The model's rows for `alerts`, with `series`: a row of the next three."""
    series: pl.DataFrame
    """`key`, `frequency`, `usable`, `converged`, `has_stopped`, `last`, `reach`, `step`, `lookback`, and
    `describe_silences`. Where no alert can be raised, only the few series that say where the panel ends."""
    ids: pa.Table
    attributes: pa.Table
    turns: Turns
    unconverged: int


def wanted_kinds(settings: Settings) -> tuple[str, ...]:
    """The textbook preset looks for stops only when asked, and a given number of knots is no evidence of change."""
    is_plain = settings.preset == "textbook" and "kinds" not in settings.alerts.model_fields_set
    allowed = ("bend", "jump") * (settings.model.knots == "auto") + ("stopped",) * (not is_plain) + ("outlier",)
    return tuple(kind for kind in settings.alerts.kinds if kind in allowed and "alerts" in settings.output.tables)


def describe_candidates(tables: dict[str, pa.Table], panel: Panel, settings: Settings) -> Candidates:
    n_ids, everyone = panel.ids.num_columns, np.arange(len(panel))
    facts = declared("series", tables["series"], n_ids, "status", "first_time", "last_time", "converged", "activity")
    recent_steps = settings.alerts.recent_steps
    fresh_until = as_numbers(panel.calendars.times_at(everyone, panel.last_positions + recent_steps, "nearest"))
    per_year, which = np.unique(panel.calendars.steps_per_year, return_inverse=True)
    lookbacks = np.array([settings.alerts.lookback(each) for each in per_year])[which]
    series = facts.select(
        "converged",
        key=pl.Series(panel.keys, dtype=pl.String),
        frequency=pl.Series(panel.calendars.frequency, dtype=pl.String),
        usable=pl.col("status").is_in(USABLE),
        has_stopped=pl.col("activity").eq_missing("stopped"),
        first="first_time",
        last="last_time",
        reach=pl.Series(reaches(panel, settings.input.absent == "zero"), nan_to_null=True),
        step=(pl.lit(pl.Series(fresh_until, nan_to_null=True)) - pl.col("last_time")) / recent_steps,
        lookback=lookbacks,
    )
    attributes = attributes_of(tables["series"], n_ids)
    changes = pl.DataFrame()
    if "alerts" in tables:
        changes = declared("alerts", tables["alerts"], n_ids).drop("converged", "is_new", "first_run_id", "alert_id")
        changes = changes.with_columns(series=series_of(tables["alerts"], panel.ids))
    turning = changes.remove(kind="outlier") if len(changes) else changes
    turns = count_turns(tables, turning, series, panel.ids, attributes, settings)
    unconverged = series.filter(~pl.col("converged")).height

    if wanted_kinds(settings):
        series = series.hstack(describe_silences(panel, lookbacks, settings))
        return Candidates(changes, series, panel.ids, attributes, turns, unconverged)
    leaders = series.filter("usable").unique(["last", "reach"], keep="first", maintain_order=True)
    return Candidates(changes.clear(), leaders, panel.ids[:0], attributes[:0], turns, unconverged)


def join_candidates(chunks: list[Candidates]) -> Candidates:
    starts = np.cumsum([0, *(len(chunk.series) for chunk in chunks)]).tolist()
    changes = [
        chunk.changes.with_columns(pl.col("^series$") + start) for chunk, start in zip(chunks, starts, strict=False)
    ]
    return Candidates(
        pl.concat(changes),
        pl.concat(chunk.series for chunk in chunks).with_columns(series=pl.int_range(pl.len(), dtype=pl.Int64)),
        pa.concat_tables(chunk.ids for chunk in chunks),
        pa.concat_tables(chunk.attributes for chunk in chunks),
        add_turns([chunk.turns for chunk in chunks]),
        sum(chunk.unconverged for chunk in chunks),
    )
