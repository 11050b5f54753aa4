"""Cut a clean panel into the series that the model takes."""

import numpy as np
import polars as pl

from knotwise.arrays import Ints
from knotwise.config.settings import Settings
from knotwise.inputs.calendars.axis import DAY, YEAR, Axis, is_weekday
from knotwise.inputs.calendars.steps import FISCAL_NAMES
from knotwise.inputs.panel import Panel
from knotwise.model.terms.series import Covariate, Dates, Holiday, Series


def model_series(panel: Panel, settings: Settings, reaches: Ints | None = None) -> list[Series]:
    """With the config's times as positions in each. `reaches` are the steps of joint paths that each needs."""
    model, calendars, offsets = settings.model, panel.calendars, panel.offsets.tolist()
    knots, jumps = (
        [calendars.position_of(time).tolist() for time in times] for times in (model.fixed_knots, model.fixed_jumps)
    )
    per_year = calendars.steps_per_year.tolist()
    # Compiled code has one signature for writable arrays and would need another for read-only ones.
    positions, values = (np.require(column, np.float64, ["C", "W"]) for column in (panel.positions, panel.values))
    ahead = settings.forecast.horizon if reaches is None else np.maximum(reaches, settings.forecast.horizon)
    dates, extras = _dates(panel, ahead), panel.extras(ahead)
    return [
        Series(
            key=key,
            positions=positions[offsets[i] : offsets[i + 1]],
            values=values[offsets[i] : offsets[i + 1]],
            periods=calendars.periods(i) if model.seasonality == "auto" else (),
            steps_per_year=per_year[i],
            fixed_knots=tuple(each[i] for each in knots),
            fixed_jumps=tuple(each[i] for each in jumps),
            weights=own.weights,
            standard_errors=own.standard_errors,
            exposure=own.exposure,
            last_total=own.last_total,
            dates=dates[i],
            holidays=tuple(map(Holiday._make, own.holidays)) if own.holidays else (),
            covariates=tuple(map(Covariate._make, own.covariates)) if own.covariates else (),
            reach=0 if reaches is None else reaches.item(i),
        )
        for i, (key, own) in enumerate(zip(panel.keys, extras, strict=True))
    ]


def _dates(panel: Panel, horizon: int | Ints) -> list[Dates | None]:
    """A working day is one day long, whatever follows it."""
    axis, calendars = Axis(panel.times.type), panel.calendars
    if not axis.is_calendar:
        return [None] * len(panel)
    runs, positions, is_observed = panel.steps(horizon)
    days = np.empty(len(positions))
    days[is_observed] = axis.wall(axis.ticks(pl.Series(panel.times)))
    days[~is_observed] = calendars.clocks_at(runs.series[~is_observed], positions[~is_observed])
    is_fiscal = np.array([frequency in FISCAL_NAMES.values() for frequency in calendars.frequency], bool)
    lengths = np.empty(len(positions))
    if len(rows := np.flatnonzero(runs.spread(is_fiscal))):
        days[rows], ends = calendars.spans_at(runs.series[rows], positions[rows])
        lengths[rows] = (ends - days[rows]) / DAY
    days /= DAY
    usual_workdays = is_weekday(np.floor(days).astype(np.int64))
    offsets, steps = runs.offsets.tolist(), (YEAR / DAY / calendars.steps_per_year).round(12).tolist()
    dates: list[Dates | None] = []
    for i, (frequency, extras) in enumerate(zip(calendars.frequency, panel.extras(horizon), strict=True)):
        own, step = slice(offsets[i], offsets[i + 1]), 1.0 if frequency == "weekday" else steps[i]
        is_workday = usual_workdays[own] if extras.is_workday is None else extras.is_workday
        found = Dates(days[own], step, is_workday if step <= 1 else None, lengths[own] if is_fiscal[i] else None)
        dates.append(found if frequency else None)
    return dates
