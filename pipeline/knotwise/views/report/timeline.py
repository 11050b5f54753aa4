"""When did many series turn together?"""

import math
from datetime import date
from typing import NamedTuple

import polars as pl

from knotwise.views.report.listing import as_number, is_summed
from knotwise.views.tables import Tables
from knotwise.wording import Step, moment

_MOST_BARS = 200
_PEAKS = 3
_WIDTHS = ("1s", "10s", "1m", "10m", "1h", "6h", "1d", "1w", "1mo", "3mo", "1y", "2y", "5y", "10y", "100y")
_MILLISECONDS_A_YEAR = 365.25 * 86_400_000


class Peak(NamedTuple):
    period: str
    up: int
    down: int


class Timeline(NamedTuple):
    bars: pl.DataFrame
    """The `start` and `end` of each period that has bends, and of the panel's last, with the counts `up` and `down`."""
    period: str
    peaks: list[Peak]


def build_timeline(tables: Tables) -> Timeline:
    time, time_type = pl.col("time"), tables.time_type
    bends = _turns(tables).filter(time.is_not_null()).select(time, up=pl.col("change") > 0, down=pl.col("change") < 0)
    steps = tables.scan("series").filter(status="ok").group_by("frequency").agg(pl.len(), time=pl.max("last_time"))
    first, commonest = pl.collect_all([bends.select(time.min()), steps.sort("len", "frequency")], engine="streaming")
    if first.item() is None:
        return Timeline(pl.DataFrame(schema=["start"]), "", [])
    ends = pl.concat([first, commonest.select(time.max())])
    span = ends.select(as_number(time, time_type).cast(pl.Float64).diff()).item(1, 0) or 1
    usual = Step.of(commonest["frequency"][-1])

    frequency = None
    if time_type.is_temporal():
        frequency = _calendar_width(span / _MILLISECONDS_A_YEAR, usual, has_clock=time_type == pl.Datetime)
        start = (time.dt.replace_time_zone(None) if time_type == pl.Datetime else time).dt.truncate(frequency)
        end, period = time.dt.offset_by(frequency), Step.of(frequency).name
    else:
        width = _round_width(span, whole=time_type.is_integer())
        start, end = time // width * width, time + width
        period = Step.of(f"{width}y").name if usual.per_year and width >= 1 else f"interval of {width:g}"
    bars = (
        pl.concat([bends, ends.lazy().with_columns(up=False, down=False)])
        .group_by(start)
        .agg(pl.col("up", "down").sum())
        .sort("time")
        .collect(engine="streaming")
    )
    size = pl.col("up") + pl.col("down")
    tallest = bars.filter(size > 1).sort(size, "time", descending=True).head(_PEAKS)
    peaks = [Peak(_name(start, frequency, period), up, down) for start, up, down in tallest.rows()]
    bars = bars.select("up", "down", start=as_number(time, time_type), end=as_number(end, time_type))
    return Timeline(bars.with_columns(frequency=pl.lit(frequency)), period, peaks)


def _turns(tables: Tables) -> pl.LazyFrame:
    """The starts of the phases or, where those are just the knots, the estimated ones that are more likely than not."""
    is_member = ~pl.any_horizontal(is_summed(tables))
    if not tables.wanders:
        knots = tables.scan("knots").filter(is_member, ~pl.col("fixed"), pl.col("probability").fill_null(1) >= 0.5)
        return knots.select("time", change="slope_change")
    jump = pl.col("start_level") - pl.col("end_level").shift()
    bend = pl.col("growth_pct_per_year").diff().fill_null(pl.col("slope").diff())
    turns = tables.scan("phases").with_columns(change=pl.when(begins_with="jump").then(jump).otherwise(bend))
    return turns.filter(is_member, pl.col("phase") > 1).select("change", time="start_time")


def _calendar_width(years: float, usual: Step, has_clock: bool) -> str:
    """The narrowest that gives few enough bars, none of them narrower than the panel's usual step."""
    most_a_year = min(_MOST_BARS / years, usual.per_year or math.inf, math.inf if has_clock else 365.25)
    return next((width for width in _WIDTHS if (Step.of(width).per_year or 0) <= most_a_year), _WIDTHS[-1])


def _round_width(span: float, whole: bool) -> float:
    least = span / _MOST_BARS
    power: float = 10 ** math.floor(math.log10(max(least, 1) if whole else least))
    return next(multiple * power for multiple in (1, 2, 5, 10) if multiple * power >= least)


def _name(start: float | date, frequency: str | None, period: str) -> str:
    when = moment(start, frequency)
    if period in ("year", "quarter", "month", "day", "interval of 1"):
        return when
    return f"The {period} from {when}"
