"""The few lines with which a run ends."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from knotwise.store.run import Run

ALERTS_NAMED = 5


@dataclass(frozen=True)
class Summary:
    run: Run
    latest: str
    """Where dashboards find it, without credentials."""
    seconds: float
    alerts: pa.Table | None
    alert_notes: list[str]

    def __str__(self) -> str:
        series = describe_series(self.run.manifest, self.seconds)
        return "\n".join([*series, *self._alert_lines(), *self.alert_notes, f"Published to {self.latest}"])

    def _alert_lines(self) -> list[str]:
        if self.alerts is None:
            return []
        if not self.alerts.num_rows:
            return ["Alerts: none"]
        new = self.alerts.filter(self.alerts["is_new"])
        old = self.alerts.filter([not is_new for is_new in self.alerts["is_new"].to_pylist()])
        named = (new.slice(0, ALERTS_NAMED).to_pylist() + old.slice(0, ALERTS_NAMED).to_pylist())[:ALERTS_NAMED]
        lines = [f"Alerts: {self.alerts.num_rows:,}, of which {new.num_rows:,} new"]
        if doubtful := self.alerts["converged"].to_pylist().count(False):
            lines[0] += f" and {doubtful:,} not converged"
        lines += [f"  {_describe_alert(alert, self.run.manifest['ids'])}" for alert in named]
        if self.alerts.num_rows > len(named):
            lines.append(f"  and {self.alerts.num_rows - len(named):,} more in the alerts table")
        return lines


def describe_series(manifest: dict[str, Any], seconds: float) -> list[str]:
    series = manifest["series"]
    statuses = ", ".join(f"{count:,} {status}" for status, count in manifest["statuses"].items() if count)
    lines = [f"Run {manifest['run_id']}: {series['total']:,} series in {seconds:,.1f} s", f"Status: {statuses}"]
    if series["reused"]:
        lines.append(f"Reused {series['reused']:,} unchanged series, and fitted {series['fitted']:,}")
    return lines


def _describe_alert(alert: dict[str, Any], ids: list[str]) -> str:
    name = " / ".join(str(alert[column]) for column in ids) or "The series"
    before, after = ("?" if alert[key] is None else f"{alert[key]:.3g}" for key in ("slope_before", "slope_after"))
    remarks = [f"{min(round(100 * alert['probability']), 99)}% sure"]
    remarks += ["new"] * alert["is_new"] + ["not converged"] * (alert["converged"] is False)
    return (
        f"{name if name.isprintable() else repr(name)}: slope {before} to {after} a step around {alert['time']} "
        f"({', '.join(remarks)})"
    )
