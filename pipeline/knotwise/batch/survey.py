"""What is settled before any of a panel is fitted: its selecting files, where it ends, and its totals."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import polars as pl

from knotwise.batch.alerts.muting import MUTE
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.lengths import ROWS_AT_ONCE, whole_series
from knotwise.batch.periods.checking import prepare_periods
from knotwise.batch.totals import with_totals
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.ends import ends_of, panel_end
from knotwise.inputs.cleaning import clean
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel
from knotwise.inputs.source import Source


def prepare(source: Source, settings: Settings) -> None:
    """Takes in the model's keys and the selecting files. A second call reads nothing again."""
    source.prepare_for(settings.model)
    if settings.alerts.mute is not None:
        source.select(settings.alerts.mute, MUTE)
    prepare_periods(source, settings)


def survey_panel(source: Source, sorter: ExternalSort, spill_to: Path | None) -> ExternalSort:
    """Completes the source's layout, and returns the rows to fit. Without the keys that need it, nothing is read."""
    if source.settings.unfinished:
        _find_end(source, sorter)
    if source.settings.totals:
        with closing(sorter):
            sorter, source.layout = with_totals(sorter, source.layout, source.settings, spill_to)
    return sorter


def times_alone(rows: pl.DataFrame, source: Source) -> Panel:
    """The times at which these rows have values, with none filled in and none left out as unfinished."""
    layout = source.layout
    settings = source.settings.model_copy(update={"absent": "missing", "cumulative": False})
    return clean(rows[:, : len(layout.ids) + 2], Layout(layout.ids, layout.times, layout.has_years), settings)


def _find_end(source: Source, sorter: ExternalSort) -> None:
    layout, count = source.layout, source.settings.unfinished
    groups = whole_series(sorter, layout, *sorter.series(), ROWS_AT_ONCE)
    end = panel_end([ends_of(times_alone(rows, source)) for rows in groups])
    source.layout = replace(layout, end=end)
    if end is not None:
        time = Axis(layout.time_type).text(end)
        source.note(f"The panel ends at {time}, and its last {count:,} step(s) are not fitted (input.unfinished)")
