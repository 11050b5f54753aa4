"""Whiten a design under each error model and project it out of the candidates, all in time linear in the series.

Nothing here depends on the series' values, so series that share their times can share the result.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.marginal.gram import Gram, filtered_product, running_products
from knotwise.model.noise.filters import Filters, kalman_filters, whiten_column, whiten_transpose
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.transitions import transition_products
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import inlined, kernel
from knotwise.model.numerics.gram_schmidt import project_out
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER, Candidates
from knotwise.model.terms.design import NO_ANCHOR, Design

# A tie is a pseudo-observation of Σδ = 0, this many times as informative as the data are about any one δ.
_TIE_WEIGHT = 1e6


class Basis(NamedTuple):
    """The whitened design's QR factorisation. The first axis of each array is the error model."""

    rows: Floats
    """Q, shape (models, terms, n)."""
    triangle: Floats
    ahead: Floats
    """Each term's predicted state one step past the series, shape (models, terms, r)."""


class Whitened(NamedTuple):
    filters: Filters
    basis: Basis
    gram: Gram
    log_determinant: Floats
    """The log of |Σ|^(−1/2) |XᵀΣ⁻¹X|^(−1/2), where X is the free part of the design."""
    information: Floats
    """I of the size prior, shape (models, kinds)."""
    tie: Floats
    """The weight of the tie, or zero."""
    uncertainty: Floats
    """The covariance of the state at the last observation, shape (models, r, r)."""


def whiten_design(design: Design, candidates: Candidates, noise: NoiseModels, variances: Variances) -> Whitened:
    filters, _, uncertainty = kalman_filters(noise, variances, design.time_index)
    basis = _factorise(filters, design.columns)
    (n_models, size), count, terms = noise.ar_coefficients.shape, len(candidates.kind), len(design.columns)
    left, right = np.zeros((2, n_models, count, 2 * terms - design.n_free + design.tied))
    state, cumulant = np.empty((2, n_models, count, size))
    gram = Gram(
        np.empty((n_models, count)),
        np.empty((n_models, count)),
        left,
        right,
        state,
        cumulant,
        transition_products(filters),
    )
    _project(filters, basis.rows, candidates, design.positions, left, right)

    # The terms that are not free were projected out too, so what lies along them is added back.
    is_knot = candidates.kind == KNOT
    for extra, term in enumerate(range(design.n_free, terms), start=terms):
        anchored = 0.0 if design.anchor == NO_ANCHOR else basis.triangle[:, term, design.anchor, None] * is_knot
        right[:, :, extra] = right[:, :, term] - anchored
        left[:, :, extra] = -right[:, :, extra]
    _fill_diagonal(filters, candidates, design.positions, gram)
    information = np.repeat(1 / noise.wander[:, None], KINDS, axis=1)
    information[:, KNOT] = gram.diagonal[:, is_knot].max(axis=1, initial=0.0)
    tie = _TIE_WEIGHT * information[:, KNOT] * design.tied
    sizes = np.sqrt(np.einsum("mac,mac->ma", left, left) * np.einsum("mac,mac->ma", right, right))
    gram.tolerance[:] = 1e-11 * gram.diagonal + 1e-13 * sizes + 1e-14 * tie[:, None]
    if design.tied:
        right[:, :, -1] = np.sqrt(tie)[:, None] * is_knot
        left[:, :, -1] = -right[:, :, -1]
        gram.diagonal[:] += tie[:, None] * is_knot
    pivots = np.diagonal(basis.triangle, axis1=1, axis2=2)[:, : design.n_free]
    log_determinant = np.log(filters.inverse_sd).sum(axis=1) - np.log(pivots).sum(axis=1)
    return Whitened(filters, basis, gram, log_determinant, information, tie, uncertainty)


@kernel
def _factorise(filters: Filters, columns: Floats) -> Basis:
    (n_models, n, size), terms = filters.kalman_gain.shape, len(columns)
    basis = Basis(np.empty((n_models, terms, n)), np.zeros((n_models, terms, terms)), np.empty((n_models, terms, size)))
    carried, projections = np.empty((2, size)), np.empty(terms)
    for model in range(n_models):
        for term in range(terms):
            row = basis.rows[model, term]
            whiten_column(filters, model, columns[term], row, carried)
            projections[term] = length = math.sqrt(project_out(basis.rows[model, :term], row, projections))
            for j in range(n):
                row[j] *= 1 / length
            for earlier in range(term + 1):
                basis.triangle[model, earlier, term] = projections[earlier]
            for i in range(size):
                basis.ahead[model, term, i] = carried[n % 2, i]
    return basis


@kernel
def _project(
    filters: Filters, rows: Floats, candidates: Candidates, positions: Floats, left: Floats, right: Floats
) -> None:
    (n_models, n, size), count = filters.kalman_gain.shape, len(candidates.kind)
    vector, sums, both, carried = np.empty(n), np.empty((4, n)), np.empty((2, count)), np.empty((2, size))
    for model in range(n_models):
        for term in range(rows.shape[1]):
            whiten_transpose(filters, model, rows[model, term], vector, carried)
            running_products(candidates, positions, vector, sums, both)
            for a in range(count):
                left[model, a, term], right[model, a, term] = both[0, a], both[1, a]


@kernel
def _fill_diagonal(filters: Filters, candidates: Candidates, positions: Floats, gram: Gram) -> None:
    """And the states and smoothing cumulants that it takes."""
    n_models, n, size = filters.kalman_gain.shape
    work, squares, spikes = np.zeros((5, n + 1, size)), np.empty((2, size, size)), np.empty(n)
    for model in range(n_models):
        _fill_states(filters, model, candidates, positions, work[:2], gram.state[model])
        _fill_cumulants(filters, model, candidates, positions, work[2:], squares, spikes, gram.cumulant[model])
        for a in range(len(candidates.kind)):
            own = spikes[candidates.right_start[a]]
            if candidates.kind[a] != OUTLIER:
                own = filtered_product(gram, candidates, model, a, a)
            value = own
            for c in range(gram.left.shape[2]):
                value -= gram.left[model, a, c] * gram.right[model, a, c]
            # A candidate that the design already spans is left with rounding error alone.
            gram.diagonal[model, a] = value if value > 1e-11 * (1 + abs(own)) else 0.0


@inlined
def _fill_states(
    filters: Filters, model: int, candidates: Candidates, positions: Floats, work: Floats, state: Floats
) -> None:
    transition, kalman_gain = filters.transition[model], filters.kalman_gain[model]
    n, size = kalman_gain.shape
    constant, ramp = work[0], work[1]  # The states at j of the columns 1 and t_j − t.
    for j in range(n - 1):
        for i in range(size):
            level, slope = kalman_gain[j, i], 0.0
            for c in range(size):
                level += transition[j, i, c] * constant[j, c]
                slope += transition[j, i, c] * ramp[j, c]
            constant[j + 1, i], ramp[j + 1, i] = level, slope + (positions[j + 1] - positions[j]) * level
    for a in range(len(state)):
        j = candidates.right_start[a]
        for i in range(size):
            if candidates.kind[a] == KNOT:
                state[a, i] = ramp[j, i] + (candidates.position[a] - positions[j]) * constant[j, i]
            else:
                state[a, i] = -constant[j, i] if candidates.kind[a] == JUMP else kalman_gain[j, i]


@inlined
def _fill_cumulants(
    filters: Filters,
    model: int,
    candidates: Candidates,
    positions: Floats,
    work: Floats,
    squares: Floats,
    length: Floats,
    cumulant: Floats,
) -> None:
    """`length` gets the whitened squared length of a spike at each observation: its two columns alone overlap."""
    inverse_sd, transition = filters.inverse_sd[model], filters.transition[model]
    kalman_gain = filters.kalman_gain[model]
    n, size = kalman_gain.shape
    spike, step, ramp = work[0], work[1], work[2]  # The cumulants of those shapes, were they to start at j.
    cumulant_variance, carried = squares[0], squares[1]  # N_j = Σ Φᵀ e₀ e₀ᵀ Φ / F, and N_{j+1} L_j.
    for i in range(size):
        for k in range(size):
            cumulant_variance[i, k] = 0.0
    for j in range(n - 1, -1, -1):
        precision = inverse_sd[j] ** 2
        gap = positions[j + 1] - positions[j] if j + 1 < n else 0.0
        length[j] = precision
        for i in range(size):
            for k in range(size):
                total = 0.0
                for c in range(size):
                    total += cumulant_variance[i, c] * transition[j, c, k]
                carried[i, k] = total
                length[j] += kalman_gain[j, i] * cumulant_variance[i, k] * kalman_gain[j, k]
        for i in range(size):
            own, level, slope = -precision if i == 0 else 0.0, 0.0, 0.0
            for c in range(size):
                own += carried[c, i] * kalman_gain[j, c]
                level += transition[j, c, i] * step[j + 1, c]
                slope += transition[j, c, i] * ramp[j + 1, c]
                total = precision if i == 0 and c == 0 else 0.0
                for k in range(size):
                    total += transition[j, k, i] * carried[k, c]
                cumulant_variance[i, c] = total
            spike[j, i], step[j, i], ramp[j, i] = own, own + level, slope + gap * level
    for a in range(len(cumulant)):
        j, kind = candidates.right_start[a], candidates.kind[a]
        for i in range(size):
            if kind == KNOT:
                cumulant[a, i] = ramp[j, i] + (positions[j] - candidates.position[a]) * step[j, i]
            else:
                cumulant[a, i] = step[j, i] if kind == JUMP else spike[j, i]
