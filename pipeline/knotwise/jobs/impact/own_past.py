"""A spell's counterfactual from the series' own past: the model's forecast from just before the start."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.batch.model_series import model_series
from knotwise.config.settings import Settings
from knotwise.inputs.panel import Panel
from knotwise.jobs.impact import placebos
from knotwise.jobs.impact.counterfactual import Counterfactual, Unmeasurable
from knotwise.jobs.impact.spells import Spell
from knotwise.model.analysis import summarise_series
from knotwise.summary import Columns, Summary

_MODEL_DOF = 8.0
"""The model's own spread counts as so many placebos."""
_TRIMMED = 0.01
"""The share of paths at either extreme that is left out of the mean, which heavy tails would otherwise decide."""


def from_own_past(panel: Panel, spell: Spell, recent: int, settings: Settings) -> Counterfactual:
    """`recent` is how many rows of the history the placebos range over."""
    summary, paths = _forecast(panel, spell.before, spell.during, settings, ("fitted", "forecasts"))
    expected, spread = _mean(paths), _spread(paths)

    start, every = len(spell.before), placebos.lags_for(recent)
    lags, errors = [], []
    for lag in every[1::2] if len(every) > placebos.IN_TIME // 2 else every:  # Each costs a fit.
        held_out = spell.before[start - lag :][: len(spell.during)]
        try:
            _, trial = _forecast(panel, spell.before[: start - lag], held_out, settings, ("forecasts",))
        except Unmeasurable:
            continue
        # As a multiple of the spread that the model gave then, times the spread that it gives now.
        then, now = _spread(trial).step.mean(), spread.step[: len(held_out)].mean()
        errors.append((panel.values[held_out] - _mean(trial)) * (now / then if now and then else 1))
        lags.append(lag)
    tested = placebos.in_time(np.array(lags, np.int64), errors, len(spell.during))
    fitted = panel.values[spell.before] - np.nan_to_num(_column(summary.columns["fitted"], "residual"))
    return Counterfactual(fitted[-recent:], expected, placebos.calibrated(tested, spread), tested, {})


def _forecast(
    panel: Panel, known: Ints, ahead: Ints, settings: Settings, tables: tuple[str, ...]
) -> tuple[Summary, Floats]:
    """From the observations `known`, joint paths at those `ahead`, with shape (draws, rows)."""
    steps = np.rint(panel.positions[ahead] - panel.positions[known[-1]]).astype(np.int64).clip(min=1)
    reach = int(steps[-1])
    forecast = settings.forecast.model_copy(update={"horizon": reach})
    output = settings.output.model_copy(update={"tables": tables})
    settings = settings.model_copy(update={"forecast": forecast, "output": output})
    past = replace(
        panel,
        offsets=np.array([0, len(known)]),
        times=panel.times.take(known),
        positions=panel.positions[known],
        values=panel.values[known],
    )
    [series] = model_series(past, settings)
    summary = summarise_series(series._replace(reach=reach, last_total=math.nan), settings)
    if summary.paths is None:
        raise Unmeasurable(f"its own past is {summary.status.replace('_', ' ')}: {'; '.join(summary.notes)}")
    paths = summary.paths[steps - 1].T
    if (is_finite := np.isfinite(paths).all(axis=1)).mean() < 0.5:
        raise Unmeasurable("the forecast from its own past overflows; give the intervention an end")
    return summary, paths[is_finite]


def _mean(paths: Floats) -> Floats:
    left_out = int(_TRIMMED * len(paths))
    return np.asarray(paths[np.argsort(paths.sum(axis=1))[left_out : len(paths) - left_out]].mean(axis=0))


def _spread(paths: Floats) -> placebos.Spread:
    step, mean = (
        np.ptp(np.quantile(each, [0.025, 0.975], axis=0), axis=0) / 3.92
        for each in (paths, placebos.running_means(paths))
    )
    return placebos.Spread(step, mean, _MODEL_DOF)


def _column(columns: Columns, name: str) -> Any:
    for key, values in columns.items():
        if key == name or (isinstance(key, tuple) and name in key):
            return values if key == name else values[key.index(name)]
    raise KeyError(name)
