"""Count a chunk's turns by time, so that what is kept for `shared_changes` does not grow with the number of series."""

from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import declared
from knotwise.config.settings import Settings
from knotwise.inputs.grouping import series_of

_TURN = pl.Schema({"series": pl.Int64(), "time": pl.Float64(), "kind": pl.String(), "size": pl.Float64()})
"""`size` is signed, in the value's units, and for a bend a step."""
_TOTAL = "(all)"
_PROBABLE = 0.5
PHASE_COLUMNS = ("start_time", "begins_with", "start_level", "end_level", "slope")


class Turns(NamedTuple):
    """Times are on the line of `as_numbers`. `attribute` is a column's place, or −1 for the whole panel."""

    counts: pl.DataFrame
    """`n` by `time`, `direction`, `kind`, `attribute` and `group`."""
    observed: pl.DataFrame
    """By `time` and `is_start`: `n` series start or end there, and they make `up` and `down` turns a unit of time."""
    groups: pl.DataFrame
    """`n` series by `attribute` and `group`."""
    steps: pl.DataFrame
    """`n` series by `step` and `lookback`."""


_KEYS = (("time", "direction", "kind", "attribute", "group"), ("time", "is_start"), ("attribute", "group"))


def widest_window(lookback: pl.Expr) -> pl.Expr:
    """The most steps over which turns can be one shared change: 2 years of months, 6 weeks of days."""
    return pl.max_horizontal(lookback / 2, lookback.clip(4, 24))


def count_turns(
    tables: dict[str, pa.Table],
    changes: pl.DataFrame,
    series: pl.DataFrame,
    ids: pa.Table,
    attributes: pa.Table,
    settings: Settings,
) -> Turns:
    """`series` and `changes` are those of `Candidates`."""
    counted = pl.col("usable") & (pl.col("last") > pl.col("first")) & ("shared_changes" in settings.output.tables)
    series = series.with_columns(series=np.arange(len(series))).filter(counted & ~is_total(ids, len(series)))
    found = [_TURN.to_frame(), *(_found(tables, changes, ids) if len(series) else ())]
    turns = _strongest(pl.concat(each.select(_TURN.names()).cast(_TURN) for each in found), series)
    return summed_turns(turns, series, groupings(ids, attributes, settings))


def is_total(ids: pa.Table, count: int) -> pl.Series:
    """A total turns because its parts do, so it is not counted beside them."""
    flags = pl.repeat(False, count, eager=True)
    for column in ids.columns:
        flags |= pl.Series(column).cast(pl.String).eq_missing(_TOTAL)
    return flags


def groupings(ids: pa.Table, attributes: pa.Table, settings: Settings) -> list[pa.ChunkedArray]:
    """The columns of `input.attributes`, with those that `input.totals` has made ids."""
    named = {name.casefold() for name in settings.input.attributes}
    return [*attributes.columns, *(ids[name] for name in ids.column_names if name.casefold() in named)]


def summed_turns(turns: pl.DataFrame, series: pl.DataFrame, attributes: list[pa.ChunkedArray]) -> Turns:
    """`turns` has `series`, `time`, `direction` and `kind`."""
    members = pl.concat(
        series.select("series", attribute=pl.lit(place, pl.Int64), group=group)
        for place, group in [
            (-1, pl.lit("")),
            *enumerate(pl.lit(pl.Series(each).cast(pl.String)).gather("series") for each in attributes),
        ]
    ).drop_nulls()
    own = turns.group_by("series").agg(
        up=(pl.col("direction") == "up").sum(), down=(pl.col("direction") == "down").sum()
    )
    rates = series.join(own, on="series", how="left").with_columns(
        pl.col("up", "down").fill_null(0) / (pl.col("last") - pl.col("first"))
    )
    ends = [rates.select("up", "down", time=end, is_start=end == "first") for end in ("first", "last")]
    parts = (turns.join(members, on="series").select(_KEYS[0]), pl.concat(ends), members.drop("series"))
    steps = series.select(pl.col("step").round_sig_figs(2), "lookback").drop_nulls()
    return add_turns([Turns(*(part.with_columns(n=pl.lit(1, pl.Int64)) for part in (*parts, steps)))])


def add_turns(several: list[Turns]) -> Turns:
    keys = (*_KEYS, ("step", "lookback"))
    parts = zip(zip(*several, strict=True), keys, strict=True)
    return Turns(*(pl.concat(frames).group_by(by).sum().sort(by) for frames, by in parts))


def phase_turns(phases: pl.DataFrame) -> pl.DataFrame:
    """With the `time`, `kind` and `size` of the turn that begins each. They are in order, and have `PHASE_COLUMNS`."""
    leap, bend = pl.col("start_level") - pl.col("end_level").shift(), pl.col("slope").diff()
    size = pl.when(begins_with="jump").then(leap).otherwise(bend)
    return phases.with_columns(time="start_time", kind="begins_with", size=size)


def _found(tables: dict[str, pa.Table], changes: pl.DataFrame, ids: pa.Table) -> list[pl.DataFrame]:
    """Every table's account of the turns. One turn is often in several."""

    def rows(name: str, *columns: str) -> pl.DataFrame:
        return declared(name, tables[name], ids.num_columns, *columns).with_columns(series=series_of(tables[name], ids))

    found = []
    if "knots" in tables:
        knots = rows("knots", "time", "probability", "slope_change").filter(pl.col("probability").is_not_null())
        found.append(knots.with_columns(kind=pl.lit("bend"), size="slope_change"))
    if "shocks" in tables:
        shocks = rows("shocks", "time", "kind", "size")
        found.append(shocks.filter(kind="jump"))
    if "phases" in tables:
        found.append(phase_turns(rows("phases", *PHASE_COLUMNS)).filter(pl.col("kind") != "start"))
    if len(changes):
        size = pl.when(kind="jump").then("impact").otherwise(pl.col("slope_after") - pl.col("slope_before"))
        size = size.abs() * pl.when(direction="up").then(1).otherwise(-1)
        found.append(changes.filter(pl.col("probability") >= _PROBABLE).with_columns(size=size))
    return found


def _strongest(turns: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """The turns with no stronger one of their series and direction within a window, which so counts a series once."""
    window = widest_window(pl.col("lookback"))
    turns = (
        turns.filter(pl.col("size") != 0, pl.col("time").is_not_null())
        .join(series.select("series", "step", window=window).drop_nulls(), on="series")
        .with_columns(
            direction=pl.when(pl.col("size") > 0).then(pl.lit("up")).otherwise(pl.lit("down")),
            strength=pl.col("size").abs() * pl.when(kind="bend").then(pl.col("window") / 2).otherwise(1),
        )
        .sort("series", "direction", "time", "kind", "strength")
    )
    track = turns.select(pl.struct("series", "direction").rle_id()).to_series().to_numpy()
    time, strength, span = turns.select("time", "strength", pl.col("window") * pl.col("step") * 1.05).to_numpy().T
    kept = np.ones(len(turns), bool)
    for apart in range(1, len(turns)):
        near = (track[apart:] == track[:-apart]) & (time[apart:] - time[:-apart] <= span[apart:])
        if not near.any():
            break
        is_later_stronger = strength[apart:] > strength[:-apart]
        kept[:-apart] &= ~(near & is_later_stronger)
        kept[apart:] &= ~(near & ~is_later_stronger)
    return turns.filter(kept)
