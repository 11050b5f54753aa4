"""Find a local minimum of the deviance by BFGS."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.noise.arima.deviance import Regression, deviance
from knotwise.model.numerics.compiler import kernel, leaf

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 20
_DIFFERENCE = 1e-6
# Longer steps leap over the nearest minimum, onto the plateaus where tanh saturates.
_MAX_STEP = 0.5


@kernel
def descend(regression: Regression, point: Floats, tolerance: float) -> float:
    """Move `point` downhill until steps gain less than `tolerance`; return the deviance there."""
    time_index, columns, flat, p, d, bayesian = regression
    size = len(point)
    triangle = np.empty((len(columns), len(columns)))
    reduced = Regression(time_index, np.empty((flat + 1, len(time_index))), flat, p, d, bayesian)
    inverse_hessian = np.empty((size, size))
    gradient, step, trial, change = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        gradient[j] = step[j] = 0.0
        for k in range(size):
            inverse_hessian[j, k] = 0.5 / len(time_index) if j == k else 0.0
    value = deviance(regression, point, triangle)
    gained = np.inf
    for _ in range(_MAX_ITERATIONS):
        # The profiled coefficients are at an optimum, so the gradient may hold them fixed and filter one residual.
        _subtract_fit(columns, triangle, reduced.columns)
        for j in range(size):
            centre = point[j]
            point[j] = centre + _DIFFERENCE
            slope = (deviance(reduced, point, triangle) - value) / _DIFFERENCE
            point[j] = centre
            change[j], gradient[j] = slope - gradient[j], slope
        _update(inverse_hessian, step, change, trial)

        promised = _newton_step(inverse_hessian, gradient, step)
        if not 0.0 < promised < np.inf or (promised < tolerance and gained < tolerance):
            break
        for _ in range(_MAX_HALVINGS):
            for j in range(size):
                trial[j] = point[j] + step[j]
            gained = value - deviance(regression, trial, triangle)
            if gained > 1e-4 * promised:
                break
            promised *= 0.3
            for j in range(size):
                step[j] *= 0.3
        else:
            break
        value -= gained
        for j in range(size):
            point[j] = trial[j]
    return value


@leaf
def _subtract_fit(columns: Floats, triangle: Floats, reduced: Floats) -> None:
    """Keep the flat columns, and take the others' fit from the response. Spends the triangle's last column."""
    flat, last = len(reduced) - 1, len(columns) - 1
    for c in range(flat + 1):
        source = c if c < flat else last
        for i in range(columns.shape[1]):
            reduced[c, i] = columns[source, i]
    for c in range(last - 1, flat - 1, -1):
        coefficient = triangle[c, last] / triangle[c, c]
        for b in range(c):
            triangle[b, last] -= coefficient * triangle[b, c]
        for i in range(columns.shape[1]):
            reduced[flat, i] -= coefficient * columns[c, i]


@leaf
def _update(inverse_hessian: Floats, step: Floats, change: Floats, image: Floats) -> None:
    """The BFGS update for a step and its change of gradient. Where the surface is concave, lengthen the next step."""
    size = len(step)
    curvature = stretch = length = 0.0
    for j in range(size):
        image[j] = 0.0
        for k in range(size):
            image[j] += inverse_hessian[j, k] * change[k]
        curvature += step[j] * change[j]
        stretch += image[j] * change[j]
        length += abs(step[j])
    for j in range(size):
        for k in range(size):
            if curvature > 0.0:
                outer = (1.0 + stretch / curvature) * step[j] * step[k]
                inverse_hessian[j, k] += (outer - image[j] * step[k] - step[j] * image[k]) / curvature
            elif length > 0.0:
                inverse_hessian[j, k] *= 2.0


@leaf
def _newton_step(inverse_hessian: Floats, gradient: Floats, step: Floats) -> float:
    """Fill `step`, and return the fall in deviance that the gradient promises for it."""
    longest, promised = _MAX_STEP, 0.0
    for j in range(len(step)):
        step[j] = 0.0
        for k in range(len(step)):
            step[j] -= inverse_hessian[j, k] * gradient[k]
        promised -= step[j] * gradient[j]
        if abs(step[j]) > longest:
            longest = abs(step[j])
    for j in range(len(step)):
        step[j] *= _MAX_STEP / longest
    return promised * _MAX_STEP / longest
