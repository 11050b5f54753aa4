"""Combine the model's paths with the ETS forecast (Bates and Granger, 1969)."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.forecast.combination_weights import CombinationWeights
from knotwise.model.forecast.constants import SLOPE_ERROR
from knotwise.model.forecast.damping import Growth
from knotwise.model.forecast.ets.smoothing import Smoothed
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.elementary import exp
from knotwise.model.numerics.random_numbers import NormalTable, Rng, fill_normal


@kernel
def future_sigma(sigma: Floats, ratio: float, spread: float, rng: Rng, table: NormalTable) -> Floats:
    """Antithetic pairs share their factor, so that their noise still cancels."""
    normals, future = np.empty(len(sigma)), np.empty(len(sigma))
    fill_normal(rng, table, normals)
    for d in range(1, len(sigma), 2):
        normals[d] = normals[d - 1]
    for d in range(len(sigma)):
        future[d] = sigma[d] * ratio * exp(spread * normals[d])
    return future


@kernel
def combine_forecasts(
    errors: Floats, smoothed: Smoothed, combination: CombinationWeights, growth: Growth, rng: Rng, table: NormalTable
) -> Floats:
    """Add the ETS forecast's pull, and the uncertainty about it, to errors of shape (horizon, draws).

    Each path goes its own share of the way to that forecast, and has its own error in the slope. Returns the value
    expected at each step, without the fit's season.
    """
    horizon, count = errors.shape
    expected, own_share, own_slope = np.empty(horizon), np.empty(count), np.empty(count)
    fill_normal(rng, table, own_share)
    fill_normal(rng, table, own_slope)
    for h in range(horizon):
        row, total = errors[h], 0.0
        for d in range(count):
            total += row[d]
        level = smoothed.fitted_level + total / count
        gap = smoothed.level + smoothed.season[h + 1] - level
        # The fit's last residual holds the season's drift too, and carries it on as far as the level remembers.
        season_drift = smoothed.season[h + 1] - smoothed.gain * smoothed.season[0]
        pull = combination.level * gap + (combination.season - combination.level) * season_drift
        disagreement = math.sqrt(combination.level * (1 - combination.level)) * (gap + growth.disagreement[h])
        expected[h], spread = level + growth.expected[h] + pull, SLOPE_ERROR * growth.uncertain[h]
        for d in range(count):
            row[d] += pull + disagreement * own_share[d] + spread * own_slope[d]
    return expected
