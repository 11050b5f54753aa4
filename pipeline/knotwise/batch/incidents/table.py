"""The rows of `incidents`."""

from collections import Counter
from typing import Any

import numpy as np
import polars as pl

from knotwise.arrays import Bools, Ints
from knotwise.batch.alerts.candidates import Candidates
from knotwise.batch.alerts.wording import alert_sentence, amount, told
from knotwise.batch.hierarchy.structure import Hierarchy
from knotwise.batch.incidents.groups import Groups
from knotwise.batch.incidents.identity import incident_ids
from knotwise.batch.incidents.scan import Alerts, find_events, spreads
from knotwise.batch.incidents.totals import with_totals
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import Axis

_MOST_OF_IT = 0.7
"""Where only totals have alerts, the group is the narrowest total with this share of the widest one's impact."""

Alert = dict[str, Any]


def group_alerts(
    alerts: pl.DataFrame, history: pl.DataFrame, panel: Candidates, axis: Axis, settings: Settings
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The incidents by impact; and the alerts and their history, with tonight's `incident_id`."""
    if alerts.is_empty():
        return pl.DataFrame(), alerts, history
    hierarchy = Hierarchy.of(panel.ids) if settings.input.totals else Hierarchy.flat(len(panel.series))
    groups = Groups(panel.ids, panel.attributes, hierarchy, panel.series["usable"].to_numpy())
    facts = panel.series.select("step", "lookback")[alerts["series"]]
    alerts = alerts.with_columns(*facts, is_total=hierarchy.is_total[alerts["series"].to_numpy()])

    # Several value columns make an id of their names. Their impacts are in different units, and cannot be added.
    has_metrics = len(settings.input.value_columns) > 1 and len(settings.input.id_columns) < panel.ids.num_columns
    metrics = groups.codes[len(settings.input.id_columns)] if has_metrics else np.zeros(len(panel.series), np.int64)
    numbered = alerts.with_columns(metric=metrics[alerts["series"].to_numpy()]).with_row_index("row")
    events = np.arange(len(alerts))
    for alike in numbered.with_columns(lasts=pl.col("kind") != "outlier").partition_by("direction", "metric", "lasts"):
        rows = alike["row"].to_numpy()
        events[rows] = rows[_events(alike, groups, metrics == alike["metric"][0])]

    alerts = alerts.with_columns(event=events)
    alerts = alerts.with_columns(incident_id=pl.col("event").replace_strict(incident_ids(alerts, history)))
    by_event: dict[int, list[Alert]] = {}
    for alert in alerts.sort("time", maintain_order=True).iter_rows(named=True):
        by_event.setdefault(alert["event"], []).append(alert)
    incidents = pl.DataFrame([_incident(each, groups, axis) for each in by_event.values()], infer_schema_length=None)
    incidents = incidents.sort(-pl.col("impact").cast(pl.Float64).abs(), nulls_last=True, maintain_order=True)
    tonight = pl.col("alert_id").replace_strict(
        alerts["alert_id"], alerts["incident_id"], default=pl.col("incident_id")
    )
    return incidents, alerts, history.with_columns(incident_id=tonight)


def _events(alerts: pl.DataFrame, groups: Groups, among: Bools) -> Ints:
    step = pl.col("step").fill_null(1)
    columns = alerts.select(
        "time",
        width=(pl.col("time_upper") - pl.col("time_lower")).fill_null(0),
        step=step,
        span=step * pl.col("lookback"),
        size=pl.col("impact_pct").abs().fill_null(0),
    )
    every, events = Alerts(*columns.to_numpy().T), np.arange(len(alerts))
    members = np.flatnonzero(~alerts["is_total"].to_numpy())
    if len(members) > 1:
        partitions = groups.partitions(alerts["series"].to_numpy()[members], among)
        events[members] = members[find_events(Alerts(*(each[members] for each in every)), partitions)]
    return events if len(members) == len(alerts) else with_totals(alerts, events, spreads(every), groups)


def _incident(alerts: list[Alert], groups: Groups, axis: Axis) -> dict[str, Any]:
    """From its alerts in time order. A series counts by its first, whose impact includes the later ones."""
    firsts = list({alert["series"]: alert for alert in reversed(alerts)}.values())[::-1]
    counted = members = sorted((alert for alert in firsts if not alert["is_total"]), key=lambda each: each["time"])
    if members:
        group = groups.narrowest(np.array([alert["series"] for alert in members]))
    else:
        totals = sorted(firsts, key=lambda alert: groups.hierarchy.sizes[alert["series"]])
        counted, least = totals[-1:], _MOST_OF_IT * abs(totals[-1]["impact"] or 0)
        chief = next(alert for alert in totals if abs(alert["impact"] or 0) >= least)
        group = groups.narrowest(groups.hierarchy.members_of(chief["series"]))
    impacts = [alert["impact"] for alert in counted if alert["impact"] is not None]
    incident = {
        "incident_id": alerts[0]["incident_id"],
        "time": counted[(len(counted) - 1) // 2]["time"],
        "kind": Counter(alert["kind"] for alert in counted).most_common(1)[0][0],
        "direction": alerts[0]["direction"],
        "n_series": len(members),
        "group": group.name,
        "impact": sum(impacts) if impacts else None,
        "is_new": all(alert["is_new"] for alert in alerts),
        "muted": all(alert["muted"] for alert in alerts),
    }
    return incident | {
        "message": _sentence(incident, counted, axis) if counted[1:] else alert_sentence(counted[0], axis)
    }


def _sentence(incident: dict[str, Any], members: list[Alert], axis: Axis) -> str:
    kind, impact, stops = incident["kind"], incident["impact"], sum(each["kind"] == "stopped" for each in members)
    verb = {"bend": "turned {}", "jump": "jumped {}", "stopped": "stopped", "outlier": "spiked {}"}[kind]
    is_exact = all(alert["time_lower"] == alert["time_upper"] == incident["time"] for alert in members)
    text = f"{len(members):,} series {verb.format(incident['direction'])} "
    text += told(incident["time"], axis, members[0]["frequency"], is_exact=is_exact)
    if 0 < stops < len(members):
        text += f", but {len(members) - stops:,} only fell" if kind == "stopped" else f", and {stops:,} of them stopped"
    if impact is None:
        return text
    size = amount(abs(impact))
    if all(alert["impact"] and alert["impact_pct"] for alert in members):
        size += f" ({amount(abs(impact / sum(alert['impact'] / alert['impact_pct'] for alert in members)), 2)}%)"
    against = "their forecasts" if kind == "outlier" else "where they were heading"
    return f"{text}: now {size} {'below' if impact < 0 else 'above'} {against}"
