"""A run's incidents, alerts and shared changes as lines of text, for the closing summary and the webhook."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import declared
from knotwise.batch.alerts.wording import certainty, shared_sentence
from knotwise.inputs.calendars.axis import Axis
from knotwise.wording import group_name, series_name

Quote = Callable[[str], str]
"""Makes a user's text safe where the lines are shown."""


def alert_frame(alerts: pa.Table, n_ids: int) -> pl.DataFrame:
    """Under the declared names, with each series' `name`."""
    parts = zip(*(column.to_pylist() for column in alerts.columns[:n_ids]), strict=True)
    named = (series_name(alerts.column_names[:n_ids], list(map(str, each))) for each in parts)
    names = list(named) if n_ids else ["The series"] * alerts.num_rows
    return declared("alerts", alerts, n_ids).with_columns(name=pl.Series(names, dtype=pl.String))


def shared_lines(shared: pa.Table, numbers: Sequence[int], frequency: str | None, quote: Quote) -> list[str]:
    """For those of these numbers, the largest first."""
    axis = Axis(shared.schema.field("time").type)
    changes = declared("shared_changes", shared, 0).filter(pl.col("shared_change").is_in(numbers))
    return [
        shared_sentence(change, axis, frequency)
        + ("" if change["group"] is None else f", mostly in {quote(change['group'])}")
        for change in changes.sort("n_series", "time", descending=True).iter_rows(named=True)
    ]


def incident_lines(incidents: pa.Table, alerts: pl.DataFrame, columns: Sequence[str], quote: Quote) -> list[str]:
    """Those that are not muted: with news first, and then by impact.

    `alerts` has `is_news`, and `columns` are the ids and attributes. There are no lines if each incident is a single
    alert, whose own line says more.
    """
    frame = declared("incidents", incidents, 0).remove("muted")
    alerts = alerts.remove("muted").join(frame, on="incident_id", how="semi")
    if len(frame) == len(alerts):
        return []
    news = alerts.group_by("incident_id").agg(pl.col("is_news").sum(), n_alerts=pl.len())
    frame = frame.join(news, on="incident_id", maintain_order="left").sort(pl.col("is_news") == 0, maintain_order=True)
    return [
        f"{quote(group_name(group, columns))}: {message}"
        + (" (new)" if n_news == n_alerts else " (growing)") * (n_news > 0)
        for group, message, n_news, n_alerts in frame.select("group", "message", "is_news", "n_alerts").iter_rows()
    ]


def label_columns(manifest: dict[str, Any]) -> list[str]:
    return [*manifest["ids"], *manifest["settings"]["input"].get("attributes", ())]


def alert_line(alert: dict[str, Any], quote: Quote, remarks: Sequence[str] = ()) -> str:
    doubts = ["doubtful fit"] * (alert["converged"] is False)
    aside = ", ".join([certainty(alert["probability"]), *remarks, *doubts])
    return f"{quote(alert['name'])}: {alert['message']} ({aside})"


def printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
