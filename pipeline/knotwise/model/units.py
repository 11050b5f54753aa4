"""Bring the summaries that have a row for each time from the standardised scale to the value's own units."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.compiler import inlined, kernel
from knotwise.model.elementary import exp, expm1
from knotwise.model.quantiles import MEDIAN
from knotwise.model.scale import Scale


@inlined
def _value_at(scale: Scale, z: float) -> float:
    return scale.origin * exp(scale.unit * z) if scale.is_log else scale.origin + scale.unit * z


@kernel
def decompose(values: Floats, bands: Floats, season: Floats, scale: Scale) -> Floats:
    """Rows: those of `trend_bands`, then the seasonal part and the residual."""
    rows = np.empty((6, len(values)))
    for row in range(3):
        for j in range(len(values)):
            rows[row, j] = _value_at(scale, bands[row, j])
    for j in range(len(values)):
        trend, change = rows[0, j], scale.unit * season[j]
        seasonal = trend * expm1(change) if scale.is_log else change
        rows[3, j] = (scale.origin if scale.is_log else scale.unit) * bands[3, j]
        rows[4, j], rows[5, j] = seasonal, values[j] - trend - seasonal
    return rows


@kernel
def forecast_values(paths: Floats, of_paths: Floats, of_trend: Floats, scale: Scale, floor: float) -> Floats:
    """Rows: the paths' mean, the trend's median, then the paths' quantiles. `of_paths` and `of_trend` are summaries."""
    (horizon, count), quantiles = paths.shape, of_paths[MEDIAN:]
    rows, lowest = np.empty((2 + len(quantiles), horizon)), (floor - scale.origin) / scale.unit
    for h in range(horizon):
        path, total = paths[h], 0.0
        for d in range(count):
            total += exp(scale.unit * path[d]) if scale.is_log else max(path[d], lowest)
        mean = total / count
        rows[0, h] = scale.origin * mean if scale.is_log else _value_at(scale, mean)
        for row in range(1, len(rows)):
            rows[row, h] = _value_at(scale, of_trend[MEDIAN, h] if row == 1 else quantiles[row - 2, h])
        for row in range(len(rows)):
            rows[row, h] = floor if rows[row, h] < floor else rows[row, h]
    return rows
