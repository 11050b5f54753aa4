"""The ways in which a season's size may change: with a power of the trend, or steadily in time."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.forecast.constants import WIDEST
from knotwise.model.forecast.history import History
from knotwise.model.terms.transform import Transform

# Of the trend, in the value's own units: an additive season, a multiplicative one, and one between.
_POWERS = np.array([[0.0], [0.5], [1.0]])


def seasonal_amplitudes(history: History, trend: Floats, residuals: Floats) -> Floats:
    """Multipliers of the fit's season, shape (ways, steps), that average 1 over the observations.

    `trend` runs over the observations and on into the future, as the season does.
    """
    n = len(history.positions)
    in_time = _in_time(history.positions, history.season[:n], residuals, len(trend))
    return np.vstack([_with_trend(history.transform, trend, n), in_time])


def _with_trend(transform: Transform, trend: Floats, n: int) -> Floats:
    if transform.is_log:
        logs = transform.unit * (trend - trend[:n].mean())
    elif transform.never_negative:
        sizes = trend + transform.origin / transform.unit
        logs = np.log(np.maximum(sizes / np.abs(sizes[:n]).mean(), 1 / WIDEST))
    else:
        return np.ones((1, len(trend)))
    ways = np.exp((_POWERS - transform.is_log) * logs.clip(-math.log(WIDEST), math.log(WIDEST)))
    return np.asarray(ways / ways[:, :n].mean(axis=1, keepdims=True))


def _in_time(positions: Floats, season: Floats, residuals: Floats, length: int) -> Floats:
    """A line, by least squares. It goes on for half the series' length and then stays level."""
    n = len(positions)
    ahead = positions[-1] + np.minimum(np.arange(1.0, length - n + 1), n / 2)
    times = np.concatenate([positions, ahead]) - positions.mean()
    column = season * times[:n]
    return np.asarray(np.maximum(1 + times * (column @ residuals) / (column @ column + 1e-100), 0.0))
