"""Refusing the series with a weight, error, exposure or value that the model cannot take."""

from collections.abc import Callable

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.input import InputSettings
from knotwise.config.model import ModelSettings
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.columns.roles import EXPOSURE, MEASURES, further_columns
from knotwise.inputs.runs import StepRows, flagged

_FIXES = {
    "weight": "give every row with a value a weight, and zero to ignore it",
    "standard_error": "give every row with a value a positive standard error",
    "exposure": "give every row with a value a positive exposure",
}


def refuse_bad_measures(data: Observations, step_rows: StepRows, settings: InputSettings) -> None:
    for column in further_columns(settings):
        if column.label in MEASURES:
            places = step_rows.places(data.runs.series, data.positions)  # −1 for the steps filled with zeros.
            numbers = np.append(step_rows.columns[column.label], 1.0)[places]
            subject = f'the {column.key.replace("_", " ")} ("{column.name}")'
            _refuse(data, ~(np.isfinite(numbers) & (numbers > 0)), numbers, subject, _FIXES[column.key])
    if EXPOSURE in step_rows.columns:
        _refuse_negative_future(data, step_rows)


def refuse_bad_values(data: Observations, model: ModelSettings, *, are_increments: bool) -> None:
    subject = "the increment" if are_increments else "the value"
    if model.bounds is not None:
        low, high = model.bounds
        fix = f"model.bounds are {low:.15g} and {high:.15g}, so correct it or widen them"
        _refuse(data, (data.values < low) | (data.values > high), data.values, subject, fix)
    if model.family == "count":
        fix = 'model.family = "count" needs whole numbers from 0, so correct it or set model.family = "auto"'
        _refuse(data, (data.values < 0) | (data.values != np.rint(data.values)), data.values, subject, fix)


def _refuse(data: Observations, is_bad: Bools, numbers: Floats, subject: str, fix: str) -> None:
    counts = data.runs.count(is_bad)

    def cause(series: int) -> str:
        row = data.runs.offsets[series] + is_bad[data.runs.rows(series)].argmax()
        shown = "missing" if np.isnan(numbers[row]) else f"{numbers[row]:.15g}"
        more = f", and unusable at {counts[series] - 1:,} more time(s)" * int(counts[series] > 1)
        return f"{subject} is {shown} at {data.axis.text(data.ticks[row])}{more}; {fix}"

    _refuse_series(data, counts > 0, cause)


def _refuse_negative_future(data: Observations, step_rows: StepRows) -> None:
    runs, exposure = step_rows.runs, step_rows.columns[EXPOSURE]
    ahead = step_rows.positions - runs.spread(data.runs.last(data.positions))
    is_bad = (exposure < 0) & (ahead > 0)

    def cause(series: int) -> str:
        row = runs.offsets[series] + is_bad[runs.rows(series)].argmax()
        last = data.axis.text(data.ticks[data.runs.rows(series)][-1])
        return f"the exposure is {exposure[row]:.15g} at {ahead[row]:.0f} step(s) after {last}; it cannot be negative"

    _refuse_series(data, (runs.count(is_bad) > 0) & (data.runs.lengths > 0), cause)


def _refuse_series(data: Observations, refused: Bools, cause: Callable[[int], str]) -> None:
    for series in flagged(refused):
        data.refuse(series, "invalid", cause(series))
    data.keep(data.runs.spread(~refused))
