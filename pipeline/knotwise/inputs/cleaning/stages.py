"""The stages of cleaning, in their order."""

import numpy as np
import polars as pl

from knotwise.arrays import Floats
from knotwise.config.input import InputSettings
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.positions import GridCalendars
from knotwise.inputs.calendars.steps import given_step
from knotwise.inputs.cleaning.constants import find_attributes, find_countries, pass_on_messages
from knotwise.inputs.cleaning.increments import take_increments
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.cleaning.step_rows import gather_step_rows
from knotwise.inputs.cleaning.unfinished import drop_unfinished
from knotwise.inputs.cleaning.validity import refuse_bad_measures, refuse_bad_values
from knotwise.inputs.columns.roles import EXPOSURE, WEIGHT
from knotwise.inputs.covariates.events import EVENTS
from knotwise.inputs.covariates.sources import Sources
from knotwise.inputs.grouping import number_series
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel


def clean(rows: pl.DataFrame, layout: Layout, settings: InputSettings) -> Panel:
    """`rows` come from `Source.batches`, and hold every row of their series. The panel is sorted by id.

    An `invalid` or `too_long` series has no observations in it.
    """
    axis, further = Axis(layout.time_type), layout.columns
    step = given_step(settings.frequency, axis)
    ids, keys, series = number_series(rows, layout.ids)
    columns = {label: rows[label].to_numpy() for label in further.numeric}
    values = _without_ignored(rows["value"].to_numpy(), columns)
    data = Observations(series, axis.ticks(rows["time"]), values, columns, len(keys), axis)

    data.drop_unusable(and_strays=settings.strays == "drop", has_future=further.have_a_future)
    if step is not None:
        data.move_to_periods(step)
    data.merge_duplicates(settings.duplicates, further)
    grids, loose = data.place(step, settings)
    data.refuse_too_long(grids, filled=settings.absent == "zero")
    step_rows = gather_step_rows(data, grids, step, further, settings.duplicates) if columns else None
    if settings.absent == "zero":
        data.fill_with_zeros(grids, step, cumulative=settings.cumulative)
    if layout.end is not None:
        drop_unfinished(data, grids, loose, layout.end, settings.unfinished)
    totals = None
    if settings.cumulative:
        totals, shifts = take_increments(data, grids)
        step_rows = step_rows and step_rows.shifted(shifts)
    if step_rows is not None:
        refuse_bad_measures(data, step_rows, settings)
    refuse_bad_values(data, layout.model, are_increments=settings.cumulative)
    pass_on_messages(data, rows, series)
    attributes = find_attributes(data, rows, series, layout)
    countries = find_countries(data, rows, series, layout.model)

    sources = Sources(further, step_rows, totals, countries, layout.selecting.get(EVENTS.key))
    return Panel(
        ids=ids,
        keys=keys,
        offsets=data.runs.offsets,
        times=axis.times(data.ticks),
        positions=data.positions,
        values=np.require(data.values, requirements=["C", "W"]),
        n_dropped=data.n_dropped,
        statuses=data.statuses,
        messages=data.messages,
        calendars=GridCalendars(grids, layout, data.runs, data.positions, data.ticks, loose),
        attributes=attributes,
        sources=None if sources.is_empty else sources,
    )


def _without_ignored(values: Floats, columns: dict[str, Floats]) -> Floats:
    """Infinite, and so dropped, where the weight is zero, or where nothing was at risk and nothing happened."""
    if WEIGHT in columns:
        values = np.where((columns[WEIGHT] == 0) & ~np.isnan(values), np.inf, values)
    if EXPOSURE in columns:
        values = np.where((columns[EXPOSURE] == 0) & (values == 0), np.inf, values)
    return values
