"""A made-up run with something of everything: totals, incidents, drivers, targets, events and a failed check."""

import json
import math
from datetime import UTC, date, datetime

import pyarrow as pa

from tests.views.made_up import bent, made_up_run, months, phase, skipped

NOTE = '<img src=x onerror="window.ran=1"> refit'
TURN = date(2024, 3, 1)


def morning():
    """Three stations of the Pink line have just turned down. Elm's alert is growing old, and Gum's is muted."""
    pink = [bent((name, "Pink"), 111, 0, -size, alert="new", zone="outer") for name, size in (("Ash", 3), ("Bay", 2))]
    pink.append(bent(("Cob", "Pink"), 111, 0, -1, alert="new", zone="inner", converged=False))
    line = bent(("(all)", "Pink"), 111, 0, -6, alert="new", level=300.0, summary="Falling since Mar 2024")
    total = bent(("(all)", "(all)"), 111, 0, -5, alert="new", level=900.0)
    elm, fir, gum = (
        bent((name, "Blue"), after=after, alert="old", zone="inner")
        for name, after in (("Elm", 2), ("Fir", 1), ("Gum", 0.5))
    )
    for key, group in {"pink": [*pink, line, total], "elm": [elm], "fir": [fir], "gum": [gum]}.items():
        for _, tables in group:
            tables["alerts"][0] |= {"incident_id": key, "muted": key == "gum", "note": NOTE if key == "gum" else None}
    for _, tables in pink:
        tables["phases"][1]["shared_change"] = 1
    total[1]["drivers"] = [
        *_split(total, "line", Pink=-54.0, Blue=9.0),
        *_split(total, "zone", outer=-45.0, inner=0.0),
        *_split(total, "station", Ash=-27.0, Bay=-18.0, **{"(other)": 0.0}),
    ]
    line[1]["drivers"] = _split(line, "station", Ash=-27.0, Bay=-18.0, Cob=-9.0)
    quarter = {"unit": "quarter", "start_time": date(2025, 1, 1), "end_time": date(2025, 3, 31), "actual": 0.0}
    quarter |= {"total": 2540.0, "total_lower": 2400.0, "total_upper": 2680.0, "target": 2600.0, "p_target": 0.2}
    total[1]["periods"] = [quarter | {"start_time": date(2024, 1, 1), "end_time": date(2024, 3, 31)}, quarter]

    times = months(120)
    closed, halved = bent(("Hop", "Blue"), zone="outer"), bent(("Ivy", "Blue"), zone="outer")
    for (_, tables), level in ((closed, 0.0), (halved, 50.0)):
        last = phase(2, times[117], times[119], level, level, begins_with="jump", slope=0.0)
        tables["phases"] = [phase(1, times[0], times[117], 100, 100), last]

    event = {"incident_id": "pink", "group": "line=Pink", "n_series": 3, "impact": -54.0}
    shared = {"shared_change": 1, "kind": "bend", "direction": "down", "n_series": 3, "share": 0.375}
    run = made_up_run(
        [*pink, line, total, elm, fir, gum, closed, halved, skipped(("Jay", "Blue"), "failed", "Only 1 row(s)")],
        ids={"station": pa.string(), "line": pa.string()},
        shared=[shared | {"time": TURN, "time_lower": date(2024, 1, 1), "time_upper": date(2024, 5, 1)}],
        incidents=[
            event | {"message": "3 series turned down in Mar 2024: now 54 below where they were heading"},
            {"incident_id": "elm", "group": "station=Elm", "n_series": 1, "impact": 105.0},
            {"incident_id": "fir", "group": "station=Fir", "n_series": 1, "impact": 45.0},
        ],
        spans=[
            _span("event", "Fair", (2024, 6), (2024, 7), line="Blue"),
            _span("muted", NOTE, (2019, 1), None, station="Gum"),
        ],
        input={"id": "station", "attributes": ["line", "zone"], "totals": [[], ["line"]]},
    )
    run.manifest["failed_checks"] = [{"name": "series_vanished", "message": "A third of the series are missing"}]
    return run


def _split(total, by, **parts):
    alert = {"alert_id": total[1]["alerts"][0]["alert_id"], "by": by}
    return [
        alert | {"member": name, "contribution": size, "contribution_lower": size - 2, "contribution_upper": size + 2}
        for name, size in parts.items()
    ]


def _span(kind, text, *months, **labels):
    start, end = (1000 * datetime(*each, 1, tzinfo=UTC).timestamp() if each else math.inf for each in months)
    return {"kind": kind, "text": text, "start": start, "end": end, "labels": json.dumps(labels)}
