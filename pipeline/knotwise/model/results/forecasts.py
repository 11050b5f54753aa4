"""The rows of `forecasts`."""

from functools import cache

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import Paths
from knotwise.model.forecast.observed import is_direct, observe
from knotwise.model.numerics.quantiles import ranks_for, summarise
from knotwise.model.summaries.units import forecast_values
from knotwise.schema import level_columns
from knotwise.summary import Columns

PATHS = "paths"
"""Beside the columns of a series with a `reach`: the paths that they summarise, with a column for each step."""


def forecast_rows(posterior: Posterior, paths: Paths, settings: Settings) -> Columns:
    levels, count, bounds = settings.forecast.extra_levels, settings.sampling.draws, settings.model.bounds
    ranks, effects = ranks_for(count, (settings.output.level, *levels)), None
    joint: Columns = {}
    if is_direct(posterior, bounds):
        if posterior.whole.reach:
            joint[PATHS] = np.maximum(posterior.transform.values(paths.values), paths.floor).T
        of_paths, of_trend = summarise(paths.values, ranks), summarise(paths.trend, ranks_for(count, ()))
        values = forecast_values(paths.values, of_paths, of_trend, posterior.transform, paths.floor)
        values[1] *= posterior.units.slope_unit / posterior.transform.slope_unit
    else:
        observed = observe(posterior, paths, bounds, settings.forecast.horizon)
        values = np.vstack([observed.mean, observed.trend, np.sort(observed.paths)[:, ranks.rank].T])
        effects = observed.effects
        if posterior.whole.reach:
            joint[PATHS] = observed.paths.T
    if not paths.has_mean and posterior.prepared.overdispersion is None:
        values[0] = np.nan
    return future_rows(posterior.whole.positions[-1], values, levels, effects) | joint


def future_rows(last: float, values: Floats, extra_levels: tuple[float, ...], effects: Floats | None = None) -> Columns:
    """`values` is laid out as by `forecast_values`, and `last` is the position of the last observation."""
    horizons = np.arange(1.0, values.shape[1] + 1)
    return {
        "horizon": horizons,
        "time": last + horizons,
        _value_columns(extra_levels): values,
        "effects": 0 * horizons if effects is None else effects,
    }


@cache
def _value_columns(levels: tuple[float, ...]) -> tuple[str, ...]:
    return "mean", "trend", "forecast", "lower", "upper", *(name for level in levels for name in level_columns(level))
