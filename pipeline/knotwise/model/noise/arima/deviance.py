"""The deviance of a regression with ARIMA errors, as a function of the ARMA parameters alone.

With Σ the errors' covariance for unit innovations, and F the k columns that have flat priors,

    deviance = log |Σ| + log |Fᵀ Σ⁻¹ F| + (n − k) log RSS,

where RSS is that of generalised least squares on all the columns. Up to a constant it is −2 × the log likelihood when F
is what differencing removes, and −2 × the log marginal likelihood when F is the whole design.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.kalman import gains, state_space, whiten
from knotwise.model.numerics.compiler import kernel, leaf
from knotwise.model.numerics.gram_schmidt import orthonormalise

# Past this stationary variance, in units of the innovations', the filter's subtractions leave too few digits.
_MOST_VARIANCE = 1e9


class Order(NamedTuple):
    p: int
    d: int
    q: int


class Regression(NamedTuple):
    """`columns` holds the regressors, the first `flat` of them with flat priors, and then the response.

    A point in its parameter space is the inverse tanh of the p partial autocorrelations, then q MA terms. These are
    the coefficients themselves, unless `bayesian`: then they are written as the AR terms are, and the deviance
    includes the density of a uniform prior on all the partial autocorrelations.
    """

    time_index: Ints
    columns: Floats
    flat: int
    p: int
    d: int
    bayesian: bool


class Basis(NamedTuple):
    """Orthonormal `columns`: what differencing removes, the rest of the design, then the least-squares residual.

    The originals numbered `kept` (the d powers of the step come first) are `triangle.T @ columns`. The residual's own
    length, `triangle[-1, -1]`, is zero for an exact fit.
    """

    columns: Floats
    triangle: Floats
    kept: Ints


def orthonormal_basis(d: int, time_index: Ints, design: Floats, y: Floats) -> Basis:
    # Counting in units of the first interval makes the likelihood conditional on the first d observations.
    steps = (time_index - time_index[0]) / (time_index[1] - time_index[0] if len(time_index) > 1 else 1)
    columns = np.vstack([*(steps**power for power in range(d)), design, y])
    triangle = np.zeros((len(columns), len(columns)))
    orthonormalise(columns, triangle, 0.0)
    kept = np.append(np.flatnonzero(triangle.diagonal()[:-1]), len(columns) - 1)
    return Basis(columns[kept], triangle[np.ix_(kept, kept)], kept)


@kernel
def polynomials(point: Floats, p: int, bayesian: bool) -> tuple[Floats, Floats]:
    """The AR and MA coefficients at a point of a `Regression`."""
    ar, ma = np.empty(p), np.empty(len(point) - p)
    for k in range(p):
        _extend(ar, k, np.tanh(point[k]), -1.0)
    for k in range(len(ma)):
        if bayesian:
            _extend(ma, k, np.tanh(point[p + k]), 1.0)
        else:
            ma[k] = point[p + k]
    return ar, ma


@leaf
def _extend(coefficients: Floats, k: int, partial: float, sign: float) -> None:
    """The Durbin-Levinson step to order k + 1, for the polynomial 1 + sign × Σ cᵢ Bⁱ⁺¹."""
    for i in range((k + 1) // 2):
        low, high = coefficients[i], coefficients[k - 1 - i]
        coefficients[i] = low + sign * partial * high
        coefficients[k - 1 - i] = high + sign * partial * low
    coefficients[k] = partial


@kernel
def deviance(regression: Regression, point: Floats, triangle: Floats) -> float:
    """Infinite where rounding defeats the filter. Leaves the whitened columns' triangular factor in `triangle`."""
    time_index, columns, flat, p, d, bayesian = regression
    ar, ma = polynomials(point, p, bayesian)
    ar_coefficients, ma_vector, covariance = state_space(ar, ma, d, p + d if p + d > len(ma) else len(ma) + 1)
    if not 0.0 < covariance[0, 0] < _MOST_VARIANCE:
        return np.inf
    inverse_sd, gain, _ = gains(ar_coefficients, ma_vector, covariance, time_index)
    white, _ = whiten(ar_coefficients, inverse_sd, gain, time_index, columns)
    orthonormalise(white, triangle, 0.0)

    half = (len(time_index) - flat) * np.log(triangle[len(white) - 1, len(white) - 1])
    for c in range(len(white)):
        if triangle[c, c] == 0.0:
            return np.inf
        if c < flat:
            half += np.log(triangle[c, c])
    product = 1.0
    for i in range(len(time_index)):
        # No innovation can be smaller than the noise, so such a value is rounding.
        if not inverse_sd[i] < 1.001:
            return np.inf
        product *= inverse_sd[i]
        if product < 1e-200:
            half -= np.log(product)
            product = 1.0
    half -= np.log(product)
    if bayesian:
        for k in range(len(point)):
            half += np.log(2.0 * np.cosh(point[k]) * np.cosh(point[k]))
    return 2.0 * half if abs(half) < np.inf else np.inf


@kernel
def deviances(regression: Regression, points: Floats) -> Floats:
    values = np.empty(len(points))
    triangle = np.empty((len(regression.columns), len(regression.columns)))
    for index in range(len(points)):
        values[index] = deviance(regression, points[index], triangle)
    return values
