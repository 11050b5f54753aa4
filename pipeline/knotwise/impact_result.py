"""What `knotwise.impact` returns."""

from copy import deepcopy
from typing import TYPE_CHECKING, Any

import polars as pl

from knotwise.jobs.impact.summary import ImpactSummary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Impact:
    """What some interventions did, as polars frames. Printed, it is the summary of `knotwise impact`."""

    def __init__(self, summary: ImpactSummary) -> None:
        self._summary, self._run = summary, summary.run

    @property
    def effects(self) -> pl.DataFrame:
        """Each intervention's effect on all its series together, and on each."""
        return self._run.scan("effects").collect()

    @property
    def paths(self) -> pl.DataFrame:
        """What was observed and what was expected at each time, before the start too."""
        return self._run.scan("paths").collect()

    @property
    def controls(self) -> pl.DataFrame:
        """The series that each treated one was measured against, and their weights."""
        return self._run.scan("controls").collect()

    @property
    def manifest(self) -> dict[str, Any]:
        """The settings, versions, counts, notes and timings."""
        return deepcopy(self._run.manifest)

    def plot(self, name: str | None = None, *series: object) -> "Figure":
        """Draw an intervention, which needs no name if it is the only one. Ids after the name choose one series."""
        from knotwise.views.impact import plot_impact

        return plot_impact(self._run, name, series)

    def __repr__(self) -> str:
        return str(self._summary)
