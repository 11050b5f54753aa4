"""Any entry of the candidates' Gram matrix in constant time, after whitening and projecting out the design.

Take the left column of the earlier candidate a and the right column of the later one b. They do not overlap, so their
whitened forms meet only through what the filter remembers, and nothing large is subtracted from anything large:

    G(a, b) = echo_b · Φ(right_start_b, left_end_a) state_a − left_a · right_b.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.candidates import JUMP, KNOT, Candidates
from knotwise.model.compiler import inlined, kernel, leaf
from knotwise.model.memory import Filter, Memory, level_between


class Gram(NamedTuple):
    """The first two axes of each array are the error model and the candidate."""

    diagonal: Floats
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
    value = remembered(gram, candidates, model, a, b)
    for c in range(gram.left.shape[2]):
        value -= gram.left[model, a, c] * gram.right[model, b, c]
    return value


@inlined
def remembered(gram: Gram, candidates: Candidates, model: int, a: int, b: int) -> float:
    """The first term of G(a, b)."""
    start, stop, size = candidates.left_end[a], candidates.right_start[b], gram.state.shape[2]
    value = 0.0
    if start == stop:
        for i in range(size):
            value += gram.echo[model, b, i] * gram.state[model, a, i]
        return value
    level = level_between(gram.memory.depth[model], start, stop)
    if level >= 0:
        for middle in range(size):
            arriving, leaving = 0.0, 0.0
            for i in range(size):
                arriving += gram.memory.suffix[model, level, start, middle, i] * gram.state[model, a, i]
                leaving += gram.memory.prefix[model, level, stop, i, middle] * gram.echo[model, b, i]
            value += arriving * leaving
    return value


@leaf
def unwhiten(system: Filter, white: Floats, carried: Floats) -> None:
    """Apply the transposed filter in place, so that a product with a raw column is one with its whitened form.

    `carried` is scratch space of shape (2, r).
    """
    size = system.uptake.shape[1]
    for i in range(size):
        carried[len(white) & 1, i] = 0.0
    for j in range(len(white) - 1, -1, -1):
        now, later = j & 1, ~j & 1
        own = white[j] * system.inverse_sd[j]
        total = own
        for i in range(size):
            total += system.uptake[j, i] * carried[later, i]
            back = -own if i == 0 else 0.0
            for c in range(size):
                back += system.fade[j, c, i] * carried[later, c]
            carried[now, i] = back
        white[j] = total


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


@kernel
def fill_states(system: Filter, candidates: Candidates, positions: Floats, state: Floats) -> None:
    n, size = system.uptake.shape
    constant, ramp = np.zeros((n, size)), np.zeros((n, size))  # The states at j of the columns 1 and t_j − t.
    for j in range(n - 1):
        for i in range(size):
            level, slope = system.uptake[j, i], 0.0
            for c in range(size):
                level += system.fade[j, i, c] * constant[j, c]
                slope += system.fade[j, i, c] * ramp[j, c]
            constant[j + 1, i], ramp[j + 1, i] = level, slope + (positions[j + 1] - positions[j]) * level
    for a in range(len(state)):
        j = candidates.right_start[a]
        for i in range(size):
            if candidates.kind[a] == KNOT:
                state[a, i] = ramp[j, i] + (candidates.position[a] - positions[j]) * constant[j, i]
            else:
                state[a, i] = -constant[j, i] if candidates.kind[a] == JUMP else system.uptake[j, i]


@kernel
def fill_echoes(system: Filter, candidates: Candidates, positions: Floats, echo: Floats) -> Floats:
    """Returns the whitened squared length of a spike at each observation: its columns alone overlap."""
    n, size = system.uptake.shape
    spike, step, ramp = np.zeros((n + 1, size)), np.zeros((n + 1, size)), np.zeros((n + 1, size))
    length = np.empty(n)
    energy, carried = np.zeros((size, size)), np.empty((size, size))  # N_j = Σ Φᵀ e₀ e₀ᵀ Φ / F, and N_{j+1} L_j.
    for j in range(n - 1, -1, -1):
        precision = system.inverse_sd[j] ** 2
        gap = positions[j + 1] - positions[j] if j + 1 < n else 0.0
        length[j] = precision
        for i in range(size):
            for k in range(size):
                total = 0.0
                for c in range(size):
                    total += energy[i, c] * system.fade[j, c, k]
                carried[i, k] = total
                length[j] += system.uptake[j, i] * energy[i, k] * system.uptake[j, k]
        for i in range(size):
            own, level, slope = -precision if i == 0 else 0.0, 0.0, 0.0
            for c in range(size):
                own += carried[c, i] * system.uptake[j, c]
                level += system.fade[j, c, i] * step[j + 1, c]
                slope += system.fade[j, c, i] * ramp[j + 1, c]
                total = precision if i == 0 and c == 0 else 0.0
                for k in range(size):
                    total += system.fade[j, k, i] * carried[k, c]
                energy[i, c] = total
            spike[j, i], step[j, i], ramp[j, i] = own, own + level, slope + gap * level
    for a in range(len(echo)):
        j, kind = candidates.right_start[a], candidates.kind[a]
        for i in range(size):
            if kind == KNOT:
                echo[a, i] = ramp[j, i] + (positions[j] - candidates.position[a]) * step[j, i]
            else:
                echo[a, i] = step[j, i] if kind == JUMP else spike[j, i]
    return length
