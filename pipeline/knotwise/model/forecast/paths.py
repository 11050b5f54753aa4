"""One joint future path for each draw."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ForecastSettings
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast.changes import add_changes, prior_hazards
from knotwise.model.forecast.combination import combine_forecasts, future_sigma
from knotwise.model.forecast.combination_weights import combination_weights
from knotwise.model.forecast.damping import choose_growth
from knotwise.model.forecast.history import History
from knotwise.model.forecast.plain import continue_noise, extend_trend
from knotwise.model.forecast.smoothing import smooth
from knotwise.model.forecast.tails import reshape_paths
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.quantiles import QUARTILES, ranks_for, summarise
from knotwise.model.numerics.random_numbers import normal_table
from knotwise.model.terms.season import seasonal_columns


class Paths(NamedTuple):
    """The arrays are on the posterior's standardised scale, shape (horizon, draws)."""

    trend: Floats
    """Without the changes to come, which average zero."""
    values: Floats
    has_mean: bool
    floor: float = -math.inf
    """On the modelling scale. What leaves the standardised scale must be raised to it."""


def future_paths(posterior: Posterior, settings: ForecastSettings) -> Paths:
    draws, positions, transform, horizon = (
        posterior.draws,
        posterior.series.positions,
        posterior.transform,
        settings.horizon,
    )
    damping = None if settings.damping == "auto" else settings.damping
    has_mean = posterior.problem.target.prior.degrees_of_freedom > 1 and (
        settings.future_changes or not transform.is_log
    )
    season = None
    if len(posterior.frequencies):
        season = seasonal_columns(posterior.frequencies, positions[-1] + np.arange(1.0, horizon + 1)).T @ draws.season
    if not horizon or (damping is not None and not settings.future_changes):
        trend = extend_trend(draws, positions, damping or 0.0, np.zeros(horizon))
        return Paths(trend, _add_up(_errors(posterior, draws.sigma, horizon), trend, season), has_mean)

    history = _history(posterior, np.zeros(horizon) if season is None else season.mean(axis=1))
    smoothed = smooth(draws, history)
    combination = combination_weights(draws, smoothed)
    growth = choose_growth(history, smoothed, combination, damping)
    trend = extend_trend(draws, positions, growth.damping, growth.correction)
    floor = 0.0 if transform.never_negative and not transform.is_log else -math.inf
    if not settings.future_changes:
        return Paths(trend, _add_up(_errors(posterior, draws.sigma, horizon), trend, season), has_mean, floor)

    rng, table = posterior.rng, normal_table(len(draws.sigma))
    sigma = future_sigma(draws.sigma, combination.noise_ratio, rng, table)
    values = _errors(posterior, sigma, horizon)
    expected = combine_forecasts(values, smoothed, combination, growth, rng, table)
    hazards = prior_hazards(history, posterior.problem.target.prior.most, smoothed.gain)
    add_changes(_add_up(values, trend, season), draws._replace(sigma=sigma), hazards, growth.damping, rng, table)
    reshape_paths(values, summarise(values, ranks_for(len(sigma), QUARTILES)), expected, sigma, history)
    return Paths(trend, values, has_mean, floor)


def _history(posterior: Posterior, season_ahead: Floats) -> History:
    series, problem = posterior.series, posterior.problem
    periods = series.periods or 1 / np.abs(posterior.frequencies[:1])
    return History(
        positions=series.positions,
        values=problem.series[posterior.transform_index],
        season=np.concatenate([posterior.season, season_ahead]),
        period=float(periods[0]) if len(periods) and periods[0] < series.positions[-1] else 1.0,
        transform=posterior.transform,
        logs_in_question=len(problem.series) > 1,
        flat_end=problem.design.flat_end,
    )


def _errors(posterior: Posterior, sigma: Floats, horizon: int) -> Floats:
    draws, problem, table = posterior.draws, posterior.problem, normal_table(len(sigma))
    return continue_noise(
        problem.noise,
        problem.regression.uncertainty,
        draws._replace(sigma=sigma),
        Variances.constant(horizon),
        posterior.rng,
        table,
    )[0]


def _add_up(errors: Floats, trend: Floats, season: Floats | None) -> Floats:
    """In place."""
    errors += trend
    if season is not None:
        errors += season
    return errors
