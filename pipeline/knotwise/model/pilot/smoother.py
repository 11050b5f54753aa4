"""Smooth a series under one wandering noise model, and test each step for an outlier and for a level shift.

The tests are the auxiliary residuals of Harvey and Koopman (1992), from the disturbance smoother (de Jong, 1989).
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.filters import Filtering, Filters, kalman_filters
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import kernel


class Smoothed(NamedTuple):
    """A score over its information estimates that shock's size, with variance σ² over the information."""

    innovations: Floats
    """Standardised."""
    inverse_sd: Floats
    level: Floats
    outlier_score: Floats
    outlier_information: Floats
    shift_score: Floats
    shift_information: Floats


def smooth(noise: NoiseModels, variances: Variances, shifts: Floats, time_index: Ints, values: Floats) -> Smoothed:
    """`noise` holds one differenced model, with a state of two elements. A steady drift is fitted beside it."""
    filtering = kalman_filters(noise, variances, time_index, shifts)
    return Smoothed._make(_smooth(filtering, noise.ar_coefficients[0, 1], noise.persistent[0], time_index, values))


@kernel
def whiten_columns(filters: Filters, columns: Floats) -> Floats:
    """Under the first model. `columns` has a row for each observation, so that the loop over columns vectorises."""
    (n, count), (inverse_sd, transition, gain) = columns.shape, filters
    white, first, second = np.empty((n, count)), np.zeros(count), np.zeros(count)
    for j in range(n):
        l00, l01 = transition[0, j, 0, 0], transition[0, j, 0, 1]
        l10, l11 = transition[0, j, 1, 0], transition[0, j, 1, 1]
        row, out, k0, k1, weight = columns[j], white[j], gain[0, j, 0], gain[0, j, 1], inverse_sd[0, j]
        for c in range(count):
            value, s0, s1 = row[c], first[c], second[c]
            out[c], first[c] = (value - s0) * weight, l00 * s0 + l01 * s1 + k0 * value
            second[c] = l10 * s0 + l11 * s1 + k1 * value
    return white


@kernel
def _smooth(filtering: Filtering, constant: float, persistent: Floats, time_index: Ints, values: Floats) -> Floats:
    """The rows of `Smoothed`. The state of a constant level is (1, `constant`)."""
    (inverse_sd, transition, gain), n = filtering.filters, len(values)
    both, out = np.empty((n, 2)), np.empty((7, n))
    for j in range(n):
        both[j, 0], both[j, 1] = values[j], time_index[j] - 1
    white, product, square = whiten_columns(filtering.filters, both), 0.0, 1e-300
    for j in range(n):
        product, square = product + white[j, 0] * white[j, 1], square + white[j, 1] ** 2
    drift, s0, s1 = product / square, 0.0, 0.0
    for j in range(n):
        line, step = drift * both[j, 1], transition[0, j]
        value = values[j] - line
        out[0, j], out[1, j] = white[j, 0] - drift * white[j, 1], inverse_sd[0, j]
        out[2, j] = line + persistent[0] * s0 + persistent[1] * s1
        s0, s1 = (
            step[0, 0] * s0 + step[0, 1] * s1 + gain[0, j, 0] * value,
            step[1, 0] * s0 + step[1, 1] * s1 + gain[0, j, 1] * value,
        )
    r0, r1, n00, n01, n11 = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(n - 1, -1, -1):
        l00, l01 = transition[0, j, 0, 0], transition[0, j, 0, 1]
        l10, l11 = transition[0, j, 1, 0], transition[0, j, 1, 1]
        k0, k1, own, precision = gain[0, j, 0], gain[0, j, 1], out[0, j] * out[1, j], out[1, j] ** 2
        out[3, j], out[4, j] = own - k0 * r0 - k1 * r1, precision + k0 * k0 * n00 + 2 * k0 * k1 * n01 + k1 * k1 * n11
        r0, r1 = own + l00 * r0 + l10 * r1, l01 * r0 + l11 * r1
        m00, m10, m01, m11 = n00 * l00 + n01 * l10, n01 * l00 + n11 * l10, n00 * l01 + n01 * l11, n01 * l01 + n11 * l11
        n00, n01, n11 = precision + l00 * m00 + l10 * m10, l00 * m01 + l10 * m11, l01 * m01 + l11 * m11
        out[2, j] += filtering.persistent_covariance[0, j, 0] * r0 + filtering.persistent_covariance[0, j, 1] * r1
        out[5, j], out[6, j] = r0 + constant * r1, max(n00 + constant * (2 * n01 + constant * n11), 1e-300)
    return out
