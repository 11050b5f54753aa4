"""What happened? The incidents, each with its alerts. An alert of a run that has no incidents is one by itself."""

from typing import Any, NamedTuple

import polars as pl

from knotwise.batch.alerts.news import label_columns
from knotwise.batch.alerts.wording import certainty
from knotwise.views.report.listing import announced, as_number, is_news
from knotwise.views.tables import Tables
from knotwise.wording import Step, change, group_name, moment, signed_percent

MOST_ALERTS = 2000
"""That are written out, and so print."""
_OWN = ("time", "time_lower", "time_upper", "probability", "slope_before", "slope_after", "message", "impact")


class Alert(NamedTuple):
    row: int
    """In the page's table."""
    label: str
    sentence: str
    percent: str
    impact: float
    change: list[float]
    """Its time and bounds, for the chart."""
    is_total: bool
    is_unconverged: bool


class Incident(NamedTuple):
    key: str
    name: str
    sentence: str
    news: str
    """`New`, `Growing` or nothing."""
    lead: Alert
    """The one to draw: that whose impact is nearest to the incident's, and so a total if it has a fitting one."""
    alerts: list[Alert]
    """Its members by impact, and then its totals."""
    n_series: int
    n_alerts: int


class Incidents(NamedTuple):
    shown: list[Incident]
    total: int
    new: int
    n_alerts: int
    repeated: int
    """Of the new alerts, those that an earlier run on the same data reported first."""
    muted: int
    """Alerts, beside the others."""


def describe_incidents(tables: Tables, ranked: pl.DataFrame, listed: pl.DataFrame, levels: pl.DataFrame) -> Incidents:
    """`levels` holds the trend at each time of the alerted series that are never negative."""
    key = pl.coalesce("incident_id", "alert_id", pl.concat_str(*tables.id_texts(), "time", separator=" "))
    counts = (
        announced(tables)
        .group_by(key=key)
        .agg(n_alerts=pl.len(), n_news=is_news(tables).sum(), n_first=pl.col("is_new").sum())
        .collect(engine="streaming")
    )
    n_alerts, n_news, n_first = (int(counts[name].sum()) for name in ("n_alerts", "n_news", "n_first"))
    muted = tables.run.manifest["rows"].get("alerts", 0) - n_alerts
    if not n_alerts:
        return Incidents([], 0, 0, 0, 0, muted)
    alerts = _alerts(tables, ranked.with_columns(key=key), listed, levels)
    own = tables.scan("incidents").select("group", "n_series", "impact", "message", key="incident_id").collect()
    known = counts.join(own, on="key", how="left").filter(pl.col("key").is_in(list(alerts)))
    order = {key: place for place, key in enumerate(alerts)}
    rows = sorted(
        known.iter_rows(named=True),
        key=lambda row: (not row["n_news"], -abs(row["impact"] or 0), order[row["key"]]),
    )
    shown = [_incident(row, alerts[row["key"]], label_columns(tables.run.manifest)) for row in rows]
    new = len(counts.filter(pl.col("n_news") == pl.col("n_alerts")))
    return Incidents(shown, len(counts), new, n_alerts, n_news - n_first, muted)


def _alerts(tables: Tables, ranked: pl.DataFrame, listed: pl.DataFrame, levels: pl.DataFrame) -> dict[str, list[Alert]]:
    """Each incident's first alert is kept before any second one, so that a large incident crowds out no other."""
    series = listed.select(*tables.ids, "row", "label", "frequency", "transform", "unconverged", "summed")
    times = as_number(pl.col("time", "time_lower", "time_upper").fill_null(pl.col("time")), tables.time_type)
    rows = (
        ranked.select(*tables.ids, "key", "rank", "impact_pct", *_OWN)
        .join(series, on=tables.ids, nulls_equal=True, maintain_order="left")
        .sort(pl.int_range(pl.len()).over("key") > 0, "rank")
        .head(MOST_ALERTS)
        .with_columns(change=pl.concat_list(times))
        .sort("time")
        .join_asof(levels.sort("time"), on="time", by="row", strategy="nearest", check_sortedness=False)
        .sort("rank")
    )
    found: dict[str, list[Alert]] = {}
    for alert in rows.iter_rows(named=True):
        found.setdefault(alert["key"], []).append(_alert(alert))
    return found


def _alert(alert: dict[str, Any]) -> Alert:
    """In the words and figures of its `message`. The alerts of format 1 have none, and are all bends."""
    frequency, sentence = alert["frequency"], alert["message"]
    if sentence is None:
        slopes, is_log = (alert["slope_before"], alert["slope_after"]), alert["transform"] == "log"
        bend = change(*slopes, alert["trend"], Step.of(frequency), is_log)
        sentence = f"{bend} around {moment(alert['time'], frequency)}"
    return Alert(
        row=alert["row"],
        label=alert["label"],
        sentence=f"{sentence} ({certainty(alert['probability'])}).",
        percent="" if alert["impact_pct"] is None else signed_percent(alert["impact_pct"]),
        impact=alert["impact"] or 0,
        change=alert["change"],
        is_total=alert["summed"] > 0,
        is_unconverged=alert["unconverged"],
    )


def _incident(row: dict[str, Any], alerts: list[Alert], columns: list[str]) -> Incident:
    alerts = sorted(alerts, key=lambda alert: alert.is_total)
    n_series = row["n_series"] or 0
    lead = alerts[0] if n_series == 1 else min(alerts, key=lambda alert: abs(alert.impact - (row["impact"] or 0)))
    name, sentence = lead.label, lead.sentence
    if n_series > 1:
        name, sentence = group_name(row["group"], columns), f"{row['message']}."
        name = name[0].upper() + name[1:]
    news = "" if not row["n_news"] else "New" if row["n_news"] == row["n_alerts"] else "Growing"
    return Incident(row["key"], name, sentence, news, lead, alerts, n_series, row["n_alerts"])
