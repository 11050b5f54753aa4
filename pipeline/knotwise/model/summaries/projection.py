"""Project each draw of the level on the broken lines of an outline, by weighted least squares.

The projected draws give a summary its intervals (Woody, Carvalho and Murray 2021). The unknowns are the line's heights
at the ends of its phases, of which neighbours share one at a bend, so the normal equations are tridiagonal.
"""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import kernel
from knotwise.model.summaries.phases import Outline

_RIDGE = 1e-12
"""On each phase's rise, so that one of a single observation is level."""


@kernel
def project(positions: Floats, level: Floats, drawn: Outline) -> tuple[Floats, Floats]:
    """The heights, shape (2, phases, draws), at the start and at the end of each phase; and its length in steps.

    A phase that a step ends runs on to that step, but no more than one step into a gap. One that has only a single
    observation to go by has no slope, so its length is NaN.
    """
    (n, count), k = level.shape, len(drawn.starts)
    sums, diagonal, beside = np.zeros((2 * k + 1, count)), np.zeros(2 * k), np.zeros(2 * k)
    nodes, lengths, node = np.empty(k, np.int64), np.empty(k), -1
    for j in range(k):
        node += 2 if j and drawn.is_jump[j] else 1
        first, stop, end = drawn.starts[j], n, positions[n - 1]
        if j + 1 < k:
            stop = drawn.starts[j + 1]
            end = min(positions[stop], positions[stop - 1] + 1) if drawn.is_jump[j + 1] else positions[stop]
        nodes[j], lengths[j], early, late = node, end - positions[first], sums[node], sums[node + 1]
        diagonal[node], diagonal[node + 1], beside[node] = diagonal[node] + _RIDGE, _RIDGE, -_RIDGE
        for i in range(first, stop):
            share = (positions[i] - positions[first]) / max(lengths[j], 1e-9)
            a, b, row = drawn.weights[i] * (1 - share), drawn.weights[i] * share, level[i]
            diagonal[node], diagonal[node + 1] = diagonal[node] + a * (1 - share), diagonal[node + 1] + b * share
            beside[node] += a * share
            for d in range(count):
                early[d], late[d] = early[d] + a * row[d], late[d] + b * row[d]
        if stop == first + 1 and (j + 1 == k or drawn.is_jump[j + 1]):
            lengths[j] = np.nan

    for i in range(1, node + 2):
        factor = beside[i - 1] / diagonal[i - 1]
        diagonal[i] -= factor * beside[i - 1]
        for d in range(count):
            sums[i, d] -= factor * sums[i - 1, d]
    for i in range(node + 1, -1, -1):
        for d in range(count):
            sums[i, d] = (sums[i, d] - beside[i] * sums[i + 1, d]) / diagonal[i]
    heights = np.empty((2, k, count))
    for j in range(k):
        for d in range(count):
            heights[0, j, d], heights[1, j, d] = sums[nodes[j], d], sums[nodes[j] + 1, d]
    return heights, lengths
