"""Fit every series of a panel, each on its own, and return the tables."""

import logging
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from knotwise.arrays import Floats
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Calendars, Panel
from knotwise.model.posterior import infer
from knotwise.model.series import Declined, Series
from knotwise.tables.assembly import assemble
from knotwise.tables.constant import constant_rows
from knotwise.tables.rows import Rows
from knotwise.tables.screening import screen
from knotwise.tables.summary import posterior_rows


def fit_panel(panel: Panel, settings: Settings, on_series: Callable[[int], None] | None = None) -> dict[str, pa.Table]:
    """`series` and the tables of `output.tables`, in the panel's order and without `run_id`.

    `on_series` is told the number of each series before it is fitted, and `len(panel)` after the last. `alerts` holds
    each series' candidate, before the cut across the panel.
    """
    results = []
    offsets = panel.offsets.tolist()
    every = model_series(panel.keys, offsets, panel.positions, panel.values, panel.calendars, settings.model)
    for i, series in enumerate(every):
        if on_series is not None:
            on_series(i)
        status = panel.statuses[i]
        tables, status, notes = fit_series(series, settings) if status is None else ({}, status, [])
        ends = series.positions if len(series.positions) else (np.nan,)
        row: Rows = {
            "status": [status],
            "message": ["; ".join(filter(None, [*notes, panel.messages[i]])) or None],
            "n_obs": [len(series.values)],
            "n_dropped": [panel.n_dropped[i]],
            "first_time": [ends[0]],
            "last_time": [ends[-1]],
            "frequency": [panel.calendars.frequency[i]],
        }
        tables["series"] = row | tables.get("series", {})
        results.append(tables)
    if on_series is not None:
        on_series(len(panel))
    return {
        table: assemble(table, panel, [each.get(table, {}) for each in results], settings.forecast.extra_levels)
        for table in dict.fromkeys(("series", *settings.output.tables))
    }


def model_series(
    keys: list[str], offsets: list[int], positions: Floats, values: Floats, calendars: Calendars, model: ModelSettings
) -> list[Series]:
    """Cut a panel's arrays into series, with the config's times as positions in each."""
    knots, jumps = (
        [calendars.position_of(time).tolist() for time in times] for times in (model.fixed_knots, model.fixed_jumps)
    )
    per_year = calendars.steps_per_year.tolist()
    # Compiled code has one signature for writable arrays and would need another for read-only ones.
    positions, values = (np.require(column, np.float64, ["C", "W"]) for column in (positions, values))
    return [
        Series(
            key=key,
            positions=positions[offsets[i] : offsets[i + 1]],
            values=values[offsets[i] : offsets[i + 1]],
            periods=calendars.periods(i) if model.seasonality == "auto" else (),
            steps_per_year=per_year[i],
            fixed_knots=tuple(each[i] for each in knots),
            fixed_jumps=tuple(each[i] for each in jumps),
        )
        for i, key in enumerate(keys)
    ]


def fit_series(series: Series, settings: Settings) -> tuple[dict[str, Rows], str, list[str]]:
    """Its rows by table, its status, and the notes for its message."""
    try:
        if screened := screen(series.values, settings):
            status, cause = screened
            return constant_rows(series, settings) if status == "constant" else {}, status, [cause]
        with np.errstate(over="ignore", invalid="ignore"):  # What overflows is published as null.
            posterior = infer(series, settings)
            return posterior_rows(posterior, settings), "ok", posterior.notes
    except Declined as declined:
        return {}, declined.status, [str(declined)]
    except Exception as error:
        logging.getLogger("knotwise").debug("Series %r failed", series.key, exc_info=True)
        return {}, "failed", [f"{type(error).__name__}: {error}"]
