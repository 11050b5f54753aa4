"""How held-out forecasts are scored, and the seasonal naive forecast that they are scored beside."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.schema import SCORES


class Naive(NamedTuple):
    forecast: Floats
    lower: Floats
    upper: Floats
    scale: float
    """The mean absolute error that this forecast made, a period ahead, on the data before the origin."""
    period: int


def seasonal_naive(positions: Floats, values: Floats, targets: Floats, period: int, level: float) -> Naive:
    """Repeat the last value seen at the same point of the season, within ± z·σ·√k for a value k periods old.

    σ is the root mean square of the changes over one period. With fewer than two such changes, the period is 1.
    """
    earlier = np.searchsorted(positions, positions - period)
    paired = positions[earlier] == positions - period
    if period > 1 and paired.sum() >= 2:
        changes = values[paired] - values[earlier[paired]]
        latest = np.full(period, -1)
        np.maximum.at(latest, positions.astype(np.int64) % period, np.arange(len(positions)))
        sources = latest[np.rint(targets).astype(np.int64) % period]  # −1, the last value, for a point never seen.
    else:
        period, changes, sources = 1, np.diff(values), np.full(len(targets), -1)
    scale = float(np.abs(changes).mean()) if len(changes) else np.nan
    sigma = scale * np.sqrt(np.mean((changes / scale) ** 2)) if scale > 0 else scale
    half_width = (
        NormalDist().inv_cdf((1 + level) / 2) * sigma * np.sqrt(np.ceil((targets - positions[sources]) / period))
    )
    return Naive(values[sources], values[sources] - half_width, values[sources] + half_width, scale, period)


def naive_totals(
    positions: Floats, increments: Floats, last_total: float, horizons: Ints, period: int, level: float
) -> Naive:
    """Add up the seasonal naive forecasts of a running total's increments. `scale` stays that of the increments.

    A change that has yet to happen is in the errors of k of them, so its variance counts k² times.
    """
    each = seasonal_naive(positions, increments, positions[-1] + np.arange(1, horizons.max() + 1), period, level)
    widths, periods = each.upper - each.forecast, np.arange(len(each.forecast)) // each.period + 1
    forecast = last_total + np.cumsum(each.forecast)[horizons - 1]
    half_width = np.sqrt(np.cumsum(periods * widths**2))[horizons - 1]
    return each._replace(forecast=forecast, lower=forecast - half_width, upper=forecast + half_width)


def scores(level: float) -> list[pl.Expr]:
    """The columns of `SCORES`, as means over any group of held-out forecasts.

    The interval score is the width, plus 2/α times the distance by which the interval missed, for α = 1 − level
    (Gneiting and Raftery, 2007). It and the absolute error are divided by `scale`, and skipped where that is zero.
    """
    actual, scale = pl.col("actual"), pl.when(pl.col("scale") > 0).then("scale")
    means = []
    for names in (("forecast", "lower", "upper"), ("naive", "naive_lower", "naive_upper")):
        forecast, lower, upper = map(pl.col, names)
        miss = pl.max_horizontal(lower - actual, actual - upper, 0)
        means += [(actual - forecast).abs() / scale, (upper - lower + 2 / (1 - level) * miss) / scale, miss == 0]
    return [finite(each.mean()).alias(name) for each, name in zip(means, SCORES, strict=True)]


def finite(numbers: pl.Expr) -> pl.Expr:
    return pl.when(numbers.is_finite()).then(numbers)
