"""One joint future path for each draw."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ForecastSettings
from knotwise.model.draws.draws import Draws
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast.changes import add_changes, prior_hazards, resample_outliers
from knotwise.model.forecast.combination import combine_forecasts, future_sigma
from knotwise.model.forecast.combination_weights import combination_weights
from knotwise.model.forecast.constants import NOISE_SPREAD, VOLATILITY_SPREAD
from knotwise.model.forecast.damping import choose_growth
from knotwise.model.forecast.direct import blend_spread, direct_forecast
from knotwise.model.forecast.ets.smoothing import smooth
from knotwise.model.forecast.history import History
from knotwise.model.forecast.plain import continue_noise, extend_trend
from knotwise.model.forecast.tails import reshape_paths
from knotwise.model.forecast.young import add_other_outcome
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.medians import upper_median
from knotwise.model.numerics.quantiles import QUARTILES, ranks_for, summarise
from knotwise.model.numerics.random_numbers import normal_table, numpy_generator
from knotwise.model.pilot.prepared import Outliers


class Paths(NamedTuple):
    """The arrays are on the posterior's standardised scale, shape (horizon, draws), and without the adjustment."""

    trend: Floats
    """Without the changes to come, which average zero."""
    values: Floats
    has_mean: bool
    floor: float = -math.inf
    """In the value's units. What leaves the standardised scale must be raised to it."""


def future_paths(posterior: Posterior, settings: ForecastSettings) -> Paths:
    draws, positions = posterior.draws, posterior.series.positions
    transform, horizon = posterior.transform, posterior.horizon
    prepared, rng, table = posterior.prepared, posterior.rng, normal_table(len(draws.sigma))
    damping = None if settings.damping == "auto" else settings.damping
    has_mean = posterior.problem.target.prior.degrees_of_freedom > 1 and (
        settings.future_changes or not transform.is_log
    )
    terms = _future_terms(posterior)
    if not horizon or (damping is not None and not settings.future_changes):
        line = extend_trend(draws, positions, damping or 0.0, np.zeros(horizon))
        (noise, wander) = _noise(posterior, draws)
        return Paths(line + wander, _add_up(noise, line, terms), has_mean)

    history = _history(posterior)
    smoothed = smooth(draws, history)
    combination = combination_weights(draws, smoothed)
    direct = (
        direct_forecast(draws, history, prepared.variances, horizon)
        if posterior.level is not None and not prepared.is_steps
        else None
    )
    if direct is not None:
        kept = 1 - direct.experience
        combination = combination._replace(level=kept * combination.level, season=kept * combination.season)
    growth = choose_growth(history, smoothed, combination, damping, _slope_age(posterior))
    line = extend_trend(draws, positions, growth.damping, growth.correction)
    floor = 0.0 if transform.never_negative else -math.inf
    if not settings.future_changes:
        noise, wander = _noise(posterior, draws)
        return Paths(line + wander, _add_up(noise, line, terms), has_mean, floor)

    ratio, spread = (1.0, VOLATILITY_SPREAD) if prepared.has_volatility else (combination.noise_ratio, NOISE_SPREAD)
    draws = draws._replace(sigma=future_sigma(draws.sigma, ratio, spread, rng, table))
    values, wander = _noise(posterior, draws)
    expected = combine_forecasts(values, smoothed, combination, growth, rng, table)
    if direct is not None:
        expected += direct.pull(expected)
    hazards = prior_hazards(history, posterior.problem.target.prior.most, smoothed.gain)
    if prepared.future is not None:
        draws = draws._replace(sigma=draws.sigma * math.sqrt(prepared.future.innovation[0]))
    add_changes(_add_up(values, line, terms), draws, hazards, growth.damping, rng, table)
    reshape_paths(
        values,
        summarise(values, ranks_for(len(draws.sigma), QUARTILES)),
        expected + posterior.effects[len(positions) :],
        draws.sigma,
        history,
    )
    if prepared.outliers is not None:
        resample_outliers(
            values, _recurring(posterior, prepared.outliers, history), len(positions), numpy_generator(rng)
        )
    if direct is not None and prepared.overdispersion is None:  # A count's own distribution gives its spread.
        blend_spread(values, direct, prepared.future)
    if posterior.lookback and not prepared.seeks_outliers:
        add_other_outcome(values, posterior, history)
    return Paths(line + wander, values, has_mean, floor)


def _slope_age(posterior: Posterior) -> float:
    """The steps since the last knot, in the median draw. Infinite without one, and with named errors."""
    if posterior.level is None or not len(knots := posterior.level.of.knots):
        return math.inf
    last = np.where(np.isfinite(knots), knots, -math.inf).max(axis=0)
    return float(posterior.series.positions[-1] - upper_median(last))


def _recurring(posterior: Posterior, outliers: Outliers, history: History) -> Floats:
    """The sizes of the outliers that may come again: none of a spell, and none far beyond all the others."""
    if not posterior.lookback:
        return outliers.relative
    spells = posterior.prepared.spells
    sizes = outliers.relative if spells is None else outliers.relative[spells[outliers.at] == 0]
    limit = max([float(np.ptp(history.values)), *np.sort(np.abs(sizes))[-2:-1].tolist()])
    return sizes.clip(-limit, limit)


def _future_terms(posterior: Posterior) -> Floats | None:
    """The design's season and effects, for each draw."""
    columns = posterior.prepared.terms.columns[:, len(posterior.series.positions) :]
    return columns.T @ posterior.draws.season if len(columns) else None


def _history(posterior: Posterior) -> History:
    series, prepared, n = posterior.series, posterior.prepared, len(posterior.series.positions)
    values = prepared.values[posterior.transform_index] - posterior.effects[:n]
    period = min(prepared.terms.periods, default=1.0)
    return History(
        positions=series.positions,
        values=values if prepared.additive_noise is None else values - prepared.additive_noise,
        observed=values,
        season=posterior.season,
        period=period if period < series.positions[-1] else 1.0,
        transform=posterior.transform,
        logs_in_question=len(prepared.transforms) > 1
        and not (posterior.lookback and posterior.search_result.counts[1].sum() < 0.02),
        flat_end=posterior.problem.design.flat_end,
    )


def _noise(posterior: Posterior, draws: Draws) -> tuple[Floats, Floats]:
    """A count's transient noise comes from its own distribution, later."""
    noise, future = posterior.problem.noise, posterior.prepared.future or Variances.constant(posterior.horizon)
    if posterior.prepared.overdispersion is not None:
        lasting = np.any(noise.persistent[:, None], axis=2, keepdims=True) * np.array([1.0, 0.0])
        noise, future = noise._replace(loading=noise.loading * lasting), future._replace(additive=0 * future.additive)
    uncertainty, table = posterior.problem.regression.uncertainty, normal_table(len(draws.sigma))
    paths, wander = continue_noise(noise, uncertainty, draws, future, posterior.rng, table)
    return paths, wander[:1] if posterior.problem.design.flat_end else wander


def _add_up(noise: Floats, line: Floats, terms: Floats | None) -> Floats:
    """In place."""
    noise += line
    if terms is not None:
        noise += terms
    return noise
