"""What the page tells of a series once it is opened, and of its targets."""

from typing import Any

import polars as pl

from knotwise.store.spans import all_spans
from knotwise.views.report.listing import as_number
from knotwise.views.tables import Tables

_MOST_DETAILED, _MOST_SPLIT = 10_000, 1000
"""Series, and totals."""
_PERIODS_AHEAD, _MOST_EFFECTS, _MOST_TARGETS = 3, 8, 8


def describe_details(tables: Tables, listed: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """The most needed first. Each but `spans` is in order of `row`, so that it can be cut short."""

    def time(name: str) -> pl.Expr:
        return as_number(pl.col(name), tables.time_type)

    everyone = listed.select(*tables.ids, "row")
    series = everyone.head(_MOST_DETAILED)
    totals = listed.filter(pl.col("summed") > 0).select(series.columns).head(_MOST_SPLIT)
    following = (
        tables.rows_of("forecasts", series).filter(horizon=1).select("row", "time", "forecast", "lower", "upper")
    )
    is_large = pl.col("effect").abs().rank("ordinal", descending=True).over("row") <= _MOST_EFFECTS
    is_near = pl.int_range(pl.len()).over("row", "unit") < _PERIODS_AHEAD
    members = [tables.rows_of(name, everyone).select("row", "shared_change") for name in ("alerts", "phases")]
    frames = {
        "drivers": tables.rows_of("drivers", totals).select(
            "row",
            "window",
            "by",
            "member",
            "contribution",
            alert="alert_id",
            percent="change_pct",
            **_bounds("contribution"),
        ),
        "alerts": tables.rows_of("alerts", everyone).select(
            "row", "message", "probability", "muted", "note", id="alert_id", incident="incident_id"
        ),
        "outlooks": listed.lazy()
        .head(_MOST_DETAILED)
        .select("row", "summary")
        .join(following.with_columns(time("time")), on="row", how="left"),
        "periods": _open_periods(tables, listed.head(_MOST_DETAILED))
        .filter(is_near | pl.col("target").is_not_null())
        .select(
            "row",
            "unit",
            "actual",
            "total",
            "target",
            start=time("start_time"),
            percent="change_pct",
            p="p_target",
            **_bounds("total"),
        ),
        "shared": pl.concat(members).drop_nulls().unique(maintain_order=True),
        "effects": tables.rows_of("effects", series)
        .filter(is_large, (pl.col("effect_lower") > 0) | (pl.col("effect_upper") < 0))
        .sort(pl.col("effect").abs(), descending=True, maintain_order=True)
        .select("row", "name", "kind", "effect", percent="effect_pct", **_bounds("effect")),
    }
    figures = pl.selectors.float() - pl.selectors.by_name("time", "start", require_all=False)
    plans = [
        frame.with_columns(figures.round_sig_figs(6)).sort("row", maintain_order=True) for frame in frames.values()
    ]
    spans = all_spans(tables.run).sort("start", descending=True, maintain_order=True)
    return dict(zip(frames, pl.collect_all(plans, engine="streaming"), strict=True)) | {"spans": spans}


def open_targets(tables: Tables, listed: pl.DataFrame) -> tuple[list[dict[str, Any]], int]:
    """Those of the widest totals, and then the least likely to be met; and how many there are."""
    targets = _open_periods(tables, listed).filter(pl.col("p_target").is_not_null()).collect(engine="streaming")
    return targets.sort(-pl.col("summed").cast(int), "p_target", "row").head(_MOST_TARGETS).to_dicts(), len(targets)


def _open_periods(tables: Tables, listed: pl.DataFrame) -> pl.LazyFrame:
    """From the one that holds the last observation."""
    periods = tables.rows_of("periods", listed.select(*tables.ids, "row", "label", "summed", "last_time"))
    return periods.filter(pl.col("end_time") >= pl.col("last_time"))


def _bounds(name: str) -> dict[str, str]:
    return {"lower": f"{name}_lower", "upper": f"{name}_upper"}
