"""The Kalman filter as a linear system (Durbin and Koopman, 2012, section 4.3).

With s_j the predicted state at observation j, the filter turns a column x into the whitened column w by

    w_j = (x_j − s_j[0]) / √F_j,    s_{j+1} = L_j s_j + K_j x_j,

where F is the innovation's variance, K the Kalman gain and L the closed-loop transition matrix.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.indices import natural


class Filters(NamedTuple):
    """One for each error model."""

    inverse_sd: Floats
    """1 / √F, shape (models, n)."""
    transition: Floats
    """L, shape (models, n, r, r). The last leads one step past the series."""
    kalman_gain: Floats
    """K, shape (models, n, r)."""


@inlined
def step_ahead(ar_coefficients: Floats, state: Floats) -> None:
    """Multiply by the transition matrix, in place."""
    first = state[0]
    for i in range(len(state) - 1):
        state[i] = ar_coefficients[i] * first + state[i + 1]
    state[len(state) - 1] = ar_coefficients[len(state) - 1] * first


@kernel
def linear_systems(ar_coefficients: Floats, gain: Floats, time_index: Ints) -> tuple[Floats, Floats]:
    """L and K from the Kalman gains, shape (models, n, r)."""
    n_models, n, size = gain.shape
    transition, kalman_gain, column = np.empty((n_models, n, size, size)), np.empty(gain.shape), np.empty(size)
    for model in range(n_models):
        for j in range(n):
            gap = time_index[j + 1] - time_index[j] if j + 1 < n else 1
            for source in range(size + 1):
                for i in range(size):
                    column[i] = gain[model, j, i] if source == size else 1.0 * (i == source)
                for _ in range(gap):
                    step_ahead(ar_coefficients[model], column)
                for i in range(size):
                    if source < size:
                        transition[model, j, i, source] = column[i]
                    else:
                        kalman_gain[model, j, i] = column[i]
                        transition[model, j, i, 0] -= column[i]
    return transition, kalman_gain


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
    inverse_sd, transition, kalman_gain = (
        filters.inverse_sd[model],
        filters.transition[model],
        filters.kalman_gain[model],
    )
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
    inverse_sd, transition, kalman_gain = (
        filters.inverse_sd[model],
        filters.transition[model],
        filters.kalman_gain[model],
    )
    first, second = 0.0, 0.0
    for back in range(len(white)):
        j = natural(len(white) - 1 - back)
        own = white[j] * inverse_sd[j]
        out[j] = own + kalman_gain[j, 0] * first + kalman_gain[j, 1] * second
        first, second = (
            transition[j, 0, 0] * first + transition[j, 1, 0] * second - own,
            transition[j, 0, 1] * first + transition[j, 1, 1] * second,
        )
