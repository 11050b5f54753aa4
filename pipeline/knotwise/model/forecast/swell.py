"""The ways in which a season's size may change: with a power of the trend, or steadily in time."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.posterior import Posterior

# Of the trend, in the value's own units: an additive season, a multiplicative one, and one between.
_POWERS = np.array([[0.0], [0.5], [1.0]])
# The trend counts as no further from its average than this factor.
_WIDEST = 10.0


def swells(posterior: Posterior, trend: Floats, season: Floats, residuals: Floats) -> Floats:
    """Multipliers of the fit's season, shape (ways, steps), that average 1 over the observations.

    `trend` runs over the observations and on into the future. The other two end with the observations.
    """
    positions = posterior.series.positions
    return np.vstack(
        [_with_trend(posterior, trend, len(positions)), _in_time(positions, season, residuals, len(trend))]
    )


def _with_trend(posterior: Posterior, trend: Floats, n: int) -> Floats:
    scale = posterior.scale
    if scale.is_log:
        logs = scale.unit * (trend - trend[:n].mean())
    elif posterior.series.values.min() >= 0:
        sizes = trend + scale.origin / scale.unit
        logs = np.log(np.maximum(sizes / np.abs(sizes[:n]).mean(), 1 / _WIDEST))
    else:
        return np.ones((1, len(trend)))
    ways = np.exp((_POWERS - scale.is_log) * logs.clip(-math.log(_WIDEST), math.log(_WIDEST)))
    return np.asarray(ways / ways[:, :n].mean(axis=1, keepdims=True))


def _in_time(positions: Floats, season: Floats, residuals: Floats, length: int) -> Floats:
    """A line, by least squares. It goes on for half the series' length and then stays level."""
    n = len(positions)
    ahead = positions[-1] + np.minimum(np.arange(1.0, length - n + 1), n / 2)
    times = np.concatenate([positions, ahead]) - positions.mean()
    column = season * times[:n]
    return np.asarray(np.maximum(1 + times * (column @ residuals) / (column @ column + 1e-100), 0.0))
