"""Refuse `[periods]` keys that do not suit the data, before anything is fitted."""

from dataclasses import replace

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.finishing.drafts import has_periods
from knotwise.batch.lengths import whole_series
from knotwise.batch.periods.calendar import Calendar
from knotwise.batch.periods.reach import is_too_coarse
from knotwise.batch.periods.targets import TARGETS, Targets
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.layout import Layout
from knotwise.inputs.source import Source

_ROWS_SEEN = 50_000


def prepare_periods(source: Source, settings: Settings) -> None:
    """Checks the kind of times, and reads the targets into the layout."""
    if not has_periods(settings):
        return
    layout, periods = source.layout, settings.periods
    if not (pa.types.is_temporal(layout.time_type) or (layout.has_years and pa.types.is_integer(layout.time_type))):
        raise ConfigError(
            f"periods.units needs dates or whole years, but the times in {source.name} are plain numbers. Remove it, "
            "or say how the numbers spell dates with input.time_format."
        )
    if periods.targets is not None and TARGETS.key not in layout.selecting:
        file = source.select(periods.targets, TARGETS)
        unused = sorted(Targets(file, Calendar.of(layout.time_type, periods)).units - set(periods.units))
        cautions = (f'The targets for a {unit} are not used, as periods.units has no "{unit}"' for unit in unused)
        file = replace(file, cautions=(*file.cautions, *cautions))
        source.layout = replace(source.layout, selecting={**source.layout.selecting, TARGETS.key: file})


def check_units(sorter: ExternalSort, layout: Layout, ids: pl.DataFrame, lengths: Ints, settings: Settings) -> None:
    """The step is that of most of the first series. One that differs from the rest only gets a note."""
    if not has_periods(settings) or not len(ids):
        return
    panel = clean(next(whole_series(sorter, layout, ids, lengths, _ROWS_SEEN)), layout, settings.input)
    for unit in settings.periods.units:
        is_coarse = is_too_coarse(panel, unit)
        if 2 * is_coarse.sum() > np.isfinite(panel.calendars.steps_per_year).sum():
            raise ConfigError(
                f'periods.units has "{unit}", which is shorter than the series\' step '
                f"({panel.calendars.frequency[is_coarse.argmax()]}). Remove it, or give a longer unit."
            )
