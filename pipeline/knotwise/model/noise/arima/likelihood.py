"""Exact Gaussian maximum likelihood for a regression with ARIMA errors."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.arima.descent import descend
from knotwise.model.noise.arima.deviance import Basis, Order, Regression, deviance, orthonormal_basis, polynomials

__all__ = ["ArimaFit", "Order", "climb", "fit_at", "maximise", "starting_points"]

_ROUGH, _FINE = 1e-4, 1e-9
# Stands in for the residual variance of an exact fit to standardised data, so that its likelihood is finite.
_LEAST_VARIANCE = 1e-30


class ArimaFit(NamedTuple):
    """`ma` is invertible, `coefficients` has an entry per design column, and σ̂² = rss / (n − d).

    `aicc` is infinite where there are too few observations for the parameters.
    """

    ar: Floats
    ma: Floats
    coefficients: Floats
    rss: float
    log_likelihood: float
    aicc: float


def maximise(order: Order, time_index: Ints, design: Floats, y: Floats) -> ArimaFit:
    """The best of several local maxima, with the coefficients and σ profiled out.

    With d ≥ 1 the likelihood is conditional on the first d observations. A design column that differencing removes, or
    that earlier columns explain, gets the coefficient 0.
    """
    basis = orthonormal_basis(order.d, time_index, design, y)
    if order.p + order.q == 0 or basis.triangle[-1, -1] == 0:
        return fit_at(np.zeros(order.p + order.q), order, time_index, basis)
    climbs = [climb(start, order, time_index, basis, _ROUGH) for start in starting_points(order, bayesian=False)]
    _, best = min(climbs, key=lambda found: found[0])
    _, best = climb(best, order, time_index, basis, _FINE)
    return fit_at(best, order, time_index, basis)


def starting_points(order: Order, bayesian: bool) -> list[Floats]:
    """White noise, then the usual homes of other optima: MA roots near the unit circle, next to AR roots or alone."""
    p, _, q = order
    factors = [[-0.9], [0.9]] if q else []
    if q >= 2:
        factors += [[-1.8 * math.cos(angle), 0.81] for angle in np.pi * np.arange(0.5, 6) / 6]
    starts = [np.zeros(p + q)]
    for factor in factors:
        partials = np.array(factor if len(factor) == 1 else [factor[0] / (1 + factor[1]), factor[1]])
        start = np.zeros(p + q)
        start[p : p + len(factor)] = np.arctanh(partials) if bayesian else factor
        if p >= len(factor):
            start[: len(factor)] = np.arctanh(-0.95 * partials)
        starts.append(start)
    if q and p + q >= 3:
        # The optima multiply with the order. The seed is fixed, so that the estimate depends on the data alone.
        starts += list(np.random.default_rng(0).normal(0, 0.7, (2 * (p + q), p + q)))
    return starts


def climb(start: Floats, order: Order, time_index: Ints, basis: Basis, tolerance: float) -> tuple[float, Floats]:
    """The deviance and the point at a local maximum of the likelihood near `start`."""
    regression, point = _regression(order, time_index, basis), start.copy()
    descend(regression, point, tolerance)
    point[order.p :] = _invertible(point[order.p :])
    triangle = np.empty_like(basis.triangle)
    value = deviance(regression, point, triangle)
    # A series without noise draws the search to the edge of what rounding allows, and reflection can tip it over.
    return (value, point) if math.isfinite(value) else (deviance(regression, start, triangle), start)


def fit_at(point: Floats, order: Order, time_index: Ints, basis: Basis) -> ArimaFit:
    """The fit with the ARMA parameters held at a point."""
    regression = _regression(order, time_index, basis)
    residual_length = basis.triangle[-1, -1]
    count = max(len(time_index) - order.d, 1)
    projection = basis.triangle[:-1, -1]
    if residual_length > 0:
        white = np.zeros_like(basis.triangle)
        value = deviance(regression, point, white) + 2 * count * math.log(residual_length)
        value += 2 * np.log(basis.triangle.diagonal()[: regression.flat]).sum()
        rss = float(residual_length * white[-1, -1]) ** 2
        projection = projection + residual_length * np.linalg.solve(white[:-1, :-1], white[:-1, -1])
    else:
        value, rss = count * math.log(count * _LEAST_VARIANCE), 0.0
    coefficients = np.zeros(basis.kept[-1])
    coefficients[basis.kept[:-1]] = np.linalg.solve(basis.triangle[:-1, :-1], projection)

    log_likelihood = -0.5 * float(value + count * (1 + math.log(2 * math.pi / count)))
    parameters = len(point) + len(basis.kept) - regression.flat
    spare = count - parameters - 1
    aicc = -2 * log_likelihood + 2 * parameters * count / spare if spare > 0 else math.inf
    return ArimaFit(*polynomials(point, order.p, False), coefficients[order.d :], rss, log_likelihood, aicc)


def _regression(order: Order, time_index: Ints, basis: Basis) -> Regression:
    return Regression(time_index, basis.columns, min(order.d, len(time_index)), order.p, order.d, False)


def _invertible(ma: Floats) -> Floats:
    """Reflect roots from inside the unit circle, which leaves the likelihood as it is."""
    if np.abs(ma).sum() <= 1:
        return ma
    inverse_roots = np.roots(np.append(1.0, ma))
    outside = np.abs(inverse_roots) > 1
    if not outside.any():
        return ma
    inverse_roots[outside] = 1 / inverse_roots[outside].conj()
    return np.array(np.poly(inverse_roots)[1:].real, dtype=np.float64)
