"""The rows of `fitted` and `shocks`."""

import math
from statistics import NormalDist

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.settings import Settings
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, ranks_for, summarise
from knotwise.model.summaries.bands import trend_bands
from knotwise.model.summaries.shocks import change_probabilities, probable_shocks, shock_sizes
from knotwise.model.terms.candidates import JUMP, OUTLIER
from knotwise.summary import Columns, bounded

_PARTS = (*bounded("trend"), "slope", "wander", "seasonal", "effects", "residual", "noise_sd")
TREND, SLOPE, WANDER, SEASONAL, EFFECTS, RESIDUAL, NOISE = slice(0, 3), *range(3, 9)
_CHANCES = ("p_knot", "p_jump", "p_outlier")
_EVEN_ODDS = 3.8
"""In standard deviations: where the search itself finds an outlier as likely as not."""


def observation_rows(posterior: Posterior, settings: Settings, slope_now: float) -> dict[str, Columns]:
    """`slope_now` is the median slope at the end, on the standardised scale."""
    whole, level = posterior.whole, settings.output.level
    parts = _parts(posterior, level, settings.model.bounds, slope_now)
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    shocks = _shock_rows(posterior, parts[0], chances, level)
    closed = np.zeros(len(whole.values), np.bool_)
    if posterior.closures is not None:
        closed = posterior.closures.closed[: len(closed)]
        parts, chances = _with_closures(posterior, parts, closed), _spread(chances, ~closed)
    return {"fitted": {"value": whole.values, _PARTS: parts, _CHANCES: chances, "closed": closed}, "shocks": shocks}


def _parts(posterior: Posterior, level: float, bounds: tuple[float, ...] | None, slope_now: float) -> Floats:
    series, transform, draws, n = posterior.series, posterior.transform, posterior.draws, len(posterior.series.values)
    parts = np.zeros((len(_PARTS), n))
    if posterior.level is None:
        bands = trend_bands(draws, series.positions, ranks_for(len(draws.sigma), (level,)), transform.log_unit)
        parts[TREND], parts[SLOPE] = transform.values(bands[TREND]), transform.slope_unit * bands[SLOPE]
    else:
        ranks, few = ranks_for(posterior.level.shape[1], (level,)), posterior.level_draws
        line = trend_bands(few, series.positions, ranks, 0.0)
        line[SLOPE, -1] = slope_now
        wanders = posterior.problem.noise.persistent[few.model].any()
        parts[TREND] = transform.values(summarise(posterior.level, ranks)[INTERVAL])
        parts[WANDER] = parts[0] - transform.values(line[0]) if wanders else 0.0
        parts[SLOPE] = transform.unit * line[SLOPE] * (parts[0] if transform.is_log else 1.0)
    if series.exposure is not None:
        parts[[0, 1, 2, WANDER]] *= series.exposure[:n]
    if bounds is not None and math.isnan(series.last_total):
        parts[WANDER] += (posterior.level is not None) * (parts[0].clip(bounds[0], bounds[1]) - parts[0])
        parts[TREND] = parts[TREND].clip(bounds[0], bounds[1])

    variances, sigma = posterior.prepared.variances, transform.unit * draws.sigma.sum() / len(draws.sigma)
    parts[NOISE] = sigma if variances is None else sigma * np.sqrt(variances.totals - _outlier_variances(posterior))
    season, effects = transform.unit * posterior.season[:n], transform.unit * posterior.effects[:n]
    if (factors := posterior.prepared.factors) is not None:
        season, effects = factors.season[:n], factors.effects[:n]
        parts[NOISE] *= factors.product[:n] * (1.0 if series.exposure is None else series.exposure[:n])
    if transform.is_log or factors is not None:
        parts[SEASONAL] = parts[0] * np.expm1(season)
        parts[EFFECTS] = (parts[0] + parts[SEASONAL]) * np.expm1(effects)
        if transform.is_log:
            parts[NOISE] *= parts[0] + parts[SEASONAL] + parts[EFFECTS]
    else:
        parts[SEASONAL], parts[EFFECTS] = season, effects
        if series.exposure is not None:
            parts[[SEASONAL, EFFECTS, NOISE]] *= series.exposure[:n]
    parts[RESIDUAL] = series.values - parts[0] - parts[SEASONAL] - parts[EFFECTS]
    return parts


def _outlier_variances(posterior: Posterior) -> Floats:
    variances, outliers = np.zeros(len(posterior.series.values)), posterior.prepared.outliers
    if outliers is not None:
        variances[outliers.at] = outliers.variance
    return variances


def _with_closures(posterior: Posterior, parts: Floats, closed: Bools) -> Floats:
    """The trend bridges a closure, and is zero before a launch and after a stop. A closure leaves no residual."""
    assert posterior.closures is not None
    positions, known, every = posterior.whole.positions, posterior.series.positions, _spread(parts, ~closed)
    periodic = posterior.closures.periodic[: len(closed)]
    launch = 0 if periodic[positions < known[0]].all() else int(np.searchsorted(positions, known[0]))
    bridged = closed.copy()
    bridged[:launch] = False
    bridged[positions > known[-1]] &= not posterior.closures.stopped
    for row in range(SEASONAL):
        every[row, bridged] = np.interp(positions[bridged], known, parts[row])
    every[SEASONAL, bridged] = -every[0, bridged]
    return every


def _spread(rows: Floats, places: Bools) -> Floats:
    every = np.zeros((len(rows), len(places)))
    every[:, places] = rows
    return every


def _shock_rows(posterior: Posterior, trend: Floats, chances: Floats, level: float) -> Columns:
    """Also gives `chances` the outliers that the pilot weighted down, which the search no longer sees."""
    series, transform, fixed = posterior.series, posterior.transform, posterior.problem.design.fixed_jumps
    found: dict[tuple[int, int], tuple[int, Floats, float]] = {}
    for shock in probable_shocks(chances, fixed) if len(posterior.draws.shock_kind) else ():
        if len(sizes := shock_sizes(posterior.draws, shock, len(fixed))):
            interval = summarise(sizes[None], ranks_for(len(sizes), (level,)))[INTERVAL, 0]
            found[shock.at, shock.kind] = shock.last, interval, shock.probability
    if (outliers := posterior.prepared.outliers) is not None:
        probabilities = 0.5 + 0.5 * np.tanh(((outliers.size / outliers.sd) ** 2 - _EVEN_ODDS**2) / 4)
        chances[OUTLIER, outliers.at] = np.maximum(chances[OUTLIER, outliers.at], probabilities)
        intervals = outliers.size[:, None] + outliers.sd[:, None] * NormalDist().inv_cdf((1 + level) / 2) * np.array(
            [0, -1, 1]
        )
        for i in np.flatnonzero(probabilities >= 0.5).tolist():
            at = int(outliers.at[i])
            found[at, OUTLIER] = at, intervals[i], chances[OUTLIER, at]
    if not found:
        return {}
    (at, kinds), (last, sizes, probabilities) = (
        np.array(sorted(found)).T,
        map(np.array, zip(*(found[key] for key in sorted(found)), strict=True)),
    )
    sizes = transform.unit * sizes.T
    if transform.is_log:  # The share that it makes up of the trend after a jump, or of an outlier's value.
        sizes = -np.expm1(-sizes) * np.where(kinds == JUMP, trend[last], series.values[at])
    elif series.exposure is not None:
        sizes = sizes * series.exposure[at]
    if posterior.prepared.factors is not None:  # An outlier's working response is linear in its log.
        sizes = np.where(kinds == JUMP, sizes, -np.expm1(-sizes / trend[at]) * series.values[at])
    names = ["jump" if kind == JUMP else "outlier" for kind in kinds.tolist()]
    return {"kind": names, "time": series.positions[at], bounded("size"): sizes, "probability": probabilities}
