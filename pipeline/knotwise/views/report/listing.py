"""Which series the page lists, most notable first, and what its table says of each."""

import polars as pl

from knotwise.inputs.totals.groups import ALL
from knotwise.schema import FAILURES, TABLES
from knotwise.views.paces import IN_ALL, YEARLY, ZERO, scan_phases, with_paces
from knotwise.views.tables import Tables
from knotwise.wording import ID_SEPARATOR, series_name, with_plurals

MOST_SERIES = 50_000
_MOST_BYTES = 5_500_000
_ROW_BYTES = 100
_LONGEST_TEXT = 400
_FEW_TOTALS = 100
"""A grouping with no more totals than this is listed before the other series."""
_SUMMARY = ("status", "message", "n_obs", "frequency", "transform", "n_knots", "p_change", "converged", "level")
_PHASE = ("start_time", "end_time", "start_level", "end_level", "slope", "growth_pct_per_year", "direction")


def label(tables: Tables) -> pl.Expr:
    if not tables.settings.input.totals:
        return pl.concat_str(tables.id_texts(), separator=ID_SEPARATOR)
    return pl.struct(tables.id_texts()).map_elements(
        lambda ids: series_name(tables.id_names, list(ids.values())), pl.String
    )


def facets(tables: Tables) -> dict[str, pl.Expr]:
    """The ids and attributes of `series` as text, by name. A lone id is left out, since it is the label."""
    declared = {"run_id", *tables.ids, *(column.name for column in TABLES["series"].columns)}
    found = dict(zip(tables.id_names, tables.id_texts(), strict=False))
    if len(found) == 1 and not tables.settings.input.totals:
        found = {}
    for index, name in enumerate(tables.scan("series").collect_schema()):
        if name not in declared:
            found[name] = pl.nth(index).cast(pl.String).fill_null("")
    return found


def is_summed(tables: Tables) -> list[pl.Expr]:
    """For each id, whether a total sums over it."""
    return [(text == ALL) & bool(tables.settings.input.totals) for text in tables.id_texts()]


def announced(tables: Tables) -> pl.LazyFrame:
    """The alerts that are not muted."""
    return tables.scan("alerts").filter(pl.col("muted").ne_missing(True))


def ranked_alerts(tables: Tables) -> pl.LazyFrame:
    """The first alerts: the news by impact, and then the rest by impact. `rank` numbers them."""
    order = ["is_news", "size", "probability", *tables.ids, "time"]
    falling = [True, True, True, *[False] * (len(tables.ids) + 1)]
    return (
        announced(tables)
        .with_columns(is_news=is_news(tables), size=pl.col("impact").abs().fill_null(-1))
        .top_k(MOST_SERIES, by=order, reverse=[not flag for flag in falling])
        .sort(order, descending=falling)
        .with_columns(rank=pl.int_range(pl.len()))
    )


def is_news(tables: Tables) -> pl.Expr:
    """Whether these data raised an alert, be it in this run or in an earlier one on the same data."""
    news = pl.Series(tables.run.manifest.get("news", []), dtype=pl.String)
    return (pl.col("is_new") | pl.col("alert_id").is_in(news.implode())).fill_null(False)


def list_series(tables: Tables, alerts: pl.DataFrame) -> pl.DataFrame:
    """The alerted ones in the order of `alerts`, the failed ones, the widest totals, and then those whose trend has
    just moved most.

    `row` numbers them in that order. `alert` is 2 for a new alert, 1 for an older one and 0 for none. `summed` is the
    number of ids that a total sums over, and `facet0`, `facet1`, … are the `facets`.
    """
    ids = tables.ids
    texts = {f"facet{index}": _shortened(text) for index, text in enumerate(facets(tables).values())}
    alerted = alerts.group_by(ids).agg(
        pl.col("rank").min(), alert=1 + pl.col("is_news").max(), has_stopped=(pl.col("kind") == "stopped").any()
    )
    series = (
        tables.scan("series")
        .select(*ids, *_SUMMARY, "summary", "first_time", "last_time", "p_recent_change", **texts)
        .with_columns(summed=pl.sum_horizontal(is_summed(tables)))
        .join(_last_phases(tables), on=ids, how="left", nulls_equal=True)
        .join(alerted.lazy(), on=ids, how="left", nulls_equal=True)
    )
    are_few = pl.len().over(is_summed(tables)) <= _FEW_TOTALS if tables.settings.input.totals else pl.lit(False)
    notability = {
        "urgency": -pl.col("rank").fill_null(MOST_SERIES),
        "is_broken": pl.col("status").is_in(FAILURES),
        "breadth": pl.col("summed") * are_few,
        "movement": _recent_movement().fill_nan(0).fill_null(-1),
        "recent": pl.col("p_recent_change").fill_null(-1),
    }
    order, ascending = [*notability, *ids], [*[False] * len(notability), *[True] * len(ids)]
    size = _ROW_BYTES + pl.sum_horizontal(pl.col("label", "message", *texts).str.len_bytes())
    repeat = pl.int_range(1, pl.len() + 1).over("label")
    listed = (
        series.with_columns(recent_share=_recent_share(tables))
        .with_columns(jump=pl.when(pl.col("recent_share") >= 1).then(pl.col("start_level") - pl.col("level_before")))
        .with_columns(**notability)
        .top_k(MOST_SERIES, by=order, reverse=ascending)
        .collect(engine="streaming")
        .sort(order, descending=[not flag for flag in ascending])
        .with_columns(pl.col("alert").fill_null(0), unconverged=pl.col("converged").eq_missing(False))
        .with_columns(label=_shortened(label(tables)), message=_shortened(pl.col("message")))
        .with_columns(label=pl.when(repeat > 1).then(pl.format("{} ({})", "label", repeat)).otherwise("label"))
        .filter(size.cum_sum() <= _MOST_BYTES)
        .with_row_index("row")
    )
    notes = {note: with_plurals(note) for note in listed["message"].drop_nulls().unique()}
    growth = (
        tables.rows_of("growth", listed.select(*ids, "row"))
        .filter(pl.col("window") == (tables.settings.growth.windows or [""])[0])
        .select("row", "change_pct")
    )
    return (
        with_paces(listed.lazy().with_columns(pl.col("message").replace(notes)), tables)
        .join(growth, on="row", how="left", maintain_order="left")
        .collect(engine="streaming")
    )


def _last_phases(tables: Tables) -> pl.LazyFrame:
    """`level_before` is where the phase before it ended, if a jump lies between them."""
    before = pl.when(begins_with="jump").then(pl.col("end_level").shift())
    is_last = pl.col("phase").shift(-1).fill_null(1) == 1
    return (
        scan_phases(tables)
        .with_columns(level_before=before)
        .filter(is_last)
        .select(*tables.ids, *_PHASE, "level_before")
    )


def _recent_share(tables: Tables) -> pl.Expr:
    """How much of the last phase lies within `alerts.recent_steps` of its end."""
    first, last, start = (
        as_number(pl.col(name), tables.time_type) for name in ("first_time", "last_time", "start_time")
    )
    steps = (last - start) / (last - first) * (pl.col("n_obs") - 1)
    return (tables.settings.alerts.recent_steps / steps).clip(upper_bound=1)


def _recent_movement() -> pl.Expr:
    """How far that part, with any jump in it, took the trend, as a share of its level."""
    old, start, end = pl.col("level_before"), pl.col("start_level"), pl.col("end_level")
    drift = pl.when(direction="flat").then(0).otherwise((end - start) * pl.col("recent_share"))
    return (drift + pl.col("jump").fill_null(0)).abs() / pl.max_horizontal(old.abs(), start.abs(), end.abs())


def table_columns(listed: pl.DataFrame) -> pl.DataFrame:
    """What the page's table holds.

    A phase that began within a year, or with a recent jump, is quoted by all of its change, the jump included. So no
    percentage is for more than a year, or is blown up to one, and they can be sorted together by `moved`.
    """
    start, end, pace = pl.col("start_level"), pl.col("end_level"), pl.col("pace")
    is_young = pl.col("jump").is_not_null()
    if listed.schema["start_time"].is_temporal():
        is_young |= (pl.col("end_time") - pl.col("start_time")).dt.total_days() < 364
    before = pl.when(is_young).then("level_before").fill_null(start)
    is_whole = (is_young & (before > 0) & (end >= 0)).fill_null(False)
    has_stopped = pl.col("has_stopped").fill_null(False) | (pl.col("unit") == ZERO)
    unit = pl.when(has_stopped).then(ZERO).when(is_whole).then(IN_ALL).otherwise("unit")
    pace = pl.when(is_whole).then(100 * (end / before - 1)).otherwise(pace)
    roughly = (100 * (end - before) / pl.max_horizontal(end.abs(), before.abs())).fill_nan(0).clip(-99, 99)
    moved = pl.when(has_stopped).then(-100).when(unit.is_in([YEARLY, IN_ALL])).then(pace).otherwise(roughly)
    return listed.select(
        "label",
        "status",
        "alert",
        "message",
        "frequency",
        "direction",
        "^facet\\d+$",
        unit=unit,
        total=(pl.col("summed") > 0).cast(pl.Int8),
        unconverged=pl.col("unconverged").cast(pl.Int8),
        jump=pl.when(is_young).then((start - pl.col("level_before")).sign()).cast(pl.Int8),
        level=pl.col("level").round_sig_figs(3),
        pace=pace.round_sig_figs(6),
        moved=moved.fill_null(pl.col("pace").sign()).round_sig_figs(4),
        since=as_number(pl.col("start_time"), listed.schema["start_time"]),
        growth=pl.col("change_pct").round_sig_figs(6),
        change=pl.col("p_change").round(3),
    )


def as_number(time: pl.Expr, time_type: pl.DataType) -> pl.Expr:
    """A time as the page's script takes it: a date becomes milliseconds since 1970 by the local clock."""
    if not time_type.is_temporal():
        return time
    return (time.dt.replace_time_zone(None) if time_type == pl.Datetime else time).dt.epoch("ms")


def _shortened(text: pl.Expr) -> pl.Expr:
    return pl.when(text.str.len_chars() > _LONGEST_TEXT).then(text.str.head(_LONGEST_TEXT) + "…").otherwise(text)
