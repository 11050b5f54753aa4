"""The rows of `forecasts`."""

import math

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.forecast import Paths
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import MEAN, MEDIAN, ranks_for, summarise
from knotwise.tables.rows import Rows
from knotwise.tables.schemas import level_columns


def forecast_rows(posterior: Posterior, paths: Paths, settings: Settings) -> Rows:
    scale, levels, count = posterior.scale, settings.forecast.extra_levels, settings.sampling.draws
    summary = scale.values(summarise(paths.values, ranks_for(count, (settings.output.level, *levels))))
    if paths.floor > -math.inf:
        summary = np.maximum(summary, paths.floor)
    horizons = np.arange(1, len(paths.values) + 1)
    names = ["forecast", "lower", "upper", *(name for level in levels for name in level_columns(level))]
    rows: Rows = {"time": posterior.series.positions[-1] + horizons, "horizon": horizons}
    rows.update(zip(names, summary[MEDIAN:], strict=True))
    rows["trend"] = np.maximum(scale.values(summarise(paths.trend, ranks_for(count, ()))[MEDIAN]), paths.floor)
    if paths.has_mean:
        linear = not scale.is_log and paths.floor == -math.inf
        rows["mean"] = (
            summary[MEAN] if linear else (np.maximum(scale.values(paths.values), paths.floor) / count).sum(axis=1)
        )
    return rows
