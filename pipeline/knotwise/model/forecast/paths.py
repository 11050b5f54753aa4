"""One joint future path for each draw."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ForecastSettings
from knotwise.model.draws import Draws
from knotwise.model.forecast.changes import add_changes, prior_hazards
from knotwise.model.forecast.damping import Growth, choose_growth
from knotwise.model.forecast.plain import continue_errors, extend_trend
from knotwise.model.forecast.smoothing import Smoothed, smooth
from knotwise.model.forecast.tails import bend_tails
from knotwise.model.forecast.trust import Trust, weigh_readings
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import INTERVAL, ranks_for, summarise
from knotwise.model.season import seasonal_columns
from knotwise.model.stream import fill_normal, normal_table

# The standard deviation of the log of the noise to come, and of the slope's error as a share of its size.
_NOISE_DOUBT, _SLOPE_DOUBT = 0.1, 0.45


class Paths(NamedTuple):
    """The arrays are on the posterior's standardised scale, shape (horizon, draws)."""

    trend: Floats
    """Without the changes to come, which average zero."""
    values: Floats
    has_mean: bool
    floor: float = -math.inf
    """On the modelling scale. What leaves the standardised scale must be raised to it."""


def future_paths(posterior: Posterior, settings: ForecastSettings) -> Paths:
    draws, positions, scale, horizon = posterior.draws, posterior.series.positions, posterior.scale, settings.horizon
    damping = None if settings.damping == "auto" else settings.damping
    has_mean = posterior.problem.target.prior.freedom > 1 and (settings.future_changes or not scale.is_log)
    season = None
    if len(posterior.frequencies):
        season = seasonal_columns(posterior.frequencies, positions[-1] + np.arange(1.0, horizon + 1)).T @ draws.season
    if not horizon or (damping is not None and not settings.future_changes):
        trend = extend_trend(draws, positions, horizon, damping or 0.0)
        return Paths(trend, _unchanging(posterior, trend, season), has_mean)

    smoothed = smooth(posterior, np.zeros(horizon) if season is None else season.mean(axis=1))
    trust = weigh_readings(posterior, smoothed)
    growth = choose_growth(posterior, smoothed, trust, horizon, damping)
    trend = extend_trend(draws, positions, horizon, growth.damping)
    trend += growth.correction[:, None]
    if settings.future_changes:
        values = _changing(posterior, trend, season, smoothed, trust, growth)
    else:
        values = _unchanging(posterior, trend, season)
    floor = 0.0 if not scale.is_log and posterior.series.values.min() >= 0 else -math.inf
    return Paths(trend, values, has_mean, floor)


def _errors(draws: Draws, posterior: Posterior, horizon: int) -> Floats:
    errors, uncertainty = posterior.problem.errors, posterior.problem.regression.uncertainty
    return continue_errors(draws, errors, uncertainty, horizon, posterior.stream, normal_table())


def _unchanging(posterior: Posterior, trend: Floats, season: Floats | None) -> Floats:
    values = _errors(posterior.draws, posterior, len(trend))
    values += trend
    if season is not None:
        values += season
    return values


def _changing(
    posterior: Posterior, trend: Floats, season: Floats | None, smoothed: Smoothed, trust: Trust, growth: Growth
) -> Floats:
    stream, table = posterior.stream, normal_table()
    normals = np.empty((3, trend.shape[1]))
    for row in normals:
        fill_normal(stream, table, row)
    normals[0, 1::2] = normals[0, :-1:2]  # Antithetic pairs share their σ, so that their noise still cancels.
    sigma = posterior.draws.sigma * trust.noise_ratio * np.exp(_NOISE_DOUBT * normals[0])
    draws = posterior.draws._replace(sigma=sigma)
    values = _errors(draws, posterior, len(trend))

    level = smoothed.fitted_level + values.mean(axis=1)
    gap = smoothed.level + smoothed.season[1:] - level
    # The fit's last residual holds the season's drift too, and carries it on as far as the level remembers.
    season_drift = smoothed.season[1:] - smoothed.gain * smoothed.season[0]
    pull = trust.level * gap + (trust.season - trust.level) * season_drift
    expected = level + growth.expected + pull
    values += trend
    if season is not None:
        values += season
        expected += season.mean(axis=1)

    # Each path goes its own share of the way to the smoothed reading, and has its own error in the slope.
    disagreement = math.sqrt(trust.level * (1 - trust.level)) * (gap + growth.disagreement)
    normals[0] = 1.0
    values += np.array([pull, disagreement, _SLOPE_DOUBT * growth.doubt]).T @ normals
    add_changes(values, draws, prior_hazards(posterior, smoothed.gain), growth.damping, stream, table)
    return bend_tails(posterior, values, _centre(values, expected), float(sigma.mean()))


def _centre(values: Floats, expected: Floats) -> Floats:
    """Move each step's median towards what is expected, and return it.

    The move is no longer than the way to the nearer quartile. Paths that fall into two groups, as after a last value
    that may be a jump or an outlier, have their mean in between, and the interval must go on holding both.
    """
    median, lower, upper = summarise(values, ranks_for(values.shape[1], (0.5,)))[INTERVAL]
    limit = np.minimum(median - lower, upper - median)
    move = np.minimum(np.maximum(expected - median, -limit), limit)
    values += move[:, None]
    return np.asarray(median + move)
