"""The data behind the charts of the most notable series, small enough to mail.

A point is a `POINT`. Its time counts `tick`s from its chart's `left`, and its heights count `unit`s from its `origin`,
so that they can be read back as figures. The line is the trend, and in the future the forecast. A structural zero has
none. `chance` is the probability of a knot, in 255ths.
"""

import base64
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.schema import USABLE
from knotwise.views.paces import paced_phases
from knotwise.views.report.listing import as_number
from knotwise.views.scales import make_room, wants_log_axis
from knotwise.views.tables import Tables

MOST_CHARTS = 1200
_SELECTED_CHARTS = 500
"""Where not every series can have one, this many do, or every alert. More would slow a large, quick run."""
_MOST_ROWS_READ = 1_000_000
_MOST_POINTS = 1000
"""In one chart's past, and in its future. Where that would leave charts out, half as many."""
_RECENT_POINTS = 100
_MOST_SHOCKS = 30
_BYTES = {"point": 28, "chart": 350, "knot": 130, "phase": 170}
_CHANNELS = ("value", "line", "lower", "upper")
POINT = np.dtype([("time", "<u4"), *((name, "<f4") for name in _CHANNELS), ("chance", "u1")])


class Charts(NamedTuple):
    frames: pl.DataFrame
    """A row per chart: its `row` in the table, its numbers of `past` and `future` points, its ranges and its marks."""
    points: str
    """Base 64."""
    levels: pl.DataFrame
    """For the alerts' sentences."""
    left_out: int


def pack_charts(tables: Tables, listed: pl.DataFrame, room: int) -> Charts:
    """The charts of the first of the listed series, in at most about `room` bytes."""
    drawable = pl.col("status").is_in(USABLE) & ("fitted" in tables.run.tables)
    is_selected = (pl.len() <= MOST_CHARTS) | (pl.int_range(pl.len()) < _SELECTED_CHARTS) | (pl.col("alert") > 0)
    wanted = listed.filter(drawable).filter(is_selected).head(MOST_CHARTS)
    wanted = wanted.filter(pl.col("n_obs").cum_sum() <= _MOST_ROWS_READ)
    most = _MOST_POINTS if wanted.select(_size(tables, _MOST_POINTS).sum()).item() <= room else _MOST_POINTS // 2
    chosen = wanted.filter(_size(tables, most).cum_sum() <= room)
    past, future, *marked = _read(tables, chosen.select(*tables.ids, "row", "frequency"))
    levels = (
        past.filter(pl.col("row").is_in(chosen.filter(pl.col("alert") > 0)["row"].implode()))
        .filter(pl.col("value").min().over("row") >= 0)
        .select("row", "time", trend="line")
    )
    rows = pl.concat([_thinned(past, most), future], how="diagonal").sort("row", maintain_order=True)
    frames = (
        rows.group_by("row", maintain_order=True)
        .agg(past=pl.col("value").count(), future=pl.col("value").null_count())
        .join(chosen.select("row", "transform", observations="n_obs"), on="row", maintain_order="left")
    )
    x = rows.select(as_number(pl.col("time"), tables.time_type).cast(pl.Float64)).to_series().to_numpy()
    frames, packed = _packed(frames, x, rows, tables.settings.input.cumulative)
    for marks in marked:
        frames = frames.join(marks, on="row", how="left", maintain_order="left")
    counts = tables.run.manifest["statuses"]
    left_out = sum(counts.get(status, 0) for status in USABLE) - frames.height
    return Charts(frames.drop("transform"), base64.b64encode(packed).decode(), levels, left_out)


def _size(tables: Tables, most_points: int) -> pl.Expr:
    points = pl.col("n_obs").clip(0, most_points) + min(tables.settings.forecast.horizon, _MOST_POINTS)
    marks = _BYTES["knot"] * pl.col("n_knots").fill_null(0) + _BYTES["phase"] * tables.settings.phases.max
    return _BYTES["chart"] + _BYTES["point"] * points + marks


def _read(tables: Tables, series: pl.DataFrame) -> list[pl.DataFrame]:
    def time(name: str) -> pl.Expr:
        return as_number(pl.col(name), tables.time_type)

    trends = {"line": "trend", "lower": "trend_lower", "upper": "trend_upper"}
    where_open = {name: pl.when(pl.col("closed").ne_missing(True)).then(column) for name, column in trends.items()}
    past = tables.rows_of("fitted", series).select("row", "time", "value", "p_knot", **where_open)
    future = (
        tables.rows_of("forecasts", series)
        .filter(pl.col("horizon") <= _MOST_POINTS, pl.col("time").is_not_null())
        .select("row", "time", "lower", "upper", line="forecast")
    )
    knot = pl.struct(
        at=time("time"),
        lower=time("time_lower"),
        upper=time("time_upper"),
        p=pl.col("probability").round(3),
        before=pl.col("slope_before").round_sig_figs(3),
        after=pl.col("slope_after").round_sig_figs(3),
    )
    knots = tables.rows_of("knots", series).filter(not tables.wanders).group_by("row").agg(knots=knot)
    phase = pl.struct(
        "direction",
        "unit",
        start=time("start_time"),
        end=time("end_time"),
        first=pl.col("start_level").round_sig_figs(6),
        last=pl.col("end_level").round_sig_figs(6),
        pace=pl.col("pace").round_sig_figs(6),
        jump=pl.col("begins_with") == "jump",
        p=pl.col("p_lasting").round(3),
    )
    phases = paced_phases(tables, series).group_by("row").agg(phases=phase)
    largest = time("time").sort_by(pl.col("size").abs(), descending=True)
    shocks = (
        tables.rows_of("shocks", series)
        .group_by("row", "kind")
        .agg(times=largest.head(_MOST_SHOCKS))
        .group_by("row")
        .agg(shocks=pl.struct("kind", "times").sort_by("kind"))
    )
    return pl.collect_all([past, future, knots, phases, shocks], engine="streaming")


def _thinned(past: pl.DataFrame, most: int) -> pl.DataFrame:
    """Of a long series keep the recent points, and the highest and lowest of each earlier stretch."""
    is_long = pl.len().over("row") > most
    long = past.filter(is_long)
    if long.is_empty():
        return past
    index, earlier = pl.int_range(pl.len()).over("row"), pl.len().over("row") - _RECENT_POINTS
    stretches = (most - _RECENT_POINTS) // 2 - 1
    stretch = pl.when(index == 0).then(-1).when(index < earlier).then(index * stretches // earlier).otherwise(index)
    value, order = pl.col("value"), pl.col("order")
    long = long.with_columns(stretch=stretch).with_row_index("order")
    extremes = long.group_by("row", "stretch").agg(
        pl.col("p_knot").sum(), low=order.get(value.arg_min()), high=order.get(value.arg_max())
    )
    kept = pl.concat([extremes.select("p_knot", order="high"), extremes.select(p_knot=pl.lit(0.0), order="low")])
    kept = kept.group_by("order").sum().sort("order")
    return pl.concat([past.filter(~is_long), long[kept["order"]].with_columns(kept["p_knot"]).select(past.columns)])


def _packed(frames: pl.DataFrame, x: Floats, rows: pl.DataFrame, is_cumulative: bool) -> tuple[pl.DataFrame, bytes]:
    """`bottom` and `top` bound the axis, in its own scale."""
    counts: Ints = (frames["past"] + frames["future"]).to_numpy().astype(np.int64)
    starts = np.cumsum(counts) - counts

    def extent(*columns: Floats) -> tuple[Floats, Floats]:
        low, high = (reduce(pick, [pick.reduceat(own, starts) for own in columns]) for pick in (np.fmin, np.fmax))
        return low, high

    def each(figures: Floats) -> Floats:
        return np.repeat(figures, counts)

    y = np.array([rows[name].to_numpy() for name in _CHANNELS], float)
    (left, right), (least, greatest) = extent(x), extent(y[0])
    is_geometric = (frames["transform"] == "log").fill_null(False).to_numpy()
    is_log = wants_log_axis(is_geometric, least, greatest)
    packed = np.empty(len(x), POINT)
    with np.errstate(all="ignore"):
        tick = 10 ** np.ceil(
            np.log10(np.where(right > left, right - left, 1) / (2**32 - 1))
        )  # Keeps round times exact.
        origin, unit = np.clip(0, least, greatest), np.where(greatest > least, greatest / 2 - least / 2, 1)
        packed["time"] = np.rint((x - each(left)) / each(tick))
        packed["chance"] = np.rint(255 * np.nan_to_num(rows["p_knot"].to_numpy()).clip(0, 1))
        for name, heights in zip(_CHANNELS, y, strict=True):
            packed[name] = (heights - each(origin)) / each(unit)
        if is_cumulative:  # The forecasts are totals, and the chart is of their increments.
            y[:, np.isnan(y[0])] = np.nan
        np.log10(np.maximum(y, 0), out=y, where=np.repeat(is_log, counts))
        bottom, top = make_room(*extent(y[0], np.where(np.isfinite(y[1]), y[1], np.nan)), *extent(y[2], y[3]))
    scales = {"left": left, "tick": tick, "origin": origin, "unit": unit, "bottom": bottom, "top": top}
    scales |= {"geometric": is_geometric, "log": is_log}
    return frames.with_columns(pl.Series(name, values) for name, values in scales.items()), packed.tobytes()
