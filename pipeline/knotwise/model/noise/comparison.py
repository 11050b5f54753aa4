"""The restricted likelihood of a line plus noise, under many noise models at once (Patterson and Thompson, 1971).

The models' Kalman filters run side by side, so that the loop over them vectorises. Their states have two elements.
"""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import leaf

_LANES = 40
"""The most models. A fixed stride lets the compiler see that the rows of one buffer do not overlap."""
# The rows of that buffer: AR coefficients; Q; P; the states of the data, of 1 and of t; their whitened cross-products.
_A0, _A1, _Q00, _Q01, _Q11, _P00, _P01, _P11, _Y0, _Y1, _C0, _C1, _T0, _T1 = range(0, 14 * _LANES, _LANES)
_YY, _YC, _YT, _CC, _CT, _TT, _PRODUCT, _LOGS, _NUGGET, _SIZE = range(14 * _LANES, 24 * _LANES, _LANES)


def log_likelihoods(
    noise: NoiseModels, variances: Variances, time_index: Ints, values: Floats, least_variance: float = 0.0
) -> Floats:
    """With σ and the line integrated out, up to a constant that depends only on the number of values.

    σ² is held at `least_variance` or above.
    """
    found = np.empty(len(noise.order))
    systems = noise.ar_coefficients, noise.loading, noise.covariance, noise.nugget
    _filter(systems, variances, time_index, values, least_variance, np.zeros(_SIZE), found)
    return found


@leaf
def _filter(
    systems: tuple[Floats, Floats, Floats, Floats],
    variances: Variances,
    time_index: Ints,
    values: Floats,
    least_variance: float,
    w: Floats,
    found: Floats,
) -> None:
    (ar, loading, covariance, nugget), count, n = systems, len(found), len(values)
    for m in range(count):
        w[_A0 + m], w[_A1 + m], w[_PRODUCT + m], w[_NUGGET + m] = ar[m, 0], ar[m, 1], 1.0, nugget[m]
        for entry, (i, k) in enumerate(((0, 0), (0, 1), (1, 1))):
            w[_Q00 + entry * _LANES + m] = loading[m, i, 0] * loading[m, k, 0] + loading[m, i, 1] * loading[m, k, 1]
            w[_P00 + entry * _LANES + m] = covariance[m, i, k] * variances.innovation[0]
    for j in range(n):
        fresh, additive = variances.innovation[j], variances.additive[j]
        value, time = values[j], time_index[j] / time_index[n - 1]
        for _ in range(time_index[j] - time_index[j - 1] if j else 0):
            for m in range(count):
                a0, a1, p00, p01 = w[_A0 + m], w[_A1 + m], w[_P00 + m], w[_P01 + m]
                w[_P00 + m] = a0 * (a0 * p00 + 2 * p01) + w[_P11 + m] + fresh * w[_Q00 + m]
                w[_P01 + m] = a1 * (a0 * p00 + p01) + fresh * w[_Q01 + m]
                w[_P11 + m] = a1 * a1 * p00 + fresh * w[_Q11 + m]
                w[_Y0 + m], w[_Y1 + m] = a0 * w[_Y0 + m] + w[_Y1 + m], a1 * w[_Y0 + m]
                w[_C0 + m], w[_C1 + m] = a0 * w[_C0 + m] + w[_C1 + m], a1 * w[_C0 + m]
                w[_T0 + m], w[_T1 + m] = a0 * w[_T0 + m] + w[_T1 + m], a1 * w[_T0 + m]
        for m in range(count):
            own = additive + fresh * w[_NUGGET + m]
            precision = 1 / (w[_P00 + m] + own)
            k0, k1 = w[_P00 + m] * precision, w[_P01 + m] * precision
            y, c, t = value - w[_Y0 + m], 1 - w[_C0 + m], time - w[_T0 + m]
            w[_P00 + m], w[_P01 + m], w[_P11 + m] = k0 * own, k1 * own, w[_P11 + m] - k1 * w[_P01 + m]
            w[_Y0 + m], w[_C0 + m], w[_T0 + m] = w[_Y0 + m] + k0 * y, w[_C0 + m] + k0 * c, w[_T0 + m] + k0 * t
            w[_Y1 + m], w[_C1 + m], w[_T1 + m] = w[_Y1 + m] + k1 * y, w[_C1 + m] + k1 * c, w[_T1 + m] + k1 * t
            w[_YY + m] += precision * y * y
            w[_YC + m] += precision * y * c
            w[_YT + m] += precision * y * t
            w[_CC + m] += precision * c * c
            w[_CT + m] += precision * c * t
            w[_TT + m] += precision * t * t
            w[_PRODUCT + m] *= precision
        if j % 16 == 15 or j == n - 1:
            for m in range(count):
                w[_LOGS + m], w[_PRODUCT + m] = w[_LOGS + m] + math.log(w[_PRODUCT + m]), 1.0
    for m in range(count):
        cc, tt = w[_CC + m], w[_TT + m] - w[_CT + m] ** 2 / w[_CC + m]
        yt = w[_YT + m] - w[_YC + m] * w[_CT + m] / w[_CC + m]
        squares = max(w[_YY + m] - w[_YC + m] ** 2 / cc - yt**2 / tt, 1e-13 * w[_YY + m] + 1e-300)
        variance = max(squares / (n - 2), least_variance)
        found[m] = 0.5 * (w[_LOGS + m] - math.log(cc * tt) - (n - 2) * math.log(variance) - squares / variance)
