"""Restore a series as its run fitted it, from its rows in `fitted` or, where they lack something, from the input."""

import re
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import gettempdir

import numpy as np
import polars as pl

from knotwise.batch.execution import read
from knotwise.batch.lengths import ROWS_AT_ONCE, whole_series
from knotwise.batch.model_series import model_series
from knotwise.config.input import InputSettings
from knotwise.config.model import Time
from knotwise.exceptions import InputError, KnotwiseError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.columns.roles import further_columns
from knotwise.inputs.grouping import series_of
from knotwise.inputs.layout import Layout, Period
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.parsing.time_guessing import Spelling
from knotwise.inputs.parsing.times import TimeReader
from knotwise.inputs.source import open_source
from knotwise.model.terms.series import Series
from knotwise.store.fixed_times import recall
from knotwise.views.selection import SeriesView


@dataclass(frozen=True)
class _PublishedLayout(Layout):
    fixed_times: Mapping[Time, float | Period] = field(default_factory=dict)

    def read_time(self, time: Time) -> float | Period:
        return self.fixed_times[time] if time in self.fixed_times else super().read_time(time)


def restore(view: SeriesView) -> Series:
    [series] = model_series(restored_panel(view), view.settings)
    return series


def restored_panel(view: SeriesView) -> Panel:
    given, model = view.settings.input, view.settings.model
    keys = [f"input.{column.key}" for column in further_columns(given) if column.key != "attributes"]
    keys += ["input.cumulative"] * given.cumulative + ["model.events"] * (model.events is not None)
    try:
        return _from_input(view) if keys else _from_fitted(view)
    except KnotwiseError as error:
        if not keys:
            raise
        raise InputError(
            f"Draws, the grid and an earlier night need the input again, since fitted does not hold what {keys[0]} "
            f"adds. {error} Plot without them, or run again."
        ) from None


def head(panel: Panel, count: int) -> Panel:
    """The first observations of a panel of one series."""
    cut = {name: getattr(panel, name)[:count] for name in ("times", "positions", "values")}
    return replace(panel, offsets=np.array([0, len(cut["values"])]), **cut)


def _from_input(view: SeriesView) -> Panel:
    settings, changed = view.settings, f"The rows of {view.name!r} in it have changed since the run."
    if settings.input.path is None:
        raise InputError("It was a frame, which is not kept; knotwise.run reads a file, which can be read again.")
    source = open_source(settings.input)
    source.prepare_for(settings.model)
    with closing(read(source, None, Path(gettempdir()))) as sorter:
        layout, ids = source.layout, view.ids.to_arrow(compat_level=pl.CompatLevel.oldest())
        if pl.DataFrame(layout.ids.empty_table()).dtypes != view.ids.dtypes:
            raise InputError(changed)
        groups = whole_series(sorter, layout, *sorter.series(), ROWS_AT_ONCE)
        rows = pl.concat(group.filter(series_of(group, ids) == 0) for group in groups)
    panel = clean(rows, layout, settings.input)
    if view.as_of is not None and len(panel):
        panel = head(panel, view.fitted.height)
    if not (pl.Series(panel.times).equals(view.fitted["time"]) and np.array_equal(panel.values, view.fitted["value"])):
        raise InputError(changed)
    return panel


def _from_fitted(view: SeriesView) -> Panel:
    """The rows are clean already, so nothing is parsed or dropped: only their calendar is worked out again."""
    rows, frequency = view.fitted.select(*view.ids.columns, "time", "value"), view.summary["frequency"]
    times = rows["time"].to_arrow()
    layout = _PublishedLayout(
        ids=view.ids.to_arrow(compat_level=pl.CompatLevel.oldest()).schema,
        times=TimeReader(Spelling("typed"), times.type, getattr(times.type, "tz", None)),
        has_years=True,  # The run has refused any fixed time that its calendar cannot hold.
        model=view.settings.model,
        fixed_times=recall(view.fixed_times, view.settings.model) if view.fixed_times else {},
    )
    # Rows that the run filled in can suggest another step than it found. Then that step is given.
    given = view.settings.input
    for step in (given.frequency, *([frequency] if re.match(r"\d", frequency) else [])):
        panel = clean(rows, layout, InputSettings(frequency=step, absent=given.absent, strays="keep"))
        published = np.isin(as_numbers(panel.times), as_numbers(times))  # The rest were unknown, and not zeros.
        if panel.calendars.frequency[0] == frequency and published.sum() == len(rows):
            positions, values = panel.positions[published], panel.values[published]
            return replace(panel, offsets=np.array([0, len(rows)]), times=times, positions=positions, values=values)
    raise InputError(
        f"The steps of {view.name!r} cannot be told from its fitted rows. Plot it without draws and the grid, or set "
        "input.frequency and run again."
    )
