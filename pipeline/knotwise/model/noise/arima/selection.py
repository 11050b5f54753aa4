"""Choose an ARIMA order for the errors of a regression, as `auto.arima` of R's forecast package does.

The method is Hyndman and Khandakar's (2008), without seasonal terms. Unlike R, it always uses the exact likelihood,
looks a little further for a clearly better order, and neither adds a drift nor drops the intercept.
"""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.arima.deviance import Basis, Order, orthonormal_basis
from knotwise.model.noise.arima.likelihood import climb, fit_at

_MAX_TERMS = 5
_MAX_DIFFERENCES = 2
_KPSS_5_PERCENT = 0.463
_LEAST_ROOT = 1.01
_TOLERANCE = 1e-3
_CLEAR_GAIN = 2.0
# Changes of (p, q), in the order in which they are tried. The first improvement is taken.
_MOVES = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


def choose_order(time_index: Ints, design: Floats, y: Floats) -> Order:
    """d by KPSS tests of the least-squares residuals, then p and q by a stepwise search on AICc."""
    d = _choose_differences(time_index, design, y)
    basis = orthonormal_basis(d, time_index, design, y)
    if basis.triangle[-1, -1] == 0:
        return Order(0, d, 0)
    limit = min(_MAX_TERMS, len(y) // 3)
    scores: dict[Order, float] = {}

    def score(order: Order) -> float:
        if order not in scores:
            allowed = 0 <= order.p <= limit and 0 <= order.q <= limit
            scores[order] = _aicc(order, time_index, basis) if allowed else math.inf
        return scores[order]

    first = min(limit, 2 if time_index[-1] - time_index[0] >= 9 else 1)
    best = min((Order(0, d, 0), Order(first, d, first), Order(1, d, 0), Order(0, d, 1)), key=score)
    while better := next((order for order in _neighbours(best) if score(order) < score(best)), None):
        best = better

    # One order with a bad root can block that path, so also look around the runner-up.
    explored = {best}
    while leaders := [order for order in sorted(scores, key=score)[:2] if order not in explored]:
        explored.add(leaders[0])
        for order in _neighbours(leaders[0]):
            score(order)
    rival = min(scores, key=score)
    return rival if score(rival) < score(best) - _CLEAR_GAIN else best


def _neighbours(order: Order) -> list[Order]:
    return [Order(order.p + more_p, order.d, order.q + more_q) for more_p, more_q in _MOVES]


def kpss(values: Floats) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992) for level stationarity; 0 for a constant."""
    count = len(values)
    centred = values - values.mean()
    square = centred @ centred
    if square <= 1e-16 * (values @ values):
        return 0.0
    lags = int(3 * math.sqrt(count) / 13)
    long_run = square + 2 * sum((1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1))
    return float(np.square(centred.cumsum()).sum() / (count * long_run))


def _choose_differences(time_index: Ints, design: Floats, y: Floats) -> int:
    with_level = np.vstack([np.ones(len(y)), design])
    residuals = orthonormal_basis(0, time_index, with_level, y).columns[-1]
    d = 0
    while d < _MAX_DIFFERENCES and kpss(np.diff(residuals, d)) > _KPSS_5_PERCENT:
        d += 1
    # R takes one difference fewer when differencing would turn a regressor into a constant, as it does a linear trend.
    if (
        d > 0
        and orthonormal_basis(0, time_index, with_level, (time_index - time_index[0]).astype(float)).triangle[-1, -1]
        == 0
    ):
        return d - 1
    return d


def _aicc(order: Order, time_index: Ints, basis: Basis) -> float:
    """At the maximum that is reached from white noise; infinite if it has a root next to the unit circle."""
    _, point = climb(np.zeros(order.p + order.q), order, time_index, basis, _TOLERANCE)
    fit = fit_at(point, order, time_index, basis)
    return fit.aicc if _roots_are_clear(-fit.ar) and _roots_are_clear(fit.ma) else math.inf


def _roots_are_clear(coefficients: Floats) -> bool:
    """Whether every root of 1 + Σ cᵢ Bⁱ⁺¹ lies beyond `_LEAST_ROOT`, by the Schur-Cohn recursion."""
    terms = [term * _LEAST_ROOT**power for power, term in enumerate(coefficients.tolist(), 1)]
    while terms:
        last = terms.pop()
        if abs(last) >= 1:
            return False
        terms = [(low - last * high) / (1 - last * last) for low, high in zip(terms, terms[::-1], strict=True)]
    return True
