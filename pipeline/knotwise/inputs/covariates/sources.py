"""Working out each series' extras from the observations that a panel holds, so that one cut short gets its own."""

from dataclasses import dataclass

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.inputs.calendars.axis import DAY, Axis
from knotwise.inputs.columns.roles import EXPOSURE, STANDARD_ERROR, WEIGHT, Columns
from knotwise.inputs.covariates.events import event_terms
from knotwise.inputs.covariates.holidays import holidays_between, unknown_years, workdays_at
from knotwise.inputs.covariates.measures import exposure_of, precision_of
from knotwise.inputs.covariates.rank import independent
from knotwise.inputs.covariates.regressors import regressor_terms
from knotwise.inputs.panel import Extras, Panel, Term
from knotwise.inputs.runs import StepRows
from knotwise.inputs.selecting.file import SelectingFile


@dataclass(frozen=True)
class Sources:
    columns: Columns
    step_rows: StepRows | None
    totals: StepRows | None
    countries: list[tuple[str, ...]] | None
    events: SelectingFile | None

    @property
    def is_empty(self) -> bool:
        return all(source is None for source in (self.step_rows, self.totals, self.countries, self.events))

    def totals_at(self, panel: Panel) -> Floats | None:
        if self.totals is None:
            return None
        [totals] = self.totals.columns.values()
        return totals[self.totals.places(panel.owners, panel.positions)]

    def extras(self, panel: Panel, horizon: int | Ints) -> list[Extras]:
        steps = panel.steps(horizon)
        spans = panel.calendars.spans_at(steps.runs.series, steps.positions) if self.events or self.countries else None
        events = self.events.rows_of(panel.labels) if self.events else None
        is_dated = Axis(panel.times.type).is_calendar
        totals = self.totals_at(panel)
        found = []
        for series, count in enumerate(np.diff(panel.offsets).tolist()):
            if not count:
                found.append(Extras())
                continue
            rows = steps.runs.rows(series)
            notes: list[str] = []
            extras = self._from_columns(series, steps.positions[rows], count, notes)
            if spans is not None:
                starts, ends = spans[0][rows], spans[1][rows]
                if self.countries and (codes := self.countries[series]):
                    is_daily = (ends - starts).max() <= DAY
                    extras = extras._replace(
                        holidays=holidays_between(codes, starts[0], ends[-1]),
                        is_workday=workdays_at(codes[0], starts) if is_daily else None,
                    )
                    notes += unknown_years(codes, starts[0], ends[-1])
                if events:
                    terms = event_terms(events[series], starts, ends, count, notes, is_dated=is_dated)
                    extras = extras._replace(covariates=(*extras.covariates, *terms))
            if totals is not None:
                extras = extras._replace(last_total=float(totals[panel.offsets[series + 1] - 1]))
            covariates = independent(extras.covariates, steps.positions[rows][:count], notes)
            found.append(extras._replace(covariates=covariates, notes=tuple(notes)))
        return found

    def _from_columns(self, series: int, positions: Floats, count: int, notes: list[str]) -> Extras:
        if self.step_rows is None:
            return Extras()
        columns, has_row = self.step_rows.at(series, positions, count)
        terms: list[Term] = []
        for regressor in self.columns.regressors:
            terms += regressor_terms(regressor, columns[regressor.label], has_row, positions, count, notes)
        return Extras(
            weights=precision_of(columns[WEIGHT][:count], "weight", notes) if WEIGHT in columns else None,
            standard_errors=(
                precision_of(columns[STANDARD_ERROR][:count], "standard error", notes)
                if STANDARD_ERROR in columns
                else None
            ),
            exposure=exposure_of(columns[EXPOSURE], positions, count, notes) if EXPOSURE in columns else None,
            covariates=tuple(terms),
        )
