"""Put the page together. Its sentences are plain HTML, so they survive a mail preview; a script draws the rest."""

import base64
import hashlib
import json
from datetime import datetime
from importlib.resources import files

import polars as pl
from jinja2 import Environment, StrictUndefined

from knotwise.schema import USABLE
from knotwise.store.run import Run
from knotwise.views.paces import LASTING
from knotwise.views.report.charts import pack_charts
from knotwise.views.report.details import describe_details, open_targets
from knotwise.views.report.health import assess_health
from knotwise.views.report.incidents import describe_incidents
from knotwise.views.report.listing import facets, list_series, ranked_alerts, table_columns
from knotwise.views.report.shared import panel_calendar, shared_stories
from knotwise.views.report.timeline import build_timeline
from knotwise.views.tables import Tables
from knotwise.wording import certainty, counted, moment, number, printable, window_name, with_plurals

_MOST_BYTES = 9_000_000
_DETAIL_BYTES = 2_000_000
_SCRIPTS = (
    "format.js",
    "address.js",
    "pointer.js",
    "chart.js",
    "timeline.js",
    "table.js",
    "drivers.js",
    "detail.js",
    "start.js",
)


def render_report(run: Run) -> str:
    tables = Tables(run)
    calendar, ranked = panel_calendar(tables), ranked_alerts(tables).collect(engine="streaming")
    listed = list_series(tables, ranked)
    data = {"series": _as_json(table_columns(listed)), **_within(_DETAIL_BYTES, describe_details(tables, listed))}
    charts = pack_charts(tables, listed, room=_MOST_BYTES - sum(len(text.encode()) for text in data.values()))
    timeline = build_timeline(tables)
    script = "\n".join(map(_asset, _SCRIPTS))

    templates = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    templates.filters.update(counted=counted, printable=printable, grouped="{:,}".format, number=number)
    templates.filters.update(moment=moment, certainty=certainty, plurals=with_plurals)
    return templates.from_string(_asset("page.html")).render(
        manifest=run.manifest,
        started=datetime.fromisoformat(run.manifest["started_at"]).replace(second=0),
        settings=run.settings,
        tables=run.tables,
        id_names=tables.id_names,
        health=assess_health(tables),
        incidents=describe_incidents(tables, ranked, listed, charts.levels),
        targets=open_targets(tables, listed),
        last_time=None if calendar.last_time is None else moment(calendar.last_time, calendar.frequency),
        stories=shared_stories(tables, calendar.frequency),
        wanders=tables.wanders,
        lasting=LASTING,
        window=window_name(run.settings.growth.windows[0]) if run.settings.growth.windows else "",
        timeline=timeline,
        listed=listed.height,
        charts=charts,
        has_dates=tables.time_type.is_temporal(),
        data=data
        | {
            "names": _as_json(pl.DataFrame({"facets": [list(facets(tables))], "ids": [tables.id_names]})),
            "charts": _as_json(charts.frames),
            "timeline": _as_json(timeline.bars),
            "usable": json.dumps(USABLE),
        },
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _within(room: int, frames: dict[str, pl.DataFrame]) -> dict[str, str]:
    """As JSON. Each may take half of the room that is left, and loses its last series whole if it needs more."""
    texts = {}
    for name, frame in frames.items():
        text = _as_json(frame)
        if (kept := len(frame) * (room // 2) // len(text.encode())) < len(frame):
            text = _as_json(frame.filter(pl.col("row") < frame["row"][kept]) if "row" in frame else frame.head(kept))
        texts[name], room = text, max(0, room - len(text.encode()))
    return texts


def _as_json(frame: pl.DataFrame) -> str:
    """An array for each column. With no `<` in it, no text can end the element that holds it."""
    return frame.select(pl.all().implode()).write_ndjson().replace("<", "\\u003c")
