"""The weights of the model and of the ETS forecast. An exact line or bend keeps all the weight."""

import math
from typing import NamedTuple

from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.constants import CERTAIN_BEND, CERTAIN_SLOPE, VARIANCE_KEPT
from knotwise.model.forecast.ets.smoothing import Smoothed
from knotwise.model.numerics.quantiles import QUARTILES, ranks_for, summarise

_NORMAL_QUARTILES = 1.349


class CombinationWeights(NamedTuple):
    slope: float
    median_slope: float
    t_squared: float
    """The last slope's posterior mean and median, and the mean's square over the variance."""
    knots: float
    """Their mean number."""
    shrinkage: float
    """Near 1 for an ordinary series, and 0 for a slope known exactly."""
    level: float
    season: float
    """The ETS forecast's weights: for the level and the slope, and for the season."""
    noise_ratio: float
    """The standard deviation of the noise to come, over the fit's σ."""


def combination_weights(draws: Draws, smoothed: Smoothed) -> CombinationWeights:
    count = len(draws.sigma)
    slope, sd, _, median, lower, upper = summarise(draws.slopes[-1:], ranks_for(count, QUARTILES)).ravel().tolist()
    variance, noise = sd * sd + 1e-100, float(draws.sigma.dot(draws.sigma)) / count
    # By the quartiles, since even a steady series has a few draws that bend at the last moment.
    shrinkage = 1 / (1 + (median / CERTAIN_SLOPE) ** 2 / (((upper - lower) / _NORMAL_QUARTILES) ** 2 + 1e-100))
    missed = noise + smoothed.recurring_variance
    share = missed / (missed + smoothed.variance)  # Of the two forecasts' precision, one step ahead.
    level = share / (1 + (slope - smoothed.drift) ** 2 / variance / CERTAIN_BEND**2)
    # Weighted by precision, the two variances average to 2 (1 − share) times the fit's. A poor ETS forecast
    # adds nothing to it.
    pooled = min(2 * (1 - share), 1.0) * missed / noise
    ratio = pooled * VARIANCE_KEPT**shrinkage * smoothed.recent_variance / smoothed.variance
    knots = float(draws.n_knots.sum()) / count
    return CombinationWeights(
        slope, median, slope**2 / variance, knots, shrinkage, level, min(2 * share, 1.0), math.sqrt(ratio)
    )
