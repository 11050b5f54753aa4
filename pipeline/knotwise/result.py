"""What the Python API returns."""

import os
from copy import deepcopy
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from knotwise.store.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """The tables of one run, as polars frames. A published table is read when it is first asked for."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._frames: dict[str, pl.DataFrame] = {}

    @property
    def series(self) -> pl.DataFrame:
        """A row per input series: its status, its number of knots and its slope now."""
        return self._read("series")

    @property
    def phases(self) -> pl.DataFrame:
        """The few straight stretches that each trend went through."""
        return self._read("phases")

    @property
    def growth(self) -> pl.DataFrame:
        """Each trend's change over the windows of `growth.windows`."""
        return self._read("growth")

    @property
    def knots(self) -> pl.DataFrame:
        """When each trend bent, and by how much."""
        return self._read("knots")

    @property
    def segments(self) -> pl.DataFrame:
        """The slope of each stretch between knots."""
        return self._read("segments")

    @property
    def parameters(self) -> pl.DataFrame:
        """Each parameter's MLE and posterior, on the modelling scale."""
        return self._read("parameters")

    @property
    def fitted(self) -> pl.DataFrame:
        """Each observation, split into trend, season and residual."""
        return self._read("fitted")

    @property
    def forecasts(self) -> pl.DataFrame:
        """The predictive distribution of each future step."""
        return self._read("forecasts")

    @property
    def knot_counts(self) -> pl.DataFrame:
        """The probability of each number of knots."""
        return self._read("knot_counts")

    @property
    def shocks(self) -> pl.DataFrame:
        """The probable jumps and outliers."""
        return self._read("shocks")

    @property
    def alerts(self) -> pl.DataFrame:
        """The recent changes, cut at the false discovery rate."""
        return self._read("alerts")

    @property
    def incidents(self) -> pl.DataFrame:
        """The alerts that are one event, as one row."""
        return self._read("incidents")

    @property
    def drivers(self) -> pl.DataFrame:
        """What each member contributed to a total's alerts and growth."""
        return self._read("drivers")

    @property
    def periods(self) -> pl.DataFrame:
        """Weeks, months, quarters and years: so far, in all, against the year before and against a target."""
        return self._read("periods")

    @property
    def alert_history(self) -> pl.DataFrame:
        """Every alert ever raised, and what became of it."""
        return self._read("alert_history")

    @property
    def shared_changes(self) -> pl.DataFrame:
        """The turns that many series took together."""
        return self._read("shared_changes")

    @property
    def effects(self) -> pl.DataFrame:
        """What each holiday, event and regressor does."""
        return self._read("effects")

    @property
    def draws(self) -> pl.DataFrame:
        """The posterior draws, if `output.tables` asked for them."""
        return self._read("draws")

    @property
    def manifest(self) -> dict[str, Any]:
        """The run's id, settings, versions, counts and timings."""
        return deepcopy(self._run.manifest)

    def scan(self, table: str) -> pl.LazyFrame:
        """A table as a lazy frame, for one that is too large to read whole."""
        return self._run.scan(table)

    def plot(
        self,
        *series: object,
        draws: int = 0,
        grid: bool = False,
        components: bool = False,
        as_of: str | float | date | None = None,
    ) -> "Figure":
        """Draw one series, named by an argument for each id column. A result with one series needs none.

        `draws` overlays that many posterior trends, each with its knots. `grid` adds the RSS and the posterior at
        every placement of one or two textbook knots. `components` draws the trend, each season and the effects on axes
        of their own. `as_of` fits the series again on its data up to that time, and draws it as that night saw it.
        """
        from knotwise.views.plot import plot_series
        from knotwise.views.selection import select_series

        view = select_series(self._run, series)
        if as_of is not None:
            from knotwise.views.earlier import as_seen  # It needs the compiled model.

            view = as_seen(self._run, view, as_of)
        return plot_series(view, draws, grid, components)

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write the page that a published run has as `report.html`."""
        from knotwise.views.report import render_report

        Path(path).write_text(render_report(self._run), encoding="utf-8")

    def __repr__(self) -> str:
        counts = self._run.manifest["statuses"]
        statuses = ", ".join(f"{count:,} {status}" for status, count in counts.items() if count)
        return f"<Result of {sum(counts.values()):,} series ({statuses}) with {', '.join(self._run.tables)}>"

    def _read(self, table: str) -> pl.DataFrame:
        if table not in self._frames:
            self._frames[table] = self.scan(table).collect()
        return self._frames[table]
