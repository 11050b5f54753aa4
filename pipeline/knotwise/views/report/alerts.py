"""What is new?"""

from typing import Any, NamedTuple

import polars as pl

from knotwise.views.report.listing import as_number
from knotwise.views.tables import Tables
from knotwise.views.wording import Step, certainty, change, moment

_MOST_CARDS = 240


class Card(NamedTuple):
    row: int
    """In the page's table."""
    label: str
    is_new: bool
    sentence: str
    bounds: str
    bend: list[float]
    """Its time and bounds, for the chart."""
    is_unconverged: bool


class Alerts(NamedTuple):
    total: int
    new: int
    unconverged: int
    cards: list[Card]


def describe_alerts(tables: Tables, listed: pl.DataFrame, levels: pl.DataFrame) -> Alerts:
    """`levels` holds the trend at each time of the alerted series that are never negative."""
    total = tables.run.manifest["rows"].get("alerts", 0)
    if not total:
        return Alerts(0, 0, 0, [])
    alerted = listed.filter(pl.col("alert") > 0)
    series = alerted.head(_MOST_CARDS)
    rows = (
        tables.rows_of("alerts", series.select(*tables.ids, "row", "label", "frequency", "transform", "unconverged"))
        .with_columns(bend=pl.concat_list(as_number(pl.col("time", "time_lower", "time_upper"), tables.time_type)))
        .collect(engine="streaming")
        .sort("time")
        .join_asof(levels.sort("time"), on="time", by="row", strategy="nearest", check_sortedness=False)
        .sort("row")
    )
    new = tables.scan("alerts").select(pl.col("is_new").sum()).collect(engine="streaming").item()
    unconverged = alerted.filter("unconverged").height
    return Alerts(total, new, unconverged, [_card(alert) for alert in rows.iter_rows(named=True)])


def _card(alert: dict[str, Any]) -> Card:
    frequency = alert["frequency"]
    is_log = alert["transform"] == "log"
    bend = change(alert["slope_before"], alert["slope_after"], alert["trend"], Step.of(frequency), is_log)
    sentence = f"{bend} around {moment(alert['time'], frequency)} ({certainty(alert['probability'])} sure)."
    first, last = (moment(alert[bound], frequency, short=True) for bound in ("time_lower", "time_upper"))
    bounds = f"Between {first} and {last}" if first != last else ""
    return Card(
        alert["row"],
        alert["label"],
        bool(alert["is_new"]),
        sentence,
        bounds,
        alert["bend"],
        alert["unconverged"],
    )
