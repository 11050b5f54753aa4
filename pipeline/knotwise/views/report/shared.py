"""What did many series do together, and up to when do the data go?"""

from datetime import date, datetime
from typing import Any, NamedTuple

import polars as pl

from knotwise.batch.alerts.wording import amount
from knotwise.views.report.listing import announced
from knotwise.views.tables import Tables
from knotwise.wording import dated, moment

_MOST_STORIES = 12
_VERBS = {"bend": "turned {}", "jump": "jumped {}", "stopped": "stopped"}


class Calendar(NamedTuple):
    last_time: float | date | None
    frequency: str | None
    """The commonest."""


class Story(NamedTuple):
    number: int
    when: str
    span: str
    what: str
    group: str | None
    alerts: int


def panel_calendar(tables: Tables) -> Calendar:
    """The manifest's last time leaves out dates that look mistyped, so it is preferred where the run has one."""
    steps = (
        tables.scan("series")
        .filter(pl.col("last_time").is_not_null())
        .group_by("frequency")
        .agg(pl.len(), pl.max("last_time"))
        .sort(pl.col("frequency").is_not_null(), "len", "frequency")
        .collect(engine="streaming")
    )
    if steps.is_empty():
        return Calendar(None, None)
    last: Any = tables.run.manifest.get("last_time")
    if isinstance(last, str):
        last = (datetime if tables.time_type == pl.Datetime else date).fromisoformat(last)
    return Calendar(steps["last_time"].max() if last is None else last, steps["frequency"][-1])  # type: ignore[arg-type]


def shared_stories(tables: Tables, frequency: str | None) -> list[Story]:
    """Those behind the run's alerts, and then the largest. They are told from the latest back."""
    alerted = announced(tables).group_by("shared_change").agg(alerts=pl.len())
    changes = (
        tables.scan("shared_changes")
        .join(alerted, on="shared_change", how="left")
        .with_columns(pl.col("alerts").fill_null(0))
        .sort(pl.col("alerts") > 0, "n_series", "shared_change", descending=True)
        .head(_MOST_STORIES)
        .sort("time", "shared_change", descending=True)
        .collect(engine="streaming")
    )
    return [_story(change, frequency) for change in changes.iter_rows(named=True)]


def _story(change: dict[str, Any], frequency: str | None) -> Story:
    verb = _VERBS[change["kind"]].format(change["direction"])
    what = f"{change['n_series']:,} series ({amount(100 * change['share'], 2)}%) {verb}"
    when, first, last = (
        moment(change[end] or change["time"], frequency) for end in ("time", "time_lower", "time_upper")
    )
    span = f"between {first} and {last}" if first != last else dated(change["time"], frequency)
    return Story(change["shared_change"], when, span, what, change["group"], change["alerts"])
