"""Bring the summaries that have a row for each time from the standardised scale to the value's own units."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.quantiles import MEDIAN
from knotwise.model.terms.transform import Transform


def approach(course: Floats, start: Floats, bounds: tuple[float, ...]) -> Floats:
    """A course that heads for a bound slows down exponentially, as a logistic curve does."""
    start = start.clip(bounds[0], bounds[1])
    room = np.where(course > start, bounds[1] - start + 1e-300, bounds[0] - start - 1e-300)
    return np.asarray((start - room * np.expm1((start - course) / room)).clip(bounds[0], bounds[1]))


@inlined
def _value_at(transform: Transform, z: float) -> float:
    return transform.origin * exp(transform.unit * z) if transform.is_log else transform.origin + transform.unit * z


@kernel
def forecast_values(paths: Floats, of_paths: Floats, of_trend: Floats, transform: Transform, floor: float) -> Floats:
    """Rows: the paths' mean, the trend's median, then the paths' quantiles. `of_paths` and `of_trend` are summaries."""
    (horizon, count), quantiles = paths.shape, of_paths[MEDIAN:]
    rows, lowest = np.empty((2 + len(quantiles), horizon)), (floor - transform.origin) / transform.unit
    for h in range(horizon):
        path, total = paths[h], 0.0
        for d in range(count):
            total += exp(transform.unit * path[d]) if transform.is_log else max(path[d], lowest)
        mean = total / count
        rows[0, h] = transform.origin * mean if transform.is_log else _value_at(transform, mean)
        for row in range(1, len(rows)):
            rows[row, h] = _value_at(transform, of_trend[MEDIAN, h] if row == 1 else quantiles[row - 2, h])
        for row in range(len(rows)):
            rows[row, h] = floor if rows[row, h] < floor else rows[row, h]
    return rows
