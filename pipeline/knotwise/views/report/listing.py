"""Which series the page lists, most notable first. Every step keeps a bounded number of rows."""

import polars as pl

from knotwise.schema import FAILURES
from knotwise.views.tables import Tables
from knotwise.views.wording import ID_SEPARATOR

MOST_SERIES = 50_000
_MOST_BYTES = 6_000_000
_ROW_BYTES = 90
_LONGEST_TEXT = 400
_SUMMARY = ("status", "n_obs", "frequency", "transform", "n_knots", "p_change", "p_recent_change", "converged", "slope")


def label(tables: Tables) -> pl.Expr:
    return pl.concat_str(tables.id_texts(), separator=ID_SEPARATOR)


def list_series(tables: Tables) -> pl.DataFrame:
    """New alerts, older ones, failures, then the series whose bends are likeliest to be recent, then clearest.

    `row` numbers them in that order. `alert` is 2 for a new alert, 1 for an older one and 0 for none.
    """
    ids = tables.ids
    alerts = (
        tables.scan("alerts")
        .select(*ids, "probability", alert=1 + pl.col("is_new").fill_null(False).cast(pl.Int8))
        .top_k(MOST_SERIES, by=["alert", "probability", *ids], reverse=[False, False, *[True] * len(ids)])
        .drop("probability")
    )
    change, lower, upper = (pl.col(f"slope_change{bound}") for bound in ("", "_lower", "_upper"))
    clearest = (
        tables.scan("knots")
        .select(*ids, clarity=(change.abs() / (upper - lower)).fill_nan(0))
        .top_k(MOST_SERIES, by=["clarity", *ids])
        .group_by(ids)
        .max()
    )
    series = tables.scan("series").select(*ids, *_SUMMARY, "message", "last_knot_time")
    for ranking in pl.collect_all([alerts, clearest], engine="streaming"):
        series = series.join(ranking.lazy(), on=ids, how="left", nulls_equal=True, build_side="force_right")
    recent = pl.col("p_recent_change")
    notability = (
        10 * pl.col("alert") + 2 * pl.col("status").is_in(FAILURES) + pl.when(recent >= 0.5).then(recent).otherwise(0)
    )
    order, ascending = ["notability", "clarity", *ids], [False, False, *[True] * len(ids)]
    size = _ROW_BYTES + pl.col("label").str.len_bytes() + pl.col("message").str.len_bytes().fill_null(0)
    return (
        series.with_columns(pl.col("alert").fill_null(0), pl.col("clarity").fill_null(-1))
        .with_columns(notability=notability, unconverged=pl.col("converged").eq_missing(False))
        .top_k(MOST_SERIES, by=order, reverse=ascending)
        .collect(engine="streaming")
        .sort(order, descending=[not flag for flag in ascending])
        .with_columns(label=_shortened(label(tables)), message=_shortened(pl.col("message")))
        .filter(size.cum_sum() <= _MOST_BYTES)
        .with_row_index("row")
    )


def table_columns(listed: pl.DataFrame) -> pl.DataFrame:
    """What the page's table holds."""
    return listed.select(
        "label",
        "status",
        "alert",
        "message",
        "frequency",
        unconverged=pl.col("unconverged").cast(pl.Int8),
        knots="n_knots",
        lastKnot=as_number(pl.col("last_knot_time"), listed.schema["last_knot_time"]),
        change=pl.col("p_change").round(3),
        recent=pl.col("p_recent_change").round(3),
        slope=pl.col("slope").round_sig_figs(3),
    )


def as_number(time: pl.Expr, time_type: pl.DataType) -> pl.Expr:
    """A time as the page's script takes it: a date becomes milliseconds since 1970 by the local clock."""
    if not time_type.is_temporal():
        return time
    return (time.dt.replace_time_zone(None) if time_type == pl.Datetime else time).dt.epoch("ms")


def _shortened(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.len_chars() > _LONGEST_TEXT).then(text.str.head(_LONGEST_TEXT) + "…").otherwise(text)
