"""The Gram matrix of a few candidates, and its Cholesky factorisation.

Both are made afresh for every move, so rounding errors cannot build up along a chain.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.gram import Gram, entry
from knotwise.model.noise.transitions import level_between, square_at, times
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.indices import natural
from knotwise.model.terms.candidates import Candidates

MARGIN = 2.0
"""Pivots must clear their tolerance by this factor, so that no other order of rounding finds the state singular."""


class Table(NamedTuple):
    items: Ints
    """Candidates, in time order."""
    matrix: Floats
    """Above the diagonal, G; then its Cholesky factor."""
    pivots: Floats
    products: Floats
    """The diagonal of G + Λ, and b; later what is left of them."""
    tolerances: Floats
    carried: Floats
    """For each item, the filter's state and the left column's first two coordinates."""


def new_table(size: int) -> Table:
    pivots, products, tolerances = np.zeros((3, size))
    return Table(np.zeros(size, np.int64), np.zeros((size, size)), pivots, products, tolerances, np.zeros((size, 4)))


@intrinsic  # type: ignore[untyped-decorator]
def loops_are_short(_context: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the caller's loops, which would slow both it and its compilation."""

    def mark(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), mark


@inlined
def fill_matrix(gram: Gram, candidates: Candidates, model: int, table: Table, count: int) -> None:
    """For that many items, which must differ.

    With the usual state of two elements, one pass in time order carries every earlier item's state forward together.
    That is the formula of `gram.py`, with one look-up of Φ for each item where `entry` needs one for each pair.
    """
    loops_are_short()
    items, matrix, carried, now = table.items, table.matrix, table.carried, 0
    left, right, (prefix, suffix, depth) = gram.left, gram.right, gram.transitions
    for row in range(count):
        b = natural(items[row])
        if gram.state.shape[2] != 2 or left.shape[2] < 2:
            for i in range(row):
                matrix[i, row] = entry(gram, candidates, model, items[i], b)
            continue
        start, end = natural(candidates.right_start[b]), natural(candidates.left_end[b])
        p00, p01, p10, p11 = 1.0, 0.0, 0.0, 1.0
        if row and now < start:
            level = level_between(depth[model], now, start)
            p00, p11 = 0.0, 0.0
            if level >= 0:
                s = square_at(suffix[model, natural(level)], natural(now))
                p00, p01, p10, p11 = times(square_at(prefix[model, natural(level)], start), s)
        r0, r1 = gram.cumulant[model, b, 0], gram.cumulant[model, b, 1]
        r0, r1, r2, r3 = r0 * p00 + r1 * p10, r0 * p01 + r1 * p11, right[model, b, 0], right[model, b, 1]
        if end > start:  # An outlier ends a step after it starts.
            p00, p01, p10, p11 = times(square_at(suffix[model, 0], start), (p00, p01, p10, p11))
        for i in range(row):
            s0, s1 = carried[i, 0], carried[i, 1]
            carried[i, 0], carried[i, 1] = p00 * s0 + p01 * s1, p10 * s0 + p11 * s1
            value = r0 * s0 + r1 * s1 - r2 * carried[i, 2] - r3 * carried[i, 3]
            for c in range(2, left.shape[2]):
                value -= left[model, natural(items[i]), natural(c)] * right[model, b, natural(c)]
            matrix[i, row] = value
        carried[row, 0], carried[row, 1], now = gram.state[model, b, 0], gram.state[model, b, 1], end
        carried[row, 2], carried[row, 3] = left[model, b, 0], left[model, b, 1]


@inlined
def eliminate(table: Table, count: int) -> float:
    """The fall in the sum of squares, or NaN if the items are singular."""
    loops_are_short()
    matrix, pivots, products, fall = table.matrix, table.pivots, table.products, 0.0
    for i in range(count):
        if not pivots[i] > table.tolerances[i]:
            return math.nan
        scale = 1 / math.sqrt(pivots[i])
        explained = products[i] * scale
        fall += explained * explained
        for block in range((count - i + 2) // 4):  # Four columns at a time; the matrix has room for the overhang.
            j = natural(i + 1 + 4 * block)
            v0, v1, v2, v3 = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]
            for c in range(i):
                share = matrix[c, i]
                v0, v1 = v0 - share * matrix[c, j], v1 - share * matrix[c, j + 1]
                v2, v3 = v2 - share * matrix[c, j + 2], v3 - share * matrix[c, j + 3]
            matrix[i, j], matrix[i, j + 1] = v0 * scale, v1 * scale
            matrix[i, j + 2], matrix[i, j + 3] = v2 * scale, v3 * scale
        for later in range(i + 1, count):
            j = natural(later)
            pivots[j] -= matrix[i, j] * matrix[i, j]
            products[j] -= matrix[i, j] * explained
    return fall
