"""The rows of `forecasts`."""

from functools import cache

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast import Paths
from knotwise.model.numerics.quantiles import ranks_for, summarise
from knotwise.model.summaries.units import forecast_values
from knotwise.schema import level_columns
from knotwise.summary import Columns


def forecast_rows(posterior: Posterior, paths: Paths, settings: Settings) -> Columns:
    levels, count = settings.forecast.extra_levels, settings.sampling.draws
    of_paths = summarise(paths.values, ranks_for(count, (settings.output.level, *levels)))
    of_trend = summarise(paths.trend, ranks_for(count, ()))
    values = forecast_values(paths.values, of_paths, of_trend, posterior.transform, paths.floor)
    if not paths.has_mean:
        values[0] = np.nan
    return future_rows(posterior.series.positions[-1], values, levels)


def future_rows(last: float, values: Floats, extra_levels: tuple[float, ...]) -> Columns:
    """`values` is laid out as by `forecast_values`, and `last` is the position of the last observation."""
    horizons = np.arange(1.0, values.shape[1] + 1)
    return {"horizon": horizons, "time": last + horizons, _value_columns(extra_levels): values}


@cache
def _value_columns(levels: tuple[float, ...]) -> tuple[str, ...]:
    return "mean", "trend", "forecast", "lower", "upper", *(name for level in levels for name in level_columns(level))
