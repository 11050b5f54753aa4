"""The rows of `fitted` and `shocks`."""

import math
from statistics import NormalDist

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import mean_parts
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, ranks_for, summarise
from knotwise.model.pilot.prepared import Adjustment, Outliers
from knotwise.model.summaries.bands import trend_bands
from knotwise.model.summaries.shocks import PROBABLE, Shock, change_probabilities, shock_sizes
from knotwise.model.terms.candidates import JUMP, OUTLIER
from knotwise.summary import Columns, bounded

_PARTS = (*bounded("trend"), "slope", "wander", "seasonal", "effects", "residual", "noise_sd", "spell")
TREND, SLOPE, WANDER, SEASONAL, EFFECTS, RESIDUAL, NOISE, SPELL = slice(0, 3), *range(3, 10)
_CHANCES = ("p_knot", "p_jump", "p_outlier")
_EVEN_ODDS = 3.8
"""In standard deviations: where the search itself finds an outlier as likely as not."""


def observation_rows(
    posterior: Posterior, settings: Settings, slopes: Floats | None, shocks: list[Shock]
) -> dict[str, Columns]:
    """`slopes` are those of the level's phases, at each observation. Without a level they are the line's."""
    whole, level = posterior.whole, settings.output.level
    parts = _parts(posterior, level, settings.model.bounds, slopes)
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    rows = _shock_rows(posterior, parts, shocks, chances, level)
    closed = np.zeros(len(whole.values), np.bool_)
    if posterior.closures is not None:
        closed = posterior.closures.closed[: len(closed)]
        parts, chances = _with_closures(posterior, parts, closed), _spread(chances, ~closed)
        if (bounds := settings.model.bounds) is not None and whole.exposure is not None:
            parts[SEASONAL] += parts[0] - parts[0].clip(max=bounds[1])
            parts[TREND] = parts[TREND].clip(max=bounds[1])
    return {"fitted": {"value": whole.values, _PARTS: parts, _CHANCES: chances, "closed": closed}, "shocks": rows}


def all_terms(posterior: Posterior) -> Adjustment:
    """The pilot's and the design's. Where there are both, they are of one scale."""
    unit, own = posterior.transform.unit, posterior.prepared.adjustment
    if own is None:
        return Adjustment(posterior.transform.is_log, unit * posterior.season, unit * posterior.effects)
    return Adjustment(own.is_factor, own.season + unit * posterior.season, own.effects + unit * posterior.effects)


def _parts(posterior: Posterior, coverage: float, bounds: tuple[float, ...] | None, slopes: Floats | None) -> Floats:
    series, units, draws, n = posterior.series, posterior.units, posterior.draws, len(posterior.series.values)
    parts, prepared = np.zeros((len(_PARTS), n)), posterior.prepared
    if (level := posterior.level) is None:
        bands = trend_bands(draws, series.positions, ranks_for(len(draws.sigma), (coverage,)), units.log_unit)
        parts[TREND], parts[SLOPE] = units.values(bands[TREND]), units.slope_unit * bands[SLOPE]
    else:
        parts[TREND], parts[SLOPE] = units.values(level.quantiles[TREND]), slopes
        if prepared.spells is not None:
            parts[SPELL] = parts[0] - units.values(level.median - prepared.spells)
        if posterior.problem.noise.persistent[level.of.model].any():
            parts[WANDER] = (
                parts[0] - units.values(mean_parts(level.of, series.positions)[:2].sum(axis=0)) - parts[SPELL]
            )
        parts[WANDER] += parts[SPELL]
        if units.never_negative:
            bounds = (max(bounds[0], 0.0), bounds[1]) if bounds else (0.0, math.inf)
    exposure = 1.0 if series.exposure is None else series.exposure[:n]
    parts[[0, 1, 2, WANDER, SPELL]] *= exposure
    if bounds is not None:
        parts[WANDER] += (level is not None) * (parts[0].clip(bounds[0], bounds[1]) - parts[0])
        parts[TREND] = parts[TREND].clip(bounds[0], bounds[1])

    variances, sigma = prepared.variances, posterior.transform.unit * draws.sigma.sum() / len(draws.sigma)
    parts[NOISE] = sigma if variances is None else sigma * np.sqrt(variances.totals - _outlier_variances(posterior))
    terms, when_open = all_terms(posterior), parts[0] / posterior.open_share
    if terms.is_factor:
        parts[SEASONAL] = when_open * np.expm1(terms.season[:n]) + (when_open - parts[0])
        parts[EFFECTS] = (parts[0] + parts[SEASONAL]) * np.expm1(terms.effects[:n])
    else:
        parts[SEASONAL] = exposure * terms.season[:n] + (when_open - parts[0])
        parts[EFFECTS] = exposure * terms.effects[:n]
    parts[NOISE] *= when_open if units.is_log else exposure
    if terms.is_factor:
        parts[NOISE] *= np.exp(terms.season[:n] + terms.effects[:n])
    parts[RESIDUAL] = series.values - parts[0] - parts[SEASONAL] - parts[EFFECTS]
    return parts


def outlier_probabilities(outliers: Outliers) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(((outliers.size / outliers.sd) ** 2 - _EVEN_ODDS**2) / 4))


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
    bridged, exposure = closed.copy(), posterior.whole.exposure
    bridged[:launch] = False
    bridged[positions > known[-1]] &= not posterior.closures.stopped
    for row in range(SEASONAL):
        each = 1.0 if exposure is None or row == SLOPE else exposure[: len(closed)]
        every[row, bridged] = (each * np.interp(positions, known, (every[row] / each)[~closed]))[bridged]
    every[SEASONAL, bridged] = -every[0, bridged]
    return every


def _spread(rows: Floats, places: Bools) -> Floats:
    every = np.zeros((len(rows), len(places)))
    every[:, places] = rows
    return every


def _shock_rows(posterior: Posterior, parts: Floats, shocks: list[Shock], chances: Floats, level: float) -> Columns:
    """Also gives `chances` the outliers that the pilot weighted down, which the search no longer sees."""
    series, transform, fixed = posterior.series, posterior.transform, posterior.problem.design.fixed_jumps
    found: dict[tuple[int, int], tuple[int, Floats, float]] = {}
    for shock in shocks:
        if not shock.probability < PROBABLE and len(sizes := shock_sizes(posterior.draws, shock, len(fixed))):
            interval = summarise(sizes[None], ranks_for(len(sizes), (level,)))[INTERVAL, 0]
            found[shock.at, shock.kind] = shock.last, interval, shock.probability
    if (outliers := posterior.prepared.outliers) is not None:
        probabilities = outlier_probabilities(outliers)
        chances[OUTLIER, outliers.at] = np.maximum(chances[OUTLIER, outliers.at], probabilities)
        intervals = outliers.size[:, None] + outliers.sd[:, None] * NormalDist().inv_cdf((1 + level) / 2) * np.array(
            [0, -1, 1]
        )
        for i in np.flatnonzero(probabilities >= 0.5).tolist():
            at = int(outliers.at[i])
            found[at, OUTLIER] = at, intervals[i], chances[OUTLIER, at]
    if not found:
        return {}
    (at, kinds) = np.array(sorted(found)).T
    (last, sizes, probabilities) = map(np.array, zip(*(found[key] for key in sorted(found)), strict=True))
    sizes, adjustment = transform.unit * sizes.T, posterior.prepared.adjustment
    if transform.is_log:  # The share that it makes up of the trend after a jump, or of an outlier's value.
        sizes = -np.expm1(-sizes) * np.where(kinds == JUMP, parts[0, last], series.values[at])
    else:
        factors = np.exp(adjustment.season + adjustment.effects)[at] if adjustment and adjustment.is_factor else 1.0
        sizes *= np.where(kinds == JUMP, posterior.units.unit / transform.unit, factors)
        sizes *= 1.0 if series.exposure is None else series.exposure[at]
    if posterior.lookback:  # Linearised, an outlier's size is only roughly what is left of its value.
        sizes *= np.where(
            (kinds == OUTLIER) & (sizes[0] * parts[RESIDUAL, at] > 0), parts[RESIDUAL, at] / (sizes[0] + 1e-300), 1.0
        )
    names = ["jump" if kind == JUMP else "outlier" for kind in kinds.tolist()]
    return {"kind": names, "time": series.positions[at], bounded("size"): sizes, "probability": probabilities}
