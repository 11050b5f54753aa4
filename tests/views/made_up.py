"""A run whose tables are written down rather than fitted, so that a test knows what a view must show."""

from datetime import date

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.config.loading import settings_from_keywords
from knotwise.schema import STATUSES, TABLES, column_name, schema
from knotwise.store.ownership import SPANS_FILE
from knotwise.store.run import Run

HORIZON = 12


def months(count):
    return pl.Series([date(2015 + month // 12, month % 12 + 1, 1) for month in range(count)])


def bent(name, knot=60, before=0.25, after=0.05, length=120, times=None, alert=None, level=100.0, **summary):
    """The rows of a trend that passes through `level` at its one knot. `alert` is "new" or "old"."""
    times = (months(length + HORIZON) if times is None else times).to_list()
    steps = np.arange(1, length + HORIZON + 1) - knot
    slopes = np.where(steps > 0, after, before)
    trend = level + slopes * steps
    noise = 2 * max(abs(before), abs(after))
    values = trend + noise * np.random.default_rng(knot).standard_normal(len(steps))
    when = {"time": times[knot - 1], "time_lower": times[knot - 3], "time_upper": times[knot + 1]}
    bend = when | {"probability": 0.92, "slope_before": before, "slope_after": after}
    change = {f"slope_change{end}": after - before + gap for end, gap in (("", 0), ("_lower", -0.1), ("_upper", 0.1))}
    facts = {"status": "ok", "n_obs": length, "first_time": times[0], "last_time": times[length - 1], "n_knots": 1}
    facts |= {"frequency": "1mo", "transform": "none", "error_model": "ARIMA(0,0,0)", "converged": True, "slope": after}
    facts |= {"p_change": 0.99, "p_recent_change": 0.92 if alert else 0.02, "last_knot_time": when["time"]}
    facts |= {"level": trend[length - 1]}
    impact = (after - before) * (length - knot)
    news = {"is_new": alert == "new", "alert_id": f"id of {name}", "kind": "bend", "impact": impact}
    news |= {"message": f"Turned: now {impact:.3g} from where it was heading"}
    ends = [(0, knot - 1, before, None), (knot - 1, length - 1, after, 0.95)]
    phases = [
        phase(n, times[i], times[j], trend[i], trend[j], slope=slope, p_lasting=p)
        for n, (i, j, slope, p) in enumerate(ends, 1)
    ]
    return name, {
        "series": [facts | summary],
        "phases": phases,
        "segments": [own | {"segment": own["phase"]} for own in phases],
        "growth": [{"window": "1y", "change": 12 * after, "change_pct": 1200 * after / trend[length - 13]}],
        "knots": [bend | change | {"knot": 1, "fixed": False}],
        "alerts": [bend | news] if alert else [],
        "shocks": [{"kind": "outlier", "time": times[1], "size": noise}, {"kind": "jump", "time": times[3], "size": 1}],
        "fitted": [
            {"time": times[i], "value": values[i], "trend": trend[i], "slope": slopes[i], "seasonal": 0}
            | {
                "trend_lower": trend[i] - noise / 2,
                "trend_upper": trend[i] + noise / 2,
                "p_knot": 0.9 * (i + 1 == knot),
            }
            for i in range(length)
        ],
        "forecasts": [
            {"time": times[i], "horizon": i + 1 - length, "forecast": trend[i]}
            | {"lower": trend[i] - 2 * noise, "upper": trend[i] + 2 * noise}
            for i in range(length, length + HORIZON)
        ],
    }


def phase(number, start, end, first, last, **given):
    """Of a monthly series, unless `slope` is given."""
    years = (end - start).days / 365.25 if isinstance(start, date) else 0
    growth = 100 * ((last / first) ** (1 / years) - 1) if years > 0.1 and min(first, last) > 0 else None
    slope = given.pop("slope") if "slope" in given else (last - first) / (12 * years)
    return {
        "phase": number,
        "start_time": start,
        "end_time": end,
        "begins_with": "bend" if number > 1 else "start",
        "start_level": first,
        "end_level": last,
        **dict.fromkeys(("slope", "slope_lower", "slope_upper"), slope),
        "growth_pct_per_year": growth,
        "direction": "rising" if slope > 0 else "falling" if slope < 0 else "flat",
    } | given


def without_additions(series):
    """As format 1 has it."""
    name, tables = series
    alerts = [alert | {"message": None, "impact": None, "alert_id": None} for alert in tables["alerts"]]
    return name, tables | {"alerts": alerts}


def skipped(name, status, message):
    return name, {"series": [{"status": status, "message": message, "n_obs": 0}]}


def made_up_run(series, ids=None, time_type=None, shared=(), incidents=(), spans=(), **sections):
    """Attributes are cells of the series' rows. A span is a row of `all_spans`."""
    ids = pa.schema({"series_id": pa.string()} if ids is None else ids)
    settings = settings_from_keywords(sections)
    held = {}
    for table in settings.output.tables:
        rows = [
            dict(zip(ids.names, name if isinstance(name, tuple) else [name], strict=True))
            | {column_name(column, ids.names): value for column, value in row.items()}
            for name, tables in series
            for row in tables.get(table, [])
        ]
        rows = rows if TABLES[table].has_ids else list(incidents if table == "incidents" else shared)
        columns = schema(table, ids, time_type or pa.date32(), settings.forecast.extra_levels)
        for name in settings.input.attributes if table == "series" else ():
            columns = columns if name in ids.names else columns.append(pa.field(name, pa.string()))
        held[table] = pa.Table.from_pylist(rows, columns.insert(0, pa.field("run_id", pa.string())))
    statuses = held["series"]["status"].to_pylist()
    manifest = {
        "run_id": "20250102T030405Z",
        "started_at": "2025-01-02T03:04:05+00:00",
        "versions": {"knotwise": "0"},
        "settings": settings.model_dump(mode="json"),
        "ids": ids.names,
        "statuses": {status: statuses.count(status) for status in STATUSES},
        "rows": {name: table.num_rows for name, table in held.items()},
        "notes": [],
    }
    return Run(manifest, held=held | ({SPANS_FILE: pa.Table.from_pylist(list(spans))} if spans else {}))
