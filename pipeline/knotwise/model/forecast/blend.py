"""Turn the fit's paths into those of both readings together."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.compiler import kernel
from knotwise.model.elementary import exp
from knotwise.model.forecast.damping import Growth
from knotwise.model.forecast.smoothing import Smoothed
from knotwise.model.forecast.trust import Trust
from knotwise.model.stream import NormalTable, Stream, fill_normal

# The standard deviation of the log of the noise to come, and of the slope's error as a share of its size.
_NOISE_DOUBT, _SLOPE_DOUBT = 0.1, 0.45


@kernel
def future_sigma(sigma: Floats, ratio: float, stream: Stream, table: NormalTable) -> Floats:
    """Antithetic pairs share their factor, so that their noise still cancels."""
    normals, future = np.empty(len(sigma)), np.empty(len(sigma))
    fill_normal(stream, table, normals)
    for d in range(1, len(sigma), 2):
        normals[d] = normals[d - 1]
    for d in range(len(sigma)):
        future[d] = sigma[d] * ratio * exp(_NOISE_DOUBT * normals[d])
    return future


@kernel
def blend_readings(
    errors: Floats, smoothed: Smoothed, trust: Trust, growth: Growth, stream: Stream, table: NormalTable
) -> Floats:
    """Add the smoothed reading's pull, and the doubts about it, to errors of shape (horizon, draws).

    Each path goes its own share of the way to that reading, and has its own error in the slope. Returns the value
    expected at each step, without the fit's season.
    """
    horizon, count = errors.shape
    expected, own_share, own_slope = np.empty(horizon), np.empty(count), np.empty(count)
    fill_normal(stream, table, own_share)
    fill_normal(stream, table, own_slope)
    for h in range(horizon):
        row, total = errors[h], 0.0
        for d in range(count):
            total += row[d]
        level = smoothed.fitted_level + total / count
        gap = smoothed.level + smoothed.season[h + 1] - level
        # The fit's last residual holds the season's drift too, and carries it on as far as the level remembers.
        season_drift = smoothed.season[h + 1] - smoothed.gain * smoothed.season[0]
        pull = trust.level * gap + (trust.season - trust.level) * season_drift
        disagreement = math.sqrt(trust.level * (1 - trust.level)) * (gap + growth.disagreement[h])
        expected[h], doubt = level + growth.expected[h] + pull, _SLOPE_DOUBT * growth.doubt[h]
        for d in range(count):
            row[d] += pull + disagreement * own_share[d] + doubt * own_slope[d]
    return expected
