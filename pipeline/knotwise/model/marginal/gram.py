"""Any entry of the candidates' Gram matrix, after whitening and projecting out the design, at a cost free of n.

The matrix is semiseparable. With W the whitening filter, Q the orthonormal whitened design, and a before b,

    G(a, b) = (W x_a)ᵀ (W x_b) − (QᵀW x_a)ᵀ (QᵀW x_b).

The design spans every line, so x_a may be a's left column, which ends at p, and x_b may be b's right column, which
starts at q ≥ p. From p on the filter's input is zero, so (W x_a)_j = −e₀ᵀ Φ(j, p) s_a / √F_j, where s_a is its state
at p. W x_b is zero before q, and Φ(j, p) = Φ(j, q) Φ(q, p), so the first term is r_bᵀ Φ(q, p) s_a with

    r_b = −Σ_{j ≥ q} Φ(j, q)ᵀ e₀ (W x_b)_j / √F_j,

the smoothing cumulant of x_b (de Jong, 1989; de Jong and Penzer, 1998, use it to test for one shock). So

    G(a, b) = cumulant_b · Φ(right_start_b, left_end_a) state_a − left_a · right_b,

which costs O(r² + p) for a state of r elements and p design columns, and subtracts nothing large from anything large.
"""

from typing import NamedTuple

from knotwise.arrays import Floats
from knotwise.model.noise.transitions import TransitionProducts, level_between
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.indices import natural
from knotwise.model.terms.candidates import JUMP, KNOT, Candidates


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
    cumulant: Floats
    """r of the right column, at its start."""
    transitions: TransitionProducts


@inlined
def entry(gram: Gram, candidates: Candidates, model: int, a: int, b: int) -> float:
    """G(a, b) for a < b."""
    left, right = gram.left[natural(model), natural(a)], gram.right[natural(model), natural(b)]
    value = filtered_product(gram, candidates, model, a, b)
    if len(left) == 2:  # The usual design, 1 and t, is too short to repay a loop.
        return float(value - left[0] * right[0] - left[1] * right[1])
    for c in range(len(left)):
        value -= left[c] * right[c]
    return value


@inlined
def filtered_product(gram: Gram, candidates: Candidates, model: int, a: int, b: int) -> float:
    """The first term of G(a, b)."""
    m, start, stop = natural(model), candidates.left_end[natural(a)], candidates.right_start[natural(b)]
    level = level_between(gram.transitions.depth[m], start, stop) if start < stop else 0
    if level < 0:
        return 0.0
    state, cumulant, value = gram.state[m, natural(a)], gram.cumulant[m, natural(b)], 0.0
    if start == stop:
        for i in range(len(state)):
            value += cumulant[i] * state[i]
        return value
    suffix = gram.transitions.suffix[m, natural(level), natural(start)]
    prefix = gram.transitions.prefix[m, natural(level), natural(stop)]
    if len(state) == 2:  # That of `errors = "auto"`, likewise.
        first = (suffix[0, 0] * state[0] + suffix[0, 1] * state[1]) * (
            prefix[0, 0] * cumulant[0] + prefix[1, 0] * cumulant[1]
        )
        second = (suffix[1, 0] * state[0] + suffix[1, 1] * state[1]) * (
            prefix[0, 1] * cumulant[0] + prefix[1, 1] * cumulant[1]
        )
        return float(first + second)
    for middle in range(len(state)):
        arriving, leaving = 0.0, 0.0
        for i in range(len(state)):
            arriving += suffix[middle, i] * state[i]
            leaving += prefix[i, middle] * cumulant[i]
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
