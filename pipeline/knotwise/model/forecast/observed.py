"""From paths on the modelling scale to paths of what will be observed: factors, counts, zeros, bounds and totals."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.model.draws.curves import mean_parts
from knotwise.model.fit.posterior import Posterior
from knotwise.model.forecast.constants import EVEN_LEVEL_SD
from knotwise.model.forecast.paths import Paths
from knotwise.model.forecast.sparse import smoothed_rate
from knotwise.model.numerics.quantiles import MEDIAN, ranks_for, summarise
from knotwise.model.numerics.random_numbers import numpy_generator
from knotwise.model.pilot.closures import Closures
from knotwise.model.pilot.counts import relative_rates, without_wildest
from knotwise.model.pilot.prepared import Adjustment
from knotwise.model.summaries.units import approach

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
    special = posterior.closures, series.exposure, prepared.overdispersion, prepared.adjustment, bounds
    return all(each is None for each in special) and math.isnan(series.last_total) and not prepared.effect_sizes


def observe(posterior: Posterior, paths: Paths, bounds: tuple[float, ...] | None, horizon: int) -> Observed:
    if posterior.horizon < horizon:  # It has stopped.
        observed = Observed(np.zeros((horizon, len(posterior.draws.sigma))), *np.zeros((3, horizon)))
    else:
        observed = _while_live(posterior, paths, bounds, horizon)
    if math.isnan(total := posterior.series.last_total):
        return observed
    values, mean, trend, effects = (each.cumsum(axis=0) for each in observed)
    return Observed(total + values, total + mean, total + trend, effects)


def _while_live(posterior: Posterior, paths: Paths, bounds: tuple[float, ...] | None, horizon: int) -> Observed:
    series, prepared, transform = posterior.series, posterior.prepared, posterior.transform
    ahead, steps = slice(posterior.horizon - horizon, None), slice(len(posterior.season) - horizon, None)
    exposure = np.ones(horizon) if series.exposure is None else series.exposure[steps]
    adjustment = prepared.adjustment or Adjustment(transform.is_log, *np.zeros((2, len(posterior.season))))
    generator, centre = numpy_generator(posterior.rng), _medians(paths.values[ahead])

    def in_units(scores: Floats, terms: Adjustment = adjustment) -> Floats:
        return np.asarray((np.maximum(terms.restore(transform.values(scores), steps), paths.floor).T * exposure).T)

    bare = in_units(centre - posterior.effects[steps], adjustment._replace(effects=0 * adjustment.effects))
    effects = in_units(centre) - bare
    trend = exposure * np.maximum(posterior.units.values(_medians(paths.trend[ahead])), paths.floor)
    if (overdispersion := prepared.overdispersion) is None:
        values = means = in_units(paths.values[ahead])
        if (ratio := _total_over_fitted(posterior, adjustment)) is not None:
            means = values * np.fmin(ratio * in_units(centre) / values.mean(axis=1), 1.0)[:, None]
    else:
        if transform.is_log:  # The working response is linear in the count, so the centre estimates the mean.
            means = relative_rates(paths.values[ahead] - centre[:, None])
            means *= (_count_means(posterior, in_units(centre), steps, overdispersion) / means.mean(axis=1))[:, None]
        else:
            means = in_units(paths.values[ahead]).clip(0)
        values = _negative_binomial(means, overdispersion, generator)
    if bounds is not None:
        slowed = approach(trend, trend[:1], bounds)
        values = means = (values + (slowed - trend)[:, None] * (overdispersion is None)).clip(bounds[0], bounds[1])
        trend = slowed
    if (closures := posterior.closures) is not None:
        is_open = _open_paths(closures, len(posterior.whole.values), values.shape[1], generator)
        values, means, effects = values * is_open, means * is_open, effects * is_open.any(axis=1)
    return Observed(values, means.mean(axis=1), trend, effects)


def _total_over_fitted(posterior: Posterior, adjustment: Adjustment) -> float | None:
    """Snowdon's (1991) ratio estimator of a mean over its median, where regressors act as factors. Otherwise None.

    Their largest effects make up most of a total and are the least sure, so the paths' own mean would be far too high.
    """
    series, n = posterior.series, len(posterior.series.values)
    has_regressors = any(each.kind == "regressor" for each in series.covariates)
    if posterior.level is None or not (has_regressors and adjustment.is_factor and posterior.transform.is_log):
        return None
    fitted = adjustment.restore(posterior.transform.values(posterior.level.median), slice(n))
    return float(series.values.sum() / (fitted if series.exposure is None else fitted * series.exposure[:n]).sum())


def _open_paths(closures: Closures, n: int, count: int, generator: np.random.Generator) -> Bools:
    """Shape (horizon, draws). Closures that keep no calendar come and go as a Markov chain."""
    known = closures.closed[n:]
    is_open, last = np.empty((len(known), count), np.bool_), np.flatnonzero(~closures.periodic[:n])[-1]
    state = np.full(count, not closures.closed[last])
    for step, chances in enumerate(generator.random(is_open.shape)):
        if not known[step]:
            state = np.where(state, chances >= closures.closing, chances < closures.opening)
        is_open[step] = state & ~known[step]
    return is_open


def _medians(rows: Floats) -> Floats:
    return np.asarray(summarise(rows, ranks_for(rows.shape[1], ()))[MEDIAN])


def _count_means(posterior: Posterior, own: Floats, steps: slice, overdispersion: float) -> Floats:
    """The less the model knows of the level now, the more weight a smoothed average gets."""
    series, adjustment, n = posterior.series, posterior.prepared.adjustment, len(posterior.series.values)
    if posterior.level is None:
        return own
    exposure, variance = np.exp(posterior.season + posterior.effects), float(posterior.level.draws[-1].var())
    exposure = exposure if adjustment is None else adjustment.restore(exposure, slice(None))
    exposure = exposure if series.exposure is None else exposure * series.exposure
    if posterior.transform.is_log:  # Counts from before a jump are taken at the level after it.
        jumps = mean_parts(posterior.level.of, series.positions)[1]
        exposure[:n] *= np.exp(jumps - jumps[-1])
    smoothed = smoothed_rate(without_wildest(series.values), exposure[:n], overdispersion) * exposure[steps]
    own = own * posterior.units.origin / posterior.transform.origin / posterior.open_share
    return np.asarray(smoothed * (own / smoothed) ** (EVEN_LEVEL_SD**2 / (EVEN_LEVEL_SD**2 + variance)))


def _negative_binomial(means: Floats, overdispersion: float, generator: np.random.Generator) -> Floats:
    if overdispersion > 1e-6:
        means = means * generator.gamma(1 / overdispersion, overdispersion, means.shape)
    return generator.poisson(np.fmin(np.fmax(means, 0), _LARGEST_MEAN)).astype(np.float64)
