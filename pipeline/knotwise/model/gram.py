"""Any entry of the candidates' Gram matrix in constant time, after whitening and projecting out the design.

Take the left column of the earlier candidate a and the right column of the later one b. They do not overlap, so their
whitened forms meet only through what the filter remembers, and nothing large is subtracted from anything large:

    G(a, b) = echo_b · Φ(right_start_b, left_end_a) state_a − left_a · right_b.
"""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.candidates import JUMP, KNOT, Candidates
from knotwise.model.compiler import inlined, leaf
from knotwise.model.indices import natural
from knotwise.model.memory import Memory, level_between


class Gram(NamedTuple):
    """The first two axes of each array are the error model and the candidate."""

    diagonal: Floats
    tolerance: Floats
    """A pivot below this is rounding error: the candidate adds nothing to those before it."""
    left: Floats
    """The whitened left column's coordinates in the orthonormal design; then the terms that flat ends add back."""
    right: Floats
    state: Floats
    """The filter's state when the left column has ended."""
    echo: Floats
    """The whitened right column's product with the fading trace of a state held at its start."""
    memory: Memory


@inlined
def entry(gram: Gram, candidates: Candidates, model: int, a: int, b: int) -> float:
    """G(a, b) for a < b."""
    left, right = gram.left[natural(model), natural(a)], gram.right[natural(model), natural(b)]
    value = remembered(gram, candidates, model, a, b)
    if len(left) == 2:  # The usual design, 1 and t, is too short to repay a loop.
        return float(value - left[0] * right[0] - left[1] * right[1])
    for c in range(len(left)):
        value -= left[c] * right[c]
    return value


@inlined
def remembered(gram: Gram, candidates: Candidates, model: int, a: int, b: int) -> float:
    """The first term of G(a, b)."""
    m, start, stop = natural(model), candidates.left_end[natural(a)], candidates.right_start[natural(b)]
    level = level_between(gram.memory.depth[m], start, stop) if start < stop else 0
    if level < 0:
        return 0.0
    state, echo, value = gram.state[m, natural(a)], gram.echo[m, natural(b)], 0.0
    if start == stop:
        for i in range(len(state)):
            value += echo[i] * state[i]
        return value
    suffix = gram.memory.suffix[m, natural(level), natural(start)]
    prefix = gram.memory.prefix[m, natural(level), natural(stop)]
    if len(state) == 2:  # That of `errors = "auto"`, likewise.
        first = (suffix[0, 0] * state[0] + suffix[0, 1] * state[1]) * (prefix[0, 0] * echo[0] + prefix[1, 0] * echo[1])
        second = (suffix[1, 0] * state[0] + suffix[1, 1] * state[1]) * (prefix[0, 1] * echo[0] + prefix[1, 1] * echo[1])
        return float(first + second)
    for middle in range(len(state)):
        arriving, leaving = 0.0, 0.0
        for i in range(len(state)):
            arriving += suffix[middle, i] * state[i]
            leaving += prefix[i, middle] * echo[i]
        value += arriving * leaving
    return value


@leaf
def running_products(candidates: Candidates, positions: Floats, vector: Floats, sums: Floats, out: Floats) -> None:
    """A vector's product with every left and right column, into `out[0]` and `out[1]`. `sums` is scratch, (4, n)."""
    n = len(vector)
    up_to, ramp_up, onward, ramp_on = 0.0, 0.0, 0.0, 0.0
    for j in range(n):
        back = n - 1 - j
        if j:
            ramp_up += (positions[j] - positions[j - 1]) * up_to
            ramp_on += (positions[back + 1] - positions[back]) * onward
        up_to += vector[j]
        onward += vector[back]
        sums[0, j], sums[1, j], sums[2, back], sums[3, back] = up_to, ramp_up, onward, ramp_on
    for a in range(len(candidates.kind)):
        j, place = candidates.right_start[a], candidates.position[a]
        if candidates.kind[a] == KNOT:
            out[0, a] = sums[1, j - 1] + (place - positions[j - 1]) * sums[0, j - 1]
            out[1, a] = sums[3, j] + (positions[j] - place) * sums[2, j]
        elif candidates.kind[a] == JUMP:
            out[0, a], out[1, a] = -sums[0, j - 1], sums[2, j]
        else:
            out[0, a] = out[1, a] = vector[j]
