"""A second reading of the series, in which the level and the season move a little at every step.

The fit holds them still between changes. Where they do drift, exponential smoothing follows them better, and its errors
are not the fit's, so a forecast between the two beats either. With drift b and the fit's season S,

    e_t = z_t − (level + b + S_t · swell_t + offset[phase]),
    level += b + α e_t,    offset[phase] += γ (1 − 0.8 α) e_t,

averaged by likelihood over a grid of α, γ and the ways in which the season may swell.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.candidates import JUMP, OUTLIER
from knotwise.model.compiler import kernel
from knotwise.model.draws import Draws
from knotwise.model.forecast.swell import swells
from knotwise.model.posterior import Posterior

LEVEL_GAINS = np.array([0.03, 0.1, 0.2, 0.35, 0.55, 0.8, 1.0])
SEASON_GAINS = np.array([0.0, 0.17, 0.42, 0.84])
# The likelihoods are raised to this power, since no filter on the grid is the truth.
_TEMPERING = 0.7
# A fitted season and a fitted drift hold some noise, so they predict better when smaller.
_SEASON_KEPT, _DRIFT_KEPT = 0.95, 0.7
_FIRST_VALUES = 12
# An outlier recurs if its echo has this share of its size.
_LEAST_ECHO = 0.4
_RECENCY_OFFSET, _RECENCY_POWER = 6.0, 2.0


class Smoothed(NamedTuple):
    """On the posterior's standardised scale."""

    level: float
    fitted_level: float
    """At the last observation: this reading's level, and the mean of the fit's trend."""
    drift: float
    """The trend's average slope over the whole series, without jumps."""
    season: Floats
    """What it adds to the fit's season, at the last observation and at each future step."""
    gain: float
    """α, as a root mean square."""
    variance: float
    recent_variance: float
    """Of the errors one step ahead: all of them, and with most weight on the latest."""
    recurring_variance: float
    """What the fit's σ² leaves out by taking values that recur each period for outliers."""


def smooth(posterior: Posterior, season_ahead: Floats) -> Smoothed:
    """`season_ahead` is the fit's mean season at each future step."""
    draws, design, positions = posterior.draws, posterior.problem.design, posterior.series.positions
    n, steps = len(positions), np.arange(1.0, len(season_ahead) + 1)
    z = posterior.problem.series[posterior.scale_index]
    line, jumps, outliers = mean_parts(draws, positions)
    period = _shortest_period(posterior)
    recurring = _recurring(outliers, positions, period) if period > 1 else np.zeros(n)
    outliers -= recurring
    drift = 0.0 if design.flat_end else float(line[-1] - line[0]) / (positions[-1] - positions[0])

    fitted = np.zeros(n + len(steps))
    seasons = fitted[None]
    if len(draws.season):
        past = draws.season.mean(axis=1) @ design.columns[design.rows[-len(draws.season) :]]
        trend = np.concatenate([line + jumps, line[-1] + jumps[-1] + np.minimum(steps, n) * drift])
        fitted = np.concatenate([past, season_ahead])
        seasons = _SEASON_KEPT * fitted * swells(posterior, trend, past, z - trend[:n] - outliers - past)

    places = np.concatenate([positions, positions[-1] + steps])
    phases = np.rint(places * (round(period) / period)).astype(np.int64) % round(period)
    known = outliers + jumps - jumps[-1] + _DRIFT_KEPT * drift * (positions - positions[-1])
    rows = z - known - seasons[:, :n]
    season_gains = SEASON_GAINS if period > 1 else SEASON_GAINS[:1]
    fits, offsets = run_filters(rows, positions, phases, season_gains, recency_weights(n))

    fits[:2] += posterior.scale.resolution**2
    weights = (fits[0] / fits[0].min()) ** (-_TEMPERING * n / 2)
    weights /= weights.sum()
    variance, recent_variance, level = (fits.reshape(3, -1) @ weights.ravel()).tolist()
    season = weights.sum(axis=(1, 2)) @ seasons[:, n - 1 :] + (weights.ravel() @ offsets)[phases[n - 1 :]]
    return Smoothed(
        level=level,
        fitted_level=line[-1] + jumps[-1],
        drift=drift,
        season=season - fitted[n - 1 :],
        gain=math.sqrt(weights.sum(axis=(0, 1)) @ LEVEL_GAINS**2),
        variance=variance,
        recent_variance=recent_variance,
        recurring_variance=float(recurring @ recurring) / n,
    )


def recency_weights(n: int) -> Floats:
    """They sum to 1, and fall as a power of the age, so that they favour no length of memory."""
    weights = (np.arange(n - 1.0, -1, -1) + _RECENCY_OFFSET) ** -_RECENCY_POWER
    return np.asarray(weights / weights.sum())


def _shortest_period(posterior: Posterior) -> float:
    """Whether or not the fit found a season there. 1 if there is none, or the series is no longer than it."""
    periods = posterior.series.periods or 1 / np.abs(posterior.frequencies[:1])
    return float(periods[0]) if len(periods) and periods[0] < posterior.series.positions[-1] else 1.0


def _recurring(outliers: Floats, positions: Floats, period: float) -> Floats:
    """Those that have a like one a period before or after. They are a season that has changed its shape."""
    shifted = positions + np.array([[-round(period)], [round(period)]])
    echoes = np.interp(shifted, positions, outliers, left=0.0, right=0.0)
    return np.asarray(outliers * (echoes * outliers > _LEAST_ECHO * outliers**2).any(axis=0))


@kernel
def mean_parts(draws: Draws, positions: Floats) -> Floats:
    """At each observation, the posterior means of the broken line, of the jumps so far and of the outlier."""
    n, count = len(positions), len(draws.sigma)
    parts, bends, shifts = np.zeros((3, n)), np.zeros(n), np.zeros(n)
    for d in range(count):
        shifts[0] += draws.intercept[d]
        bends[0] += draws.slopes[0, d]
        for i in range(draws.n_knots[d]):
            knot, change = draws.knots[i, d], draws.slopes[i + 1, d] - draws.slopes[i, d]
            low, high = 0, n - 1
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if positions[middle] < knot else (low, middle)
            bends[low] += change
            shifts[low] -= change * knot
        for i in range(len(draws.shock_kind)):
            if draws.shock_kind[i, d] == JUMP or draws.shock_kind[i, d] == OUTLIER:
                parts[1 if draws.shock_kind[i, d] == JUMP else 2, draws.shock_at[i, d]] += (
                    draws.shock_size[i, d] / count
                )
    slope, intercept, jumped = 0.0, 0.0, 0.0
    for j in range(n):
        slope, intercept, jumped = slope + bends[j], intercept + shifts[j], jumped + parts[1, j]
        parts[0, j], parts[1, j] = (intercept + slope * positions[j]) / count, jumped
    return parts


@kernel
def run_filters(
    rows: Floats, positions: Floats, phases: Ints, season_gains: Floats, recency: Floats
) -> tuple[Floats, Floats]:
    """Smooth each row, which has neither drift nor the fit's season, with each pair of gains.

    Returns the errors' variance, their variance weighted by `recency` and the last level, shape (3, rows, season gains,
    level gains); and for each of those filters in order, the last offsets, which average zero.
    """
    n, n_phases, n_gains = len(positions), 1, len(LEVEL_GAINS)
    for phase in phases:
        n_phases = max(n_phases, phase + 1)
    fits = np.zeros((3, len(rows), len(season_gains), n_gains))
    offsets = np.zeros((len(rows) * len(season_gains) * n_gains, n_phases))
    for row in range(len(rows)):
        for g in range(len(season_gains)):
            for a in range(n_gains):
                alpha, k = LEVEL_GAINS[a], (row * len(season_gains) + g) * n_gains + a
                level, total, share = 0.0, 0.0, 1.0
                for j in range(min(n, _FIRST_VALUES)):
                    level, total, share = level + share * rows[row, j], total + share, share * (1 - alpha)
                level, variance, recent = level / total, 0.0, 0.0
                for j in range(n):
                    error = rows[row, j] - level - offsets[k, phases[j]]
                    gain, square = alpha, error * error
                    if j and positions[j] - positions[j - 1] > 1:  # The level has wandered unseen.
                        unseen = (positions[j] - positions[j - 1] - 1) * alpha * alpha
                        gain, square = (alpha + unseen) / (1 + unseen), square / (1 + unseen)
                    level += gain * error
                    offsets[k, phases[j]] += season_gains[g] * (1 - 0.8 * gain) * error
                    variance, recent = variance + square / (n - 1), recent + square * recency[j]
                mean = 0.0
                for phase in range(n_phases):
                    mean += offsets[k, phase] / n_phases
                for phase in range(n_phases):
                    offsets[k, phase] -= mean
                fits[0, row, g, a], fits[1, row, g, a], fits[2, row, g, a] = variance, recent, level + mean
    return fits, offsets
