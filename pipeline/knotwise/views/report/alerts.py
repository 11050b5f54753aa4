"""What is new?"""

from typing import Any, NamedTuple

import polars as pl

from knotwise.batch.alerts.wording import certainty
from knotwise.views.report.listing import announced, as_number, is_news
from knotwise.views.tables import Tables
from knotwise.wording import Step, change, moment

_MOST_CARDS = 240
_SHOWN = (
    "rank", "is_news", "time", "time_lower", "time_upper", "probability", "slope_before", "slope_after", "message",
    "shared_change",
)  # fmt: skip


class Card(NamedTuple):
    row: int
    """In the page's table."""
    label: str
    is_new: bool
    sentence: str
    bounds: str
    change: list[float]
    """Its time and bounds, for the chart."""
    is_shared: bool
    is_unconverged: bool


class Alerts(NamedTuple):
    total: int
    new: int
    repeated: int
    """Of the new ones, those that an earlier run on the same data reported first."""
    unconverged: int
    cards: list[Card]
    muted: int
    """Beside the total. They have no cards."""


def describe_alerts(tables: Tables, ranked: pl.DataFrame, listed: pl.DataFrame, levels: pl.DataFrame) -> Alerts:
    """`levels` holds the trend at each time of the alerted series that are never negative."""
    counts = announced(tables).select(pl.len(), news=is_news(tables).sum(), first=pl.col("is_new").sum())
    total, news, first = counts.collect(engine="streaming").row(0)
    muted = tables.run.manifest["rows"].get("alerts", 0) - total
    if not total:
        return Alerts(0, 0, 0, 0, [], muted)
    series = listed.select(*tables.ids, "row", "label", "frequency", "transform", "unconverged")
    alerts = ranked.select(*tables.ids, *_SHOWN).join(series, on=tables.ids, nulls_equal=True, maintain_order="left")
    times = as_number(pl.col("time", "time_lower", "time_upper").fill_null(pl.col("time")), tables.time_type)
    rows = (
        alerts.head(_MOST_CARDS)
        .with_columns(change=pl.concat_list(times))
        .sort("time")
        .join_asof(levels.sort("time"), on="time", by="row", strategy="nearest", check_sortedness=False)
        .sort("rank")
    )
    cards = [_card(alert) for alert in rows.iter_rows(named=True)]
    return Alerts(total, news, news - first, alerts.filter("unconverged").height, cards, muted)


def _card(alert: dict[str, Any]) -> Card:
    """In the words and figures of its `message`. The alerts of format 1 have none, and are all bends."""
    frequency, sentence = alert["frequency"], alert["message"]
    if sentence is None:
        slopes, is_log = (alert["slope_before"], alert["slope_after"]), alert["transform"] == "log"
        bend = change(*slopes, alert["trend"], Step.of(frequency), is_log)
        sentence = f"{bend} around {moment(alert['time'], frequency)}"
    first, last = (moment(alert[end] or alert["time"], frequency, short=True) for end in ("time_lower", "time_upper"))
    return Card(
        row=alert["row"],
        label=alert["label"],
        is_new=alert["is_news"],
        sentence=f"{sentence} ({certainty(alert['probability'])}).",
        bounds=f"Between {first} and {last}" if first != last else "",
        change=alert["change"],
        is_shared=alert["shared_change"] is not None,
        is_unconverged=alert["unconverged"],
    )
