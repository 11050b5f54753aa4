"""From paths on the modelling scale to paths of what will be observed: factors, counts, zeros, bounds and totals."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast.constants import EVEN_LEVEL_SD
from knotwise.model.forecast.paths import Paths
from knotwise.model.forecast.sparse import smoothed_rate
from knotwise.model.numerics.quantiles import MEDIAN, ranks_for, summarise
from knotwise.model.numerics.random_numbers import numpy_generator
from knotwise.model.pilot.counts import relative_rates

_LARGEST_MEAN = 1e15


class Observed(NamedTuple):
    """In the value's units, for each step after the last observation."""

    paths: Floats
    """Shape (horizon, draws)."""
    mean: Floats
    trend: Floats
    effects: Floats


def is_direct(posterior: Posterior, bounds: tuple[float, ...] | None) -> bool:
    """Whether the paths' quantiles need only be transformed back, which is far quicker than `observe`."""
    series, prepared = posterior.series, posterior.prepared
    special = posterior.closures, series.exposure, prepared.overdispersion, prepared.factors, bounds
    return all(each is None for each in special) and math.isnan(series.last_total) and not prepared.effect_sizes


def observe(posterior: Posterior, paths: Paths, bounds: tuple[float, ...] | None, horizon: int) -> Observed:
    transform, series, closures, n = (
        posterior.transform,
        posterior.series,
        posterior.closures,
        len(posterior.series.values),
    )
    count = len(posterior.draws.sigma)
    if posterior.horizon < horizon:  # It has stopped.
        values, (mean, trend, effects) = np.zeros((horizon, count)), np.zeros((3, horizon))
    else:
        steps = slice(posterior.horizon - horizon, None)
        exposure = np.ones(horizon) if series.exposure is None else series.exposure[n:][steps]
        centre, added = _medians(paths.values[steps]), posterior.effects[n:][steps]
        effects = exposure * (transform.values(centre) - transform.values(centre - added))
        trend = exposure * np.maximum(transform.values(_medians(paths.trend[steps])), paths.floor)
        if (factors := posterior.prepared.factors) is not None:
            exposure, added = exposure * factors.product[n:][steps], factors.effects[n:][steps]
            effects = -np.expm1(-added) * exposure * np.maximum(transform.values(centre), paths.floor)
        if (overdispersion := posterior.prepared.overdispersion) is None:
            values, means = exposure[:, None] * np.maximum(transform.values(paths.values[steps]), paths.floor), None
        elif factors is not None:
            means = exposure[:, None] * np.maximum(transform.values(paths.values[steps]), 0.0)
            values, trend = _negative_binomial(means, overdispersion, numpy_generator(posterior.rng)), trend.clip(0)
        else:
            # The working response is linear in the count, so it is the mean that the centre estimates.
            values = relative_rates(paths.values[steps] - centre[:, None])
            expected = exposure * _count_means(posterior, centre, steps, overdispersion)
            means = values * (expected / values.mean(axis=1))[:, None]
            values = _negative_binomial(means, overdispersion, numpy_generator(posterior.rng))
        if bounds is not None and math.isnan(series.last_total):
            slowed = _approach(trend, bounds)
            if overdispersion is None:
                values += (slowed - trend)[:, None]
            values, trend, means = values.clip(bounds[0], bounds[1]), slowed, None
        mean = (values if means is None else means).mean(axis=1)
        if closures is not None:
            closed = closures.closed[len(posterior.whole.values) :]
            values[closed], mean[closed], effects[closed] = 0.0, 0.0, 0.0
    if math.isnan(total := series.last_total):
        return Observed(values, mean, trend, effects)
    totals = (total + each.cumsum(axis=0) for each in (values, mean, trend))
    return Observed(
        *(each if bounds is None else each.clip(bounds[0], bounds[1]) for each in totals), effects=effects.cumsum()
    )  # type: ignore[misc]


def _medians(rows: Floats) -> Floats:
    return np.asarray(summarise(rows, ranks_for(rows.shape[1], ()))[MEDIAN])


def _count_means(posterior: Posterior, centre: Floats, steps: slice, overdispersion: float) -> Floats:
    """Per unit of exposure. The less the model knows of the level now, the more weight a smoothed average gets."""
    series, n, own = posterior.series, len(posterior.series.values), posterior.transform.values(centre)
    if posterior.level is None:
        return own
    factors, variance = np.exp(posterior.season + posterior.effects), float(posterior.level[-1].var())
    exposure = factors[:n] if series.exposure is None else factors[:n] * series.exposure[:n]
    smoothed = smoothed_rate(np.maximum(series.values, 0.0), exposure, overdispersion) * factors[n:][steps]
    return np.asarray(smoothed * (own / smoothed) ** (EVEN_LEVEL_SD**2 / (EVEN_LEVEL_SD**2 + variance)))


def _approach(trend: Floats, bounds: tuple[float, ...]) -> Floats:
    """A trend that heads for a bound slows down exponentially, as a logistic curve does."""
    start = trend[:1].clip(bounds[0], bounds[1])
    room = np.where(trend > start, bounds[1] - start + 1e-300, bounds[0] - start - 1e-300)
    return np.asarray((start - room * np.expm1((start - trend) / room)).clip(bounds[0], bounds[1]))


def _negative_binomial(means: Floats, overdispersion: float, generator: np.random.Generator) -> Floats:
    if overdispersion > 1e-6:
        means = means * generator.gamma(1 / overdispersion, overdispersion, means.shape)
    return generator.poisson(np.fmin(np.fmax(means, 0), _LARGEST_MEAN)).astype(np.float64)
