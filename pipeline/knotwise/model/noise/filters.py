"""The Kalman filter as a linear system (Durbin and Koopman, 2012).

With s_j the predicted state at observation j, the filter turns a column x into the whitened column w by

    w_j = (x_j − s_j[0]) / √F_j,    s_{j+1} = L_j s_j + K_j x_j,

where F is the innovation's variance, K the Kalman gain and L the closed-loop transition matrix.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural

DIFFUSE = 1e7
"""A variance, in units of σ², that stands for no knowledge."""


class Filters(NamedTuple):
    """One for each noise model."""

    inverse_sd: Floats
    """1 / √F, shape (models, n)."""
    transition: Floats
    """L, shape (models, n, r, r). The last leads one step past the series."""
    kalman_gain: Floats
    """K, shape (models, n, r)."""


class Filtering(NamedTuple):
    filters: Filters
    persistent_covariance: Floats
    """Of the predicted state with the noise's persistent part, shape (models, n, r)."""
    uncertainty: Floats
    """The covariance of the filtered state at the last observation, shape (models, r, r)."""


@inlined
def step_ahead(ar_coefficients: Floats, state: Floats) -> None:
    """Multiply by the transition matrix, in place."""
    first = state[0]
    for i in range(len(state) - 1):
        state[i] = ar_coefficients[i] * first + state[i + 1]
    state[len(state) - 1] = ar_coefficients[len(state) - 1] * first


def kalman_filters(
    noise: NoiseModels, variances: Variances, time_index: Ints, shifts: Floats | None = None
) -> Filtering:
    """`time_index` holds the observations' steps, strictly increasing. The cost is linear in its span.

    `shifts` is the variance of a level shift at each observation, which only differenced noise can take. A large first
    one makes the level diffuse.
    """
    (n_models, size), n = noise.ar_coefficients.shape, len(time_index)
    filters = Filters(np.empty((n_models, n)), np.empty((n_models, n, size, size)), np.empty((n_models, n, size)))
    filtering = Filtering(filters, np.empty((n_models, n, size)), noise.covariance * variances.innovation[0])
    shifts = np.zeros(n) if shifts is None else shifts
    if size == 2:
        _run_in_registers(noise, variances, shifts, time_index, filtering)
    else:
        scratch = np.zeros((size + 1, size + 1)), np.empty((2, size + 1))
        _run_filters(noise, variances, shifts, time_index, *scratch, filtering)
    return filtering


@leaf
def _run_in_registers(
    noise: NoiseModels, variances: Variances, shifts: Floats, time_index: Ints, out: Filtering
) -> None:
    """`_run_filters` for a state of two elements."""
    (inverse_sd, transition, gain), n = out.filters, len(time_index)
    for m in range(len(inverse_sd)):
        ar, r, c, last = noise.ar_coefficients[m], noise.loading[m], noise.persistent[m], out.uncertainty[m]
        a0, a1, p00, p01, p11 = ar[0], ar[1], last[0, 0], last[0, 1], last[1, 1]
        q00, q01, q11 = r[0, 0] ** 2 + r[0, 1] ** 2, r[0, 0] * r[1, 0] + r[0, 1] * r[1, 1], r[1, 0] ** 2 + r[1, 1] ** 2
        for j in range(n):
            fresh, shift = variances.innovation[j], shifts[j] if noise.order[m, 1] else 0.0
            for _ in range(time_index[j] - time_index[j - 1] if j else 0):
                row, corner = a0 * p00 + p01, a1 * a1 * p00
                p00, p01, p11 = a0 * (row + p01) + p11 + fresh * q00, a1 * row + fresh * q01, corner + fresh * q11
            if shift:
                p00, p01, p11 = p00 + shift * (a0 + a1) ** 2, p01 + shift * (a0 + a1) * a1, p11 + shift * a1 * a1
            own = variances.additive[j] + noise.nugget[m] * fresh
            precision = 1 / (p00 + own)
            inverse_sd[m, j], k0, k1 = math.sqrt(precision), p00 * precision, p01 * precision
            out.persistent_covariance[m, j, 0] = p00 * c[0] + p01 * c[1]
            out.persistent_covariance[m, j, 1] = p01 * c[0] + p11 * c[1]
            p00, p01, p11 = k0 * own, k1 * own, p11 - k1 * p01
            t00, t01, t10, t11 = a0, 1.0, a1, 0.0
            for _ in range(time_index[j + 1] - time_index[j] - 1 if j + 1 < n else 0):
                t00, t01, t10, t11 = a0 * t00 + t10, a0 * t01 + t11, a1 * t00, a1 * t01
            k0, k1, step = t00 * k0 + t01 * k1, t10 * k0 + t11 * k1, transition[m, j]
            gain[m, j, 0], gain[m, j, 1] = k0, k1
            step[0, 0], step[0, 1], step[1, 0], step[1, 1] = t00 - k0, t01, t10 - k1, t11
        last[0, 0], last[0, 1], last[1, 0], last[1, 1] = p00, p01, p01, p11


@leaf
def _run_filters(
    noise: NoiseModels,
    variances: Variances,
    shifts: Floats,
    time_index: Ints,
    state: Floats,
    scratch: Floats,
    out: Filtering,
) -> None:
    """`state` holds P, with a border of zeros that lets every entry read its lower right neighbour."""
    (n_models, n, size), first = out.persistent_covariance.shape, scratch[0]
    for model in range(n_models):
        ar, loading = noise.ar_coefficients[model], noise.loading[model]
        for i in range(size):
            for k in range(size):
                state[i, k] = out.uncertainty[model, i, k]
        for j in range(n):
            for _ in range(time_index[j] - time_index[j - 1] if j else 0):
                _predict(ar, loading, variances.innovation[j], state, first)
            if shifts[j] and noise.order[model, 1]:
                _shift_level(ar, shifts[j], state, first)
            own = variances.additive[j] + noise.nugget[model] * variances.innovation[j]
            precision = 1 / (state[0, 0] + own)
            out.filters.inverse_sd[model, j] = math.sqrt(precision)
            for i in range(size):
                first[i], total = state[0, i], 0.0
                for k in range(size):
                    total += state[i, k] * noise.persistent[model, k]
                out.persistent_covariance[model, j, i] = total
            for i in range(size):
                for k in range(1, size):
                    state[i, k] -= first[i] * first[k] * precision
            for i in range(size):  # Without subtraction, so that it is exactly zero where the noise was observed.
                state[0, i] = state[i, 0] = first[i] * own * precision
                first[i] *= precision
            gap = time_index[j + 1] - time_index[j] if j + 1 < n else 1
            _close_loop(
                ar, first, gap, scratch[1, :size], out.filters.transition[model, j], out.filters.kalman_gain[model, j]
            )
        for i in range(size):
            for k in range(size):
                out.uncertainty[model, i, k] = state[i, k]


@inlined
def _predict(ar: Floats, loading: Floats, variance: float, state: Floats, first: Floats) -> None:
    """P becomes T P Tᵀ + v R Rᵀ."""
    for k in range(len(first)):
        first[k] = state[0, k]
    for i in range(len(ar)):
        for k in range(len(ar)):
            fresh = variance * (loading[i, 0] * loading[k, 0] + loading[i, 1] * loading[k, 1])
            state[i, k] = ar[i] * (ar[k] * first[0] + first[k + 1]) + ar[k] * first[i + 1] + state[i + 1, k + 1] + fresh


@inlined
def _shift_level(ar: Floats, variance: float, state: Floats, constant: Floats) -> None:
    """The state of a constant 1 is the sum of the AR coefficients from each element on."""
    constant[len(ar)] = 0.0
    for i in range(len(ar) - 1, -1, -1):
        constant[i] = constant[i + 1] + ar[i]
    for i in range(len(ar)):
        for k in range(len(ar)):
            state[i, k] += variance * constant[i] * constant[k]


@inlined
def _close_loop(ar: Floats, update: Floats, gap: int, column: Floats, transition: Floats, gain: Floats) -> None:
    """K = T^gap times the update's gain, and L = T^gap − K e₀ᵀ."""
    size = len(ar)
    for source in range(size + 1):
        for i in range(size):
            column[i] = update[i] if source == size else 1.0 * (i == source)
        for _ in range(gap):
            step_ahead(ar, column)
        for i in range(size):
            if source < size:
                transition[i, source] = column[i]
            else:
                gain[i] = column[i]
                transition[i, 0] -= column[i]


@leaf
def whiten_column(filters: Filters, model: int, column: Floats, white: Floats, carried: Floats) -> None:
    """`carried` is scratch of shape (2, r). Its row `n % 2` ends as the state one step past the series."""
    size = filters.kalman_gain.shape[2]
    if size == 2:
        _whiten_in_registers(filters, model, column, white, carried[len(column) & 1])
        return
    for i in range(size):
        carried[0, i] = 0.0
    for j in range(len(column)):
        now, later = j & 1, ~j & 1
        white[j] = (column[j] - carried[now, 0]) * filters.inverse_sd[model, j]
        for i in range(size):
            state = filters.kalman_gain[model, j, i] * column[j]
            for c in range(size):
                state += filters.transition[model, j, i, c] * carried[now, c]
            carried[later, i] = state


@leaf
def whiten_transpose(filters: Filters, model: int, white: Floats, out: Floats, carried: Floats) -> None:
    """Apply the transposed filter, so that a product with a raw column is one with its whitened form."""
    size = filters.kalman_gain.shape[2]
    if size == 2:
        _transpose_in_registers(filters, model, white, out)
        return
    for i in range(size):
        carried[len(white) & 1, i] = 0.0
    for j in range(len(white) - 1, -1, -1):
        now, later = j & 1, ~j & 1
        total = own = white[j] * filters.inverse_sd[model, j]
        for i in range(size):
            total += filters.kalman_gain[model, j, i] * carried[later, i]
            back = -own if i == 0 else 0.0
            for c in range(size):
                back += filters.transition[model, j, c, i] * carried[later, c]
            carried[now, i] = back
        out[j] = total


@inlined
def _whiten_in_registers(filters: Filters, model: int, column: Floats, white: Floats, ahead: Floats) -> None:
    """For a state of two elements, as `errors = "auto"` has. Keeping it out of memory shortens each step."""
    inverse_sd, transition = filters.inverse_sd[model], filters.transition[model]
    kalman_gain = filters.kalman_gain[model]
    first, second = 0.0, 0.0
    for j in range(len(column)):
        value = column[j]
        white[j] = (value - first) * inverse_sd[j]
        first, second = (
            kalman_gain[j, 0] * value + transition[j, 0, 0] * first + transition[j, 0, 1] * second,
            kalman_gain[j, 1] * value + transition[j, 1, 0] * first + transition[j, 1, 1] * second,
        )
    ahead[0], ahead[1] = first, second


@inlined
def _transpose_in_registers(filters: Filters, model: int, white: Floats, out: Floats) -> None:
    inverse_sd, transition = filters.inverse_sd[model], filters.transition[model]
    kalman_gain = filters.kalman_gain[model]
    first, second = 0.0, 0.0
    for back in range(len(white)):
        j = natural(len(white) - 1 - back)
        own = white[j] * inverse_sd[j]
        out[j] = own + kalman_gain[j, 0] * first + kalman_gain[j, 1] * second
        first, second = (
            transition[j, 0, 0] * first + transition[j, 1, 0] * second - own,
            transition[j, 0, 1] * first + transition[j, 1, 1] * second,
        )
