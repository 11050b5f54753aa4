"""Keep an incident's id from night to night, while alerts join and leave it."""

import hashlib
from collections import Counter

import polars as pl


def incident_ids(alerts: pl.DataFrame, history: pl.DataFrame) -> dict[int, str]:
    """By `event`. An id goes to the event that has most of the alerts that last had it, and is never given again."""
    last = dict(history.select("alert_id", "incident_id").drop_nulls().iter_rows())
    rows = alerts.select("event", "alert_id").sort("alert_id").rows()
    claims = Counter((event, last[alert_id]) for event, alert_id in rows if alert_id in last)
    ids: dict[int, str] = {}
    kept = set()
    for (event, earlier), _ in claims.most_common():
        if event not in ids and earlier not in kept:
            ids[event] = earlier
            kept.add(earlier)
    taken = set(last.values())
    for event, text in rows:
        if event not in ids:
            while (text := "i" + hashlib.sha256(text.encode()).hexdigest()[:15]) in taken:
                pass
            ids[event] = text
            taken.add(text)
    return ids
