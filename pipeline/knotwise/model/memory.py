"""The Kalman filter as a linear system, and how long it remembers.

With s_j the predicted state at observation j, the filter turns a column x into the whitened column w by

    w_j = (x_j − s_j[0]) / √F_j,    s_{j+1} = L_j s_j + K_j x_j.

Where x is zero, the state fades by Φ(q, p) = L_{q−1} ⋯ L_p. Products over aligned blocks of 1, 2, 4, … observations
give any Φ as one prefix times one suffix. The doubling stops once whole blocks forget everything.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from knotwise.arrays import Floats, Ints
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.indices import natural

_FORGOTTEN = 1e-17


class Filters(NamedTuple):
    """One for each error model."""

    inverse_sd: Floats
    """1 / √F, shape (models, n)."""
    fade: Floats
    """L, shape (models, n, r, r). The last leads one step past the series."""
    uptake: Floats
    """K, shape (models, n, r)."""


class Memory(NamedTuple):
    prefix: Floats
    """Shape (models, levels, n + 1, r, r): Φ(i, the start of i's block)."""
    suffix: Floats
    """Likewise: Φ(the start of the next block, i)."""
    depth: Ints
    """For each model, the last level that is filled."""


@inlined
def step_ahead(feedback: Floats, state: Floats) -> None:
    """Multiply by the transition matrix, in place."""
    first = state[0]
    for i in range(len(state) - 1):
        state[i] = feedback[i] * first + state[i + 1]
    state[len(state) - 1] = feedback[len(state) - 1] * first


@kernel
def linear_systems(feedback: Floats, gain: Floats, lattice: Ints) -> tuple[Floats, Floats]:
    """L and K from the Kalman gains, shape (models, n, r)."""
    n_models, n, size = gain.shape
    fade, uptake, column = np.empty((n_models, n, size, size)), np.empty(gain.shape), np.empty(size)
    for model in range(n_models):
        for j in range(n):
            gap = lattice[j + 1] - lattice[j] if j + 1 < n else 1
            for source in range(size + 1):
                for i in range(size):
                    column[i] = gain[model, j, i] if source == size else 1.0 * (i == source)
                for _ in range(gap):
                    step_ahead(feedback[model], column)
                for i in range(size):
                    if source < size:
                        fade[model, j, i, source] = column[i]
                    else:
                        uptake[model, j, i] = column[i]
                        fade[model, j, i, 0] -= column[i]
    return fade, uptake


@leaf
def whiten_row(filters: Filters, model: int, column: Floats, white: Floats, carried: Floats) -> None:
    """`carried` is scratch of shape (2, r). Its row `n % 2` ends as the state one step past the series."""
    size = filters.uptake.shape[2]
    if size == 2:
        _whiten_in_registers(filters, model, column, white, carried[len(column) & 1])
        return
    for i in range(size):
        carried[0, i] = 0.0
    for j in range(len(column)):
        now, later = j & 1, ~j & 1
        white[j] = (column[j] - carried[now, 0]) * filters.inverse_sd[model, j]
        for i in range(size):
            state = filters.uptake[model, j, i] * column[j]
            for c in range(size):
                state += filters.fade[model, j, i, c] * carried[now, c]
            carried[later, i] = state


@leaf
def unwhiten_row(filters: Filters, model: int, white: Floats, out: Floats, carried: Floats) -> None:
    """Apply the transposed filter, so that a product with a raw column is one with its whitened form."""
    size = filters.uptake.shape[2]
    if size == 2:
        _unwhiten_in_registers(filters, model, white, out)
        return
    for i in range(size):
        carried[len(white) & 1, i] = 0.0
    for j in range(len(white) - 1, -1, -1):
        now, later = j & 1, ~j & 1
        total = own = white[j] * filters.inverse_sd[model, j]
        for i in range(size):
            total += filters.uptake[model, j, i] * carried[later, i]
            back = -own if i == 0 else 0.0
            for c in range(size):
                back += filters.fade[model, j, c, i] * carried[later, c]
            carried[now, i] = back
        out[j] = total


@inlined
def _whiten_in_registers(filters: Filters, model: int, column: Floats, white: Floats, ahead: Floats) -> None:
    """For a state of two elements, as `errors = "auto"` has. Keeping it out of memory shortens each step."""
    inverse_sd, fade, uptake = filters.inverse_sd[model], filters.fade[model], filters.uptake[model]
    first, second = 0.0, 0.0
    for j in range(len(column)):
        value = column[j]
        white[j] = (value - first) * inverse_sd[j]
        first, second = (
            uptake[j, 0] * value + fade[j, 0, 0] * first + fade[j, 0, 1] * second,
            uptake[j, 1] * value + fade[j, 1, 0] * first + fade[j, 1, 1] * second,
        )
    ahead[0], ahead[1] = first, second


@inlined
def _unwhiten_in_registers(filters: Filters, model: int, white: Floats, out: Floats) -> None:
    inverse_sd, fade, uptake = filters.inverse_sd[model], filters.fade[model], filters.uptake[model]
    first, second = 0.0, 0.0
    for back in range(len(white)):
        j = natural(len(white) - 1 - back)
        own = white[j] * inverse_sd[j]
        out[j] = own + uptake[j, 0] * first + uptake[j, 1] * second
        first, second = (
            fade[j, 0, 0] * first + fade[j, 1, 0] * second - own,
            fade[j, 0, 1] * first + fade[j, 1, 1] * second,
        )


def remember(filters: Filters) -> Memory:
    n_models, n, size = filters.uptake.shape
    # Levels past a model's depth are never touched, so they take no memory.
    prefix, suffix = np.empty((2, n_models, n.bit_length() + 1, n + 1, size, size))
    return Memory(
        prefix, suffix, np.array([_tabulate(*parts) for parts in zip(filters.fade, prefix, suffix, strict=True)])
    )


@leaf
def _tabulate(fade: Floats, prefix: Floats, suffix: Floats) -> int:
    """Fill one model's part of `Memory`, and return its depth."""
    n, size, _ = fade.shape
    for level in range(len(prefix)):
        mask, remembered = (1 << level) - 1, 0.0
        for j in range(n + 1):
            back = n - j
            for a in range(size):
                for b in range(size):
                    forward = 1.0 * (a == b)
                    if j & mask:
                        forward = 0.0
                        for c in range(size):
                            forward += fade[j - 1, a, c] * prefix[level, j - 1, c, b]
                    prefix[level, j, a, b] = forward
                    backward = fade[back, a, b] if back < n else 0.0
                    if back < n and (back + 1) & mask:
                        backward = 0.0
                        for c in range(size):
                            backward += suffix[level, back + 1, a, c] * fade[back, c, b]
                    suffix[level, back, a, b] = backward
                    if not back & mask:
                        remembered = max(remembered, abs(backward))
        if remembered < _FORGOTTEN:
            return level
    return len(prefix) - 1


@inlined
def level_between(depth: int, start: int, stop: int) -> int:
    """The level at which start < stop lie in neighbouring blocks, or −1 if Φ(stop, start) is zero."""
    if (stop >> depth) - (start >> depth) > 1:
        return -1
    return min(depth, 63 - int(leading_zeros(start ^ stop)))
