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

_FORGOTTEN = 1e-17


class Filter(NamedTuple):
    inverse_sd: Floats
    """1 / √F, shape (n,)."""
    fade: Floats
    """L, shape (n, r, r). The last leads one step past the series."""
    uptake: Floats
    """K, shape (n, r)."""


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
def linear_system(feedback: Floats, inverse_sd: Floats, gain: Floats, lattice: Ints) -> Filter:
    n, size = gain.shape
    fade, uptake, column = np.empty((n, size, size)), np.empty((n, size)), np.empty(size)
    for j in range(n):
        gap = lattice[j + 1] - lattice[j] if j + 1 < n else 1
        for source in range(size + 1):
            for i in range(size):
                column[i] = gain[j, i] if source == size else 1.0 * (i == source)
            for _ in range(gap):
                step_ahead(feedback, column)
            for i in range(size):
                if source < size:
                    fade[j, i, source] = column[i]
                else:
                    uptake[j, i] = column[i]
                    fade[j, i, 0] -= column[i]
    return Filter(inverse_sd, fade, uptake)


@leaf
def tabulate(fade: Floats, prefix: Floats, suffix: Floats) -> int:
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
