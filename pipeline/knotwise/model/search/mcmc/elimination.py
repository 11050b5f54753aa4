"""The Gram matrix of a few candidates, and a partial Cholesky factorisation of it.

Both are made afresh for every move, so rounding errors cannot build up along a chain.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from knotwise.arrays import Floats, Ints
from knotwise.model.marginal.gram import Gram, entry
from knotwise.model.noise.transitions import level_between
from knotwise.model.numerics.compiler import inlined
from knotwise.model.numerics.indices import natural
from knotwise.model.terms.candidates import KNOT, Candidates

MARGIN = 2.0
"""Pivots must clear their tolerance by this factor, so that no other order of rounding finds the state singular."""


class Table(NamedTuple):
    """Two lists of candidates, one after the other and each in time order."""

    items: Ints
    matrix: Floats
    """Above the diagonal, G; then the Cholesky factor in the first list's rows, and the Schur complement."""
    pivots: Floats
    products: Floats
    """The diagonal of G + Λ, and b; later what is left of them."""
    tolerances: Floats
    order: Ints
    """The rows in time order."""
    carried: Floats
    """For each row in that order, the filter's state and the left column's first two coordinates."""


def new_table(size: int) -> Table:
    items, order = np.zeros((2, size), np.int64)
    pivots, products, tolerances = np.zeros((3, size))
    return Table(items, np.zeros((size, size)), pivots, products, tolerances, order, np.zeros((size, 4)))


@intrinsic  # type: ignore[untyped-decorator]
def loops_are_short(_context: Any) -> Any:
    """Tell LLVM not to unroll or vectorise the caller's loops, which would slow both it and its compilation."""

    def mark(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return types.none(), mark


@inlined
def fill_matrix(gram: Gram, candidates: Candidates, model: int, table: Table, first: int, count: int) -> None:
    """The first list has `first` of the `count` items. A pair that may not be chosen together gets ∞, and the other
    entries of an item that repeats one from the first list mean nothing.

    With the usual state of two elements, one pass in time order carries every earlier item's state forward together.
    That is the formula of `gram.py`, with one look-up of Φ for each item where `entry` needs one for each pair.
    """
    loops_are_short()
    items, matrix, order, carried = table.items, table.matrix, table.order, table.carried
    kinds, left, right, (prefix, suffix, depth) = candidates.kind, gram.left, gram.right, gram.transitions
    one, other, now = 0, first, 0
    for done in range(count):
        from_first = other == count or (one < first and items[natural(one)] <= items[natural(other)])
        row, one, other = natural(one if from_first else other), one + from_first, other + 1 - from_first
        b, order[done] = natural(items[row]), row
        if gram.state.shape[2] == 2 and left.shape[2] >= 2:
            start, end = natural(candidates.right_start[b]), natural(candidates.left_end[b])
            p00, p01, p10, p11 = 1.0, 0.0, 0.0, 1.0
            if done and now < start:
                level = level_between(depth[model], now, start)
                p00, p11 = 0.0, 0.0
                if level >= 0:
                    s = _square(suffix, model, natural(level), natural(now))
                    p00, p01, p10, p11 = _times(_square(prefix, model, natural(level), start), s)
            r0, r1 = gram.cumulant[model, b, 0], gram.cumulant[model, b, 1]
            r0, r1, r2, r3 = r0 * p00 + r1 * p10, r0 * p01 + r1 * p11, right[model, b, 0], right[model, b, 1]
            if end > max(start, now):  # An outlier ends a step after it starts, and may be in both lists.
                p00, p01, p10, p11 = _times(_square(suffix, model, 0, start), (p00, p01, p10, p11))
            for i in range(done):
                s0, s1, earlier = carried[i, 0], carried[i, 1], natural(order[i])
                carried[i, 0], carried[i, 1] = p00 * s0 + p01 * s1, p10 * s0 + p11 * s1
                value = r0 * s0 + r1 * s1 - r2 * carried[i, 2] - r3 * carried[i, 3]
                for c in range(2, left.shape[2]):
                    value -= left[model, natural(items[earlier]), natural(c)] * right[model, b, natural(c)]
                matrix[row, earlier] = matrix[earlier, row] = value
            carried[done, 0], carried[done, 1], now = gram.state[model, b, 0], gram.state[model, b, 1], end
            carried[done, 2], carried[done, 3] = left[model, b, 0], left[model, b, 1]
        else:
            for i in range(done):
                earlier = natural(order[i])
                matrix[row, earlier] = matrix[earlier, row] = entry(gram, candidates, model, items[earlier], b)
        for back in range(done):
            earlier = natural(order[natural(done - 1 - back)])
            a = natural(items[earlier])
            if a != b and (kinds[b] != KNOT or b >= candidates.next_knot[a]):
                break
            if kinds[a] == kinds[b]:
                matrix[row, earlier] = matrix[earlier, row] = math.inf


@inlined
def _square(products: Floats, model: int, level: int, at: int) -> tuple[float, float, float, float]:
    own = products[model, level, at]
    return own[0, 0], own[0, 1], own[1, 0], own[1, 1]


@inlined
def _times(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float, float]:
    return a[0] * b[0] + a[1] * b[2], a[0] * b[1] + a[1] * b[3], a[2] * b[0] + a[3] * b[2], a[2] * b[1] + a[3] * b[3]


@inlined
def eliminate(table: Table, first: int, count: int) -> float:
    """Regress the `first` items out of the others. Returns the fall in the sum of squares, or NaN if they are singular.

    Another item that cannot join them is left with a pivot that is not positive, or is NaN.
    """
    loops_are_short()
    matrix, pivots, products, fall = table.matrix, table.pivots, table.products, 0.0
    for i in range(count):
        scale, explained = 1.0, 0.0
        if i < first:
            if not pivots[i] > table.tolerances[i]:
                return math.nan
            scale = 1 / math.sqrt(pivots[i])
            explained = products[i] * scale
            fall += explained * explained
        for block in range((count - i + 2) // 4):  # Four columns at a time; the matrix has room for the overhang.
            j = natural(i + 1 + 4 * block)
            v0, v1, v2, v3 = matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3]
            for c in range(min(i, first)):
                share = matrix[c, i]
                v0, v1 = v0 - share * matrix[c, j], v1 - share * matrix[c, j + 1]
                v2, v3 = v2 - share * matrix[c, j + 2], v3 - share * matrix[c, j + 3]
            matrix[i, j], matrix[i, j + 1], matrix[i, j + 2], matrix[i, j + 3] = (
                v0 * scale,
                v1 * scale,
                v2 * scale,
                v3 * scale,
            )
        for later in range(i + 1, count * (i < first)):
            j = natural(later)
            pivots[j] -= matrix[i, j] * matrix[i, j]
            products[j] -= matrix[i, j] * explained
    return fall
