"""A noise size that changes over time: a Markov-switching variance with Student-t errors.

It is the model of Hamilton and Susmel (1994), without their ARCH terms.
The standard deviation lives on a geometric grid. At each step it stays, moves to a neighbour, or jumps anywhere, so
the forward–backward algorithm follows both slow changes and sudden ones.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.medians import upper_median

_LEVELS, _MIDDLE = 32, 14
"""Each level has twice the variance of the one before."""
_NEIGHBOUR, _ANYWHERE = 0.03, 0.003
_LAG = 12
"""At which the persistence is measured: the smoothed path overstates it at shorter ones."""
_LOG_PRIOR_ODDS = -4.0
"""Of a changing size against a constant one."""
_PHASE_CYCLES, _MOST_SQUARE, _LONE = 8, 9.0, 16.0


class Volatility(NamedTuple):
    variance: Floats | None
    """Relative to its geometric mean. None if a constant one is more probable."""
    log_likelihood: float
    """Of the more probable of the two, with its prior odds."""


def estimate_volatility(squares: Floats) -> Volatility:
    """From squared residuals. NaN marks one that says nothing."""
    known = squares[squares > 0]
    if not len(known):
        return Volatility(None, 0.0)
    usual = upper_median(known)
    changing, constant, levels = switching_variance(squares / usual, _NEIGHBOUR, _ANYWHERE)
    changing += _LOG_PRIOR_ODDS
    log_likelihood = max(changing, constant) - 0.5 * len(squares) * math.log(usual)
    return Volatility(np.exp2(levels - levels.sum() / len(levels)) if changing > constant else None, log_likelihood)


def forecast_volatility(variance: Floats, horizon: int) -> Floats:
    """The expected variance at each future step, with its log taken as an AR(1) process of mean zero."""
    logs = np.log(variance)
    spread = float(logs @ logs) + 1e-300
    kept = max(float(logs[_LAG:] @ logs[:-_LAG]) / float(logs[:-_LAG] @ logs[:-_LAG] + 1e-300), 0.01)
    share = min(kept, 1.0) ** (np.arange(1.0, horizon + 1) / _LAG)
    return np.asarray(np.exp(share * logs[-1] + (1 - share**2) * min(spread / len(logs), 1.0) / 2))


@kernel
def noise_squares(residuals: Floats) -> Floats:
    """Squared residuals, without what is not the noise's size.

    What a residual shares with both its neighbours is a bend that the level lags behind. One that dwarfs all but one of
    the two on each side is an outlier, and is cut down.
    """
    n = len(residuals)
    squares, capped = np.zeros(n + 4), np.empty(n)
    for j in range(n):
        before, after = (residuals[j - 1], residuals[j + 1]) if 0 < j < n - 1 else (0.0, 0.0)
        squares[j + 2] = (residuals[j] - min(max(0.0, min(before, after)), max(before, after))) ** 2
    for j in range(n):
        a, b, c, d = squares[j], squares[j + 1], squares[j + 3], squares[j + 4]
        second = max(min(max(a, b), max(c, d)), min(a, b), min(c, d))
        capped[j] = min(squares[j + 2], _LONE * max(second, 1.0))
    return capped


@kernel
def switching_variance(squares: Floats, neighbour: float, anywhere: float) -> tuple[float, float, Floats]:
    """The log likelihood with a changing level and with a constant one, and the expected level at each step.

    The errors have 7 degrees of freedom, for which the density needs no logarithm or root.
    """
    n, stay = len(squares), 1 - 2 * neighbour - anywhere
    inverse, roots, now = np.empty(_LEVELS), np.empty(_LEVELS), np.zeros(_LEVELS + 2)
    later, fixed = np.empty(_LEVELS), np.zeros(_LEVELS)
    density, forward, levels = np.empty((n, _LEVELS)), np.empty((n, _LEVELS)), np.empty(n)
    for k in range(_LEVELS):
        roots[k] = 2.0 ** (0.5 * (_MIDDLE - k))
        inverse[k], now[k + 1] = roots[k] ** 2 / 7, 1 / _LEVELS
    changing = 0.0
    for j in range(n):
        square, row, kept, total = min(squares[j], 1e12), density[j], forward[j], 0.0
        for k in range(_LEVELS):
            ratio = 1 / (1 + square * inverse[k])
            row[k] = roots[k] * (ratio * ratio) * (ratio * ratio) if squares[j] >= 0 else 1.0
        for k in range(_LEVELS):
            kept[k] = row[k] * (stay * now[k + 1] + neighbour * (now[k] + now[k + 2]) + anywhere / _LEVELS)
            total += kept[k]
        for k in range(_LEVELS):
            now[k + 1] = kept[k] * (1 / total)
        changing += math.log(total)
    for start in range(0, n, 4):
        for k in range(_MIDDLE - 4, _MIDDLE + 8):  # A constant level lies near the median square.
            product = 1.0
            for j in range(start, min(start + 4, n)):
                product *= density[j, k]
            fixed[k] += math.log(product)
    constant = -math.inf
    for k in range(_MIDDLE - 3, _MIDDLE + 7):  # At the top of the parabola through the best level and its neighbours.
        below, above = fixed[k] - fixed[k - 1], fixed[k] - fixed[k + 1]
        constant = max(
            constant, fixed[k] + ((below - above) ** 2 / (8 * (below + above)) if min(below, above) > 0 else 0.0)
        )
    for k in range(_LEVELS):
        later[k] = 1.0
    for j in range(n - 1, -1, -1):
        row, kept, total, mean, mass = density[j], forward[j], 0.0, 0.0, 0.0
        for k in range(_LEVELS):
            mean, mass = mean + k * kept[k] * later[k], mass + kept[k] * later[k]
            now[k + 1] = row[k] * later[k]
            total += now[k + 1]
        for k in range(_LEVELS):
            later[k] = (stay * now[k + 1] + neighbour * (now[k] + now[k + 2])) * (1 / total) + anywhere / _LEVELS
        levels[j] = mean / mass
    return changing, constant - math.log(_LEVELS), levels


def phase_variances(squares: Floats, phases: Ints, period: int) -> Floats | None:
    """The relative variance at each phase of a period, such as each weekday, from squares that average about 1.

    The logs are shrunk as by James and Stein (1961). None unless they plainly differ.
    """
    counts = np.bincount(phases, minlength=period)
    seen = counts >= _PHASE_CYCLES
    if seen.sum() < 3:
        return None
    logs = np.log(np.bincount(phases, np.minimum(squares, _MOST_SQUARE), period)[seen] / counts[seen] + 1e-3)
    logs -= np.sort(logs)[len(logs) // 2]
    ratio = float(np.mean((logs - logs.mean()) ** 2 * counts[seen] / 2))
    if ratio < 1 + 5 * math.sqrt(2 / seen.sum()):
        return None
    factors = np.ones(period)
    factors[seen] = np.exp((1 - 1 / ratio) * logs)
    return factors
