"""Whiten columns under ARIMA errors, with gaps, by the Kalman filter.

The state is Harvey's, with the differences inside the AR polynomial: 1 − Σ aᵢ Bⁱ⁺¹ = φ(B)(1 − B)ᵈ, and

    e_t = x_t[0],    x_{t+1}[i] = aᵢ x_t[0] + x_t[i + 1] + Rᵢ ε_{t+1},    R = (1, θ₁, θ₂, …),    ε ~ N(0, 1).

`ar_coefficients` is a and `ma_vector` is R. The differenced process is stationary, and the levels before the first
observation are zero: a caller that gives flat priors to 1 (and to t, for d = 2) has the exact diffuse likelihood.
`time_index` holds the observations' steps, strictly increasing. The cost is linear in its span.
"""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf

# The gain is taken as settled once a step moves the variances by less than this.
_STEADY = 1e-13


@kernel
def state_space(ar: Floats, ma: Floats, d: int, size: int) -> tuple[Floats, Floats, Floats]:
    """The AR coefficients, the MA vector and the state's covariance at the first observation.

    `ar` must be stationary. All three are padded with zeros to `size`, which is at least max(p + d, q + 1).
    """
    if size < len(ar) + d or size <= len(ma):
        raise ValueError("The state is too small for this order.")
    ar_coefficients = np.empty(size)
    ma_vector = np.empty(size)
    for i in range(size):
        ar_coefficients[i] = ar[i] if i < len(ar) else 0.0
        ma_vector[i] = 1.0 if i == 0 else ma[i - 1] if i <= len(ma) else 0.0
    # With no earlier levels, the integrated process starts in the same state as its differences.
    covariance = np.empty((size, size))
    _stationary_covariance(ar_coefficients, ma_vector, np.empty((size, size + 1)), covariance)
    for _ in range(d):
        for i in range(size - 1, 0, -1):
            ar_coefficients[i] -= ar_coefficients[i - 1]
        ar_coefficients[0] += 1.0
    return ar_coefficients, ma_vector, covariance


@leaf
def _stationary_covariance(ar_coefficients: Floats, ma_vector: Floats, system: Floats, covariance: Floats) -> None:
    """Solve P = T P Tᵀ + R Rᵀ. Summed along each diagonal, it is a linear system in the first row of P."""
    size = len(ar_coefficients)
    for j in range(size):
        for k in range(size + 1):
            system[j, k] = 1.0 if j == k else 0.0
        for k in range(size - j):
            system[j, 0] -= ar_coefficients[k] * ar_coefficients[j + k]
            system[j, size] += ma_vector[k] * ma_vector[j + k]
            if j + k + 1 < size:
                system[j, j + k + 1] -= ar_coefficients[k]
            if k + 1 < size:
                system[j, k + 1] -= ar_coefficients[j + k]
    _eliminate(system)
    for i in range(size - 1, -1, -1):
        for j in range(i, size):
            entry = ar_coefficients[i] * ar_coefficients[j] * system[0, size] + ma_vector[i] * ma_vector[j]
            if i + 1 < size:
                entry += ar_coefficients[j] * system[i + 1, size]
            if j + 1 < size:
                entry += ar_coefficients[i] * system[j + 1, size] + covariance[i + 1, j + 1]
            covariance[i, j] = covariance[j, i] = entry


@leaf
def _eliminate(system: Floats) -> None:
    """Gauss-Jordan elimination with partial pivoting: the last column becomes the solution."""
    size = len(system)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[best, k]):
                best = i
        scale = 1.0 / system[best, k]
        for j in range(k, size + 1):
            entry = system[best, j] * scale
            system[best, j] = system[k, j]
            system[k, j] = entry
        for i in range(size):
            factor = system[i, k]
            if i != k:
                for j in range(k, size + 1):
                    system[i, j] -= factor * system[k, j]


@kernel
def gains(
    ar_coefficients: Floats, ma_vector: Floats, covariance: Floats, time_index: Ints
) -> tuple[Floats, Floats, Floats]:
    """Each innovation's inverse standard deviation [n] and gain [n, r], and the last filtered covariance [r, r].

    The filtered state is the predicted state plus the gain times the innovation.
    """
    size = len(ar_coefficients)
    inverse_sd = np.empty(len(time_index))
    gain = np.empty((len(time_index), size))
    # Only the upper triangle is kept. A border of zeros lets every entry read its lower right neighbour.
    state = np.empty((size + 1, size + 1))
    for j in range(size + 1):
        for k in range(size + 1):
            state[j, k] = covariance[j, k] if j < size and k < size else 0.0
    _filter_covariance(ar_coefficients, ma_vector, time_index, state, np.empty(size + 1), inverse_sd, gain)
    last_covariance = np.empty((size, size))
    for j in range(size):
        for k in range(j, size):
            last_covariance[j, k] = last_covariance[k, j] = state[j, k]
    return inverse_sd, gain, last_covariance


@leaf
def _filter_covariance(
    ar_coefficients: Floats,
    ma_vector: Floats,
    time_index: Ints,
    state: Floats,
    first: Floats,
    inverse_sd: Floats,
    gain: Floats,
) -> None:
    """Carry `state` from observation to observation. `first` is room for its first row."""
    size = len(ar_coefficients)
    steady = False
    for i in range(len(time_index)):
        steps = time_index[i] - time_index[i - 1] if i > 0 else 0
        if steady and steps == 1:
            inverse_sd[i] = inverse_sd[i - 1]
            for j in range(size):
                gain[i, j] = gain[i - 1, j]
        elif steps == 1:
            # The last observation left the first row zero, so predicting is a shift, done together with the update.
            precision = 1.0 / (state[1, 1] + 1.0)
            inverse_sd[i] = np.sqrt(precision)
            gain[i, 0] = 1.0
            change = 0.0
            for k in range(1, size):
                first[k] = state[1, k + 1] + ma_vector[k]
                gain[i, k] = first[k] * precision
            for k in range(1, size):
                before, load, weight = state[k, k], ma_vector[k], gain[i, k]
                for j in range(1, k + 1):
                    state[j, k] = state[j + 1, k + 1] + ma_vector[j] * load - first[j] * weight
                change += abs(state[k, k] - before)
            steady = change < _STEADY
        else:
            for _ in range(steps):
                _predict_covariance(ar_coefficients, ma_vector, state, first)
            inverse_sd[i] = 1.0 / np.sqrt(state[0, 0])
            for k in range(size):
                gain[i, k] = state[0, k] / state[0, 0]
            for k in range(size):
                for j in range(1, k + 1):
                    state[j, k] -= gain[i, j] * state[0, k]
                state[0, k] = 0.0
            steady = False


@inlined
def _predict_covariance(ar_coefficients: Floats, ma_vector: Floats, state: Floats, first: Floats) -> None:
    """P becomes T P Tᵀ + R Rᵀ."""
    for k in range(len(first)):
        first[k] = state[0, k]
    for k in range(len(ar_coefficients)):
        for j in range(k + 1):
            fed_back = (
                ar_coefficients[j] * (ar_coefficients[k] * first[0] + first[k + 1]) + ar_coefficients[k] * first[j + 1]
            )
            state[j, k] = fed_back + state[j + 1, k + 1] + ma_vector[j] * ma_vector[k]


@kernel
def whiten(
    ar_coefficients: Floats, inverse_sd: Floats, gain: Floats, time_index: Ints, columns: Floats
) -> tuple[Floats, Floats]:
    """The standardised innovations of each row of `columns` [m, n], and its last filtered state [m, r]."""
    white = np.empty(columns.shape)
    last_state = np.empty((len(columns), len(ar_coefficients)))
    if len(ar_coefficients) == 1 and time_index[-1] - time_index[0] == len(time_index) - 1:
        _whiten_first_order(ar_coefficients[0], inverse_sd, columns, white, last_state)
    elif len(ar_coefficients) <= 3:
        _whiten_in_pairs(ar_coefficients, inverse_sd, gain, time_index, columns, white, last_state)
    else:
        _whiten_any(ar_coefficients, inverse_sd, gain, time_index, columns, white, last_state)
    return white, last_state


@leaf
def _whiten_first_order(
    ar_coefficients: float, inverse_sd: Floats, columns: Floats, white: Floats, state: Floats
) -> None:
    """The state is the last value, so there is no recursion and the loop vectorises."""
    count = len(inverse_sd)
    for c in range(len(columns)):
        white[c, 0] = columns[c, 0] * inverse_sd[0]
        for i in range(count - 1):
            white[c, i + 1] = (columns[c, i + 1] - ar_coefficients * columns[c, i]) * inverse_sd[i + 1]
        state[c, 0] = columns[c, count - 1]


@leaf
def _whiten_in_pairs(
    ar_coefficients: Floats,
    inverse_sd: Floats,
    gain: Floats,
    time_index: Ints,
    columns: Floats,
    white: Floats,
    state: Floats,
) -> None:
    """Up to three states, held in registers. Two columns, u and v, run together to hide each other's latency."""
    size = len(ar_coefficients)
    a0 = ar_coefficients[0]
    a1 = ar_coefficients[1] if size > 1 else 0.0
    a2 = ar_coefficients[2] if size > 2 else 0.0
    for u in range(0, len(columns), 2):
        v = u + 1 if u + 1 < len(columns) else u
        u0 = u1 = u2 = v0 = v1 = v2 = 0.0
        step = time_index[0] - 1
        for i in range(len(time_index)):
            while True:
                u0, u1, u2 = a0 * u0 + u1, a1 * u0 + u2, a2 * u0
                v0, v1, v2 = a0 * v0 + v1, a1 * v0 + v2, a2 * v0
                step += 1
                if step >= time_index[i]:
                    break
            u_innovation, u0 = columns[u, i] - u0, columns[u, i]
            v_innovation, v0 = columns[v, i] - v0, columns[v, i]
            if size > 1:
                u1 += gain[i, 1] * u_innovation
                v1 += gain[i, 1] * v_innovation
            if size > 2:
                u2 += gain[i, 2] * u_innovation
                v2 += gain[i, 2] * v_innovation
            white[u, i] = u_innovation * inverse_sd[i]
            white[v, i] = v_innovation * inverse_sd[i]
        state[u, 0], state[v, 0] = u0, v0
        if size > 1:
            state[u, 1], state[v, 1] = u1, v1
        if size > 2:
            state[u, 2], state[v, 2] = u2, v2


@leaf
def _whiten_any(
    ar_coefficients: Floats,
    inverse_sd: Floats,
    gain: Floats,
    time_index: Ints,
    columns: Floats,
    white: Floats,
    state: Floats,
) -> None:
    """Between observations `state` holds the prediction, so that one pass both updates and advances it."""
    last, count = len(ar_coefficients) - 1, len(time_index)
    for c in range(len(columns)):
        for j in range(last + 1):
            state[c, j] = 0.0
        for i in range(count):
            level = columns[c, i]
            innovation = level - state[c, 0]
            white[c, i] = innovation * inverse_sd[i]
            if i + 1 == count:
                for j in range(last + 1):
                    state[c, j] += gain[i, j] * innovation
                break
            for _ in range(time_index[i + 1] - time_index[i]):
                for j in range(last):
                    state[c, j] = ar_coefficients[j] * level + state[c, j + 1] + gain[i, j + 1] * innovation
                state[c, last] = ar_coefficients[last] * level
                level, innovation = state[c, 0], 0.0
