"""Restore a series as its run fitted it, from its rows in `fitted`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from knotwise.batch.model_series import model_series
from knotwise.config.input import InputSettings
from knotwise.config.model import Time
from knotwise.exceptions import InputError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.layout import Layout, Period
from knotwise.inputs.panel import as_numbers
from knotwise.inputs.parsing.time_guessing import Spelling
from knotwise.inputs.parsing.times import TimeReader
from knotwise.model.terms.series import Series
from knotwise.store.fixed_times import recall
from knotwise.views.selection import SeriesView


@dataclass(frozen=True)
class _PublishedLayout(Layout):
    fixed_times: Mapping[Time, float | Period] = field(default_factory=dict)

    def read_time(self, time: Time) -> float | Period:
        return self.fixed_times[time] if time in self.fixed_times else super().read_time(time)


def restore(view: SeriesView) -> Series:
    """The rows are clean already, so nothing is parsed or dropped: only their calendar is worked out again."""
    rows, frequency = view.fitted.select(*view.ids.columns, "time", "value"), view.summary["frequency"]
    times = rows["time"].to_arrow()
    layout = _PublishedLayout(
        ids=view.ids.to_arrow(compat_level=pl.CompatLevel.oldest()).schema,
        times=TimeReader(Spelling("typed"), times.type, getattr(times.type, "tz", None)),
        has_years=True,  # The run has refused any fixed time that its calendar cannot hold.
        fixed_times=recall(view.fixed_times, view.settings.model) if view.fixed_times else {},
    )
    # Rows that the run filled in can suggest another step than it found. Then that step is given.
    given = view.settings.input
    for step in (given.frequency, *([frequency] if re.match(r"\d", frequency) else [])):
        panel = clean(rows, layout, InputSettings(frequency=step, absent=given.absent, strays="keep"))
        published = np.isin(as_numbers(panel.times), as_numbers(times))  # The rest were unknown, and not zeros.
        if panel.calendars.frequency[0] == frequency and published.sum() == len(rows):
            [series] = model_series(panel, view.settings)
            return series._replace(positions=series.positions[published], values=series.values[published])
    raise InputError(
        f"The steps of {view.name!r} cannot be told from its fitted rows. Plot it without draws and the grid, or set "
        "input.frequency and run again."
    )
