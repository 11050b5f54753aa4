"""Products of the filter's closed-loop transition matrices, Φ(q, p) = L_{q−1} ⋯ L_p, each in O(r²).

It is a disjoint sparse table: with running products inside aligned blocks of 1, 2, 4, … observations, any Φ is one
prefix times one suffix. The doubling stops once the product over a whole block is negligible.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.filters import Filters
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural

_NEGLIGIBLE = 1e-17
Square = tuple[float, float, float, float]
"""A 2 × 2 matrix, by rows."""


class TransitionProducts(NamedTuple):
    prefix: Floats
    """Shape (models, levels, n + 1, r, r): Φ(i, the start of i's block)."""
    suffix: Floats
    """Likewise: Φ(the start of the next block, i)."""
    depth: Ints
    """For each model, the last level that is filled."""


def transition_products(filters: Filters) -> TransitionProducts:
    n_models, n, size = filters.kalman_gain.shape
    # Levels past a model's depth are never touched, so they take no memory.
    prefix, suffix = np.empty((2, n_models, n.bit_length() + 1, n + 1, size, size))
    tabulate = _tabulate_in_registers if size == 2 else _tabulate
    depths = [tabulate(*parts) for parts in zip(filters.transition, prefix, suffix, strict=True)]
    return TransitionProducts(prefix, suffix, np.array(depths))


@inlined
def square_at(matrices: Floats, at: int) -> Square:
    return matrices[at, 0, 0], matrices[at, 0, 1], matrices[at, 1, 0], matrices[at, 1, 1]


@inlined
def times(a: Square, b: Square) -> Square:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@leaf
def _tabulate_in_registers(transition: Floats, prefix: Floats, suffix: Floats) -> int:
    """`_tabulate` for a state of two elements."""
    n = len(transition)
    for level in range(len(prefix)):
        mask, largest, early, late = (1 << level) - 1, 0.0, prefix[level], suffix[level]
        forward = backward = 0.0, 0.0, 0.0, 0.0
        for j in range(n + 1):
            back = natural(n - j)
            forward = times(square_at(transition, natural(j - 1)), forward) if j & mask else (1.0, 0.0, 0.0, 1.0)
            if j:
                step = square_at(transition, back)
                backward = times(backward, step) if (back + 1) & mask else step
            early[j, 0, 0], early[j, 0, 1], early[j, 1, 0], early[j, 1, 1] = forward
            late[back, 0, 0], late[back, 0, 1], late[back, 1, 0], late[back, 1, 1] = backward
            if not back & mask:
                largest = max(largest, abs(backward[0]), abs(backward[1]), abs(backward[2]), abs(backward[3]))
        if largest < _NEGLIGIBLE:
            return level
    return len(prefix) - 1


@leaf
def _tabulate(transition: Floats, prefix: Floats, suffix: Floats) -> int:
    """Fill one model's part of `TransitionProducts`, and return its depth."""
    n, size, _ = transition.shape
    for level in range(len(prefix)):
        mask, largest = (1 << level) - 1, 0.0
        for j in range(n + 1):
            back = n - j
            for a in range(size):
                for b in range(size):
                    forward = 1.0 * (a == b)
                    if j & mask:
                        forward = 0.0
                        for c in range(size):
                            forward += transition[j - 1, a, c] * prefix[level, j - 1, c, b]
                    prefix[level, j, a, b] = forward
                    backward = transition[back, a, b] if back < n else 0.0
                    if back < n and (back + 1) & mask:
                        backward = 0.0
                        for c in range(size):
                            backward += suffix[level, back + 1, a, c] * transition[back, c, b]
                    suffix[level, back, a, b] = backward
                    if not back & mask:
                        largest = max(largest, abs(backward))
        if largest < _NEGLIGIBLE:
            return level
    return len(prefix) - 1


@inlined
def level_between(depth: int, start: int, stop: int) -> int:
    """The level at which start < stop lie in neighbouring blocks, or −1 if Φ(stop, start) is zero."""
    if (stop >> depth) - (start >> depth) > 1:
        return -1
    return min(depth, 63 - int(leading_zeros(start ^ stop)))
