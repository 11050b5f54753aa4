"""A forecast by exponential smoothing (ETS; Hyndman et al., 2008), whose level and season move at every step.

A short series' fit holds them nearly still between changes. Where they do drift, smoothing follows them better, and its
errors are not the fit's, so a combination beats either. What is smoothed is the series less its shocks, its drift, and
the fit's season at each of the sizes in `amplitude.py`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.curves import mean_parts, observations_up_to
from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.constants import DRIFT_KEPT, LEAST_RECURRENCE, SEASON_KEPT
from knotwise.model.forecast.ets.amplitude import seasonal_amplitudes
from knotwise.model.forecast.ets.filters import GAINS, LEVEL_ONLY, OFFSETS, average_filters, recency_weights
from knotwise.model.forecast.history import History
from knotwise.model.numerics.compiler import inlined, kernel


class Smoothed(NamedTuple):
    """On the posterior's standardised scale."""

    level: float
    fitted_level: float
    """At the last observation: the ETS level, and the mean of the fit's trend."""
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


def smooth(draws: Draws, history: History) -> Smoothed:
    positions, n, fitted = history.positions, len(history.positions), history.season
    parts = mean_parts(draws, positions)
    rise, fitted_level = parts.item(0, -1) - parts.item(0, 0), parts.item(0, -1) + parts.item(1, -1)
    drift = 0.0 if history.flat_end else rise / (positions.item(-1) - positions.item(0))
    rows, recurring_variance = _steady(history.values, positions, parts, DRIFT_KEPT * drift, round(history.period))
    if has_season := fitted.any():
        line, jumps, outliers = parts
        ahead = fitted_level + np.minimum(np.arange(1.0, len(fitted) - n + 1), n) * drift
        residuals = history.values - line - jumps - outliers - fitted[:n]
        seasons = SEASON_KEPT * fitted * seasonal_amplitudes(history, np.concatenate([line + jumps, ahead]), residuals)
        rows = rows - seasons[:, :n]

    phases = _phases(positions.tobytes(), len(fitted) - n, history.period)
    gains, least_variance = GAINS if history.period > 1 else LEVEL_ONLY, history.transform.resolution**2
    ends, shares = average_filters(rows, positions, phases, gains, recency_weights(n), least_variance)
    variance, recent_variance, level, gain_squared = ends[:OFFSETS].tolist()
    season = ends[OFFSETS:][phases[n - 1 :]]
    if has_season:
        season += shares @ seasons[:, n - 1 :] - fitted[n - 1 :]
    gain = math.sqrt(gain_squared)
    return Smoothed(level, fitted_level, drift, season, gain, variance, recent_variance, recurring_variance)


@lru_cache(maxsize=6)
def _phases(times: bytes, horizon: int, period: float) -> Ints:
    """Of the observations, and then of the future steps."""
    positions = np.frombuffer(times)
    places = np.concatenate([positions, positions[-1] + np.arange(1.0, horizon + 1)])
    return np.asarray(np.rint(places * (round(period) / period)).astype(np.int64) % round(period))


@kernel
def _steady(values: Floats, positions: Floats, parts: Floats, drift: float, period: int) -> tuple[Floats, float]:
    """One row of values without their shocks and drift, ending at the same level. Also `recurring_variance`.

    An outlier with a like one a period before or after is a season that has changed its shape. It stays in the values,
    and is struck from `parts`.
    """
    n, jumps, outliers = len(values), parts[1], parts[2]
    found, steady, squares = np.empty(n), np.empty((1, n)), 0.0
    for j in range(n):
        found[j] = outliers[j]
    for j in range(n):
        if period > 1 and found[j]:
            before = _interpolate(positions, found, positions[j] - period)
            after = _interpolate(positions, found, positions[j] + period)
            if max(before * found[j], after * found[j]) > LEAST_RECURRENCE * found[j] ** 2:
                outliers[j], squares = 0.0, squares + found[j] ** 2
        steady[0, j] = values[j] - outliers[j] - (jumps[j] - jumps[n - 1]) - drift * (positions[j] - positions[n - 1])
    return steady, squares / n


@inlined
def _interpolate(positions: Floats, values: Floats, place: float) -> float:
    """Zero outside the observations."""
    if not positions[0] <= place <= positions[len(positions) - 1]:
        return 0.0
    j = min(observations_up_to(positions, place), len(positions) - 1)
    share = (place - positions[j - 1]) / (positions[j] - positions[j - 1])
    return float((1 - share) * values[j - 1] + share * values[j])
