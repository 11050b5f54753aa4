"""The few lines with which a run ends."""

from dataclasses import dataclass
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.news import alert_frame, alert_line, incident_lines, label_columns, printable, shared_lines
from knotwise.batch.alerts.wording import data_end
from knotwise.batch.checks.verdict import failure_line
from knotwise.store.run import Run
from knotwise.wording import with_plurals

INCIDENTS_NAMED, ALERTS_NAMED, SHARED_NAMED = 5, 5, 3


@dataclass(frozen=True)
class Summary:
    run: Run
    latest: str
    """Where dashboards find it, without credentials."""
    seconds: float
    tables: dict[str, pa.Table]
    """Those of `incidents`, `alerts` and `shared_changes` that the run has."""
    notes: list[str]

    def __str__(self) -> str:
        manifest = self.run.manifest
        alerts = alert_frame(self.tables["alerts"], len(manifest["ids"])) if "alerts" in self.tables else None
        first, *statuses = describe_series(manifest, self.seconds)
        return "\n".join(
            [
                *map(failure_line, manifest["failed_checks"]),
                first,
                f"Data up to {data_end(manifest)}",
                *([] if alerts is None else self._incident_lines(alerts)),
                *self._shared_lines(alerts),
                *([] if alerts is None else self._alert_lines(alerts)),
                *statuses,
                *map(with_plurals, self.notes),
                f"Published to {self.latest}",
            ]
        )

    def _incident_lines(self, alerts: pl.DataFrame) -> list[str]:
        if (alerts := alerts.remove("muted")).is_empty() or "incidents" not in self.tables:
            return []
        alerts = alerts.with_columns(is_news=pl.col("is_new") | pl.col("alert_id").is_in(self.run.manifest["news"]))
        lines = incident_lines(self.tables["incidents"], alerts, label_columns(self.run.manifest), printable)
        count = alerts["incident_id"].n_unique()
        if not lines:
            return [f"Incidents: {count:,}, {'each ' * (count > 1)}a single alert"]
        new = alerts.group_by("incident_id").agg(pl.col("is_news").all())["is_news"].sum()
        return [f"Incidents: {count:,}, of which {new:,} new", *_listed(lines[:INCIDENTS_NAMED], count, "incidents")]

    def _shared_lines(self, alerts: pl.DataFrame | None) -> list[str]:
        """Those behind tonight's alerts, and then the latest."""
        shared = self.tables.get("shared_changes")
        if shared is None or not shared.num_rows:
            return []
        alerted = [] if alerts is None else alerts["shared_change"].drop_nulls().unique().to_list()
        current = [] if alerts is None else alerts.remove("muted")["shared_change"].drop_nulls().unique().to_list()
        earlier = [number for number in shared["shared_change"].to_pylist()[::-1] if number not in alerted]
        groups, frequency = [current, *([each] for each in earlier[:SHARED_NAMED])], self.run.manifest.get("frequency")
        lines = [line for numbers in groups for line in shared_lines(shared, numbers, frequency, printable)]
        return [
            f"Shared changes: {shared.num_rows:,}",
            *_listed(lines[:SHARED_NAMED], shared.num_rows, "shared_changes"),
        ]

    def _alert_lines(self, alerts: pl.DataFrame) -> list[str]:
        """The night's news by impact, and then the rest by impact."""
        muted = f", beside {count:,} muted" if (count := alerts["muted"].sum()) else ""
        if (alerts := alerts.remove("muted")).is_empty():
            return [f"Alerts: none{muted}"]
        alerts = alerts.with_columns(is_news=pl.col("is_new") | pl.col("alert_id").is_in(self.run.manifest["news"]))
        named = alerts.sort(~pl.col("is_news"), maintain_order=True).head(ALERTS_NAMED)
        lines = [alert_line(alert, printable, ["new"] * alert["is_news"]) for alert in named.iter_rows(named=True)]
        heading = f"Alerts: {len(alerts):,}, of which {alerts['is_news'].sum():,} new"
        if repeated := len(alerts.filter("is_news", ~pl.col("is_new"))):
            heading += f" with these data ({repeated:,} first reported by an earlier run)"
        return [heading + muted, *_listed(lines, len(alerts), "alerts")]


def describe_series(manifest: dict[str, Any], seconds: float) -> list[str]:
    series = manifest["series"]
    statuses = ", ".join(f"{count:,} {status}" for status, count in manifest["statuses"].items() if count)
    lines = [f"Run {manifest['run_id']}: {series['total']:,} series in {seconds:,.1f} s", f"Status: {statuses}"]
    if doubtful := manifest.get("n_unconverged"):
        lines.append(
            f"Doubtful: {doubtful:,} of the {manifest['statuses']['ok']:,} fits did not converge, so another seed may "
            "place their changes differently. Look at the plot before you act on one"
        )
    if series["reused"]:
        lines.append(f"Reused {series['reused']:,} unchanged series, and fitted {series['fitted']:,}")
    return lines


def _listed(lines: list[str], total: int, table: str) -> list[str]:
    more = [f"and {total - len(lines):,} more in the {table} table"] * (total > len(lines))
    return [f"  {line}" for line in lines + more]
