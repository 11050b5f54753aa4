"""Everything about one series that the score of a set of changes needs, for each error model and scale.

With the coefficients and σ integrated out, a set S with Gram matrix G, ridge Λ and products b has the evidence

    |Σ|^(−1/2) |XᵀΣ⁻¹X|^(−1/2) · |Λ|^(1/2) |G + Λ|^(−1/2) · (total − bᵀ(G + Λ)⁻¹b)^(−freedom/2),

where X is the design. The first two factors, and the scale's Jacobian, are `log_base`.
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.candidates import KNOT, OUTLIER, Candidates
from knotwise.model.compiler import kernel, leaf
from knotwise.model.design import NO_ANCHOR, Design
from knotwise.model.errors.kalman import gains, whiten
from knotwise.model.errors.models import ErrorModels
from knotwise.model.gram import Gram, fill_echoes, fill_states, remembered, running_products, unwhiten
from knotwise.model.memory import Filter, Memory, linear_system, step_ahead, tabulate

# A sum of squares found by subtraction is good to about this share of what it was subtracted from.
_CANCELLATION = 1e-13
# A tie is a pseudo-observation of Σδ = 0, this many times as informative as the data are about any one δ.
_TIE_WEIGHT = 1e6


class Evidence(NamedTuple):
    """The first axis of each array is the error model."""

    gram: Gram
    products: Floats
    """b, shape (models, scales, candidates)."""
    total: Floats
    """The residual sum of squares with no change added, shape (models, scales) like the next two."""
    floor: Floats
    """The least residual sum of squares that is told from rounding error."""
    log_base: Floats
    log_prior: Floats
    information: Floats
    """The largest diagonal entry of a knot."""
    tie: Floats
    """The weight of the tie, or zero."""


class Regression(NamedTuple):
    """What draws need beyond the evidence. "Columns" are those of the design, then the series on each scale."""

    triangle: Floats
    """R of the whitened columns' QR factorisation, shape (models, terms, columns)."""
    ahead: Floats
    """Each column's predicted state one step past the series, shape (models, columns, r)."""
    uncertainty: Floats
    """The covariance of the state at the last observation, shape (models, r, r)."""


@kernel
def weigh(
    design: Design,
    candidates: Candidates,
    errors: ErrorModels,
    series: Floats,
    resolution: Floats,
    log_jacobian: Floats,
) -> tuple[Evidence, Regression]:
    """`series` has a row for each scale, and the last two arguments an element."""
    n_models, size = errors.feedback.shape
    (terms, n), n_scales, count = design.columns.shape, len(series), len(candidates.kind)
    columns = np.empty((terms + n_scales, n))
    for row in range(len(columns)):
        for j in range(n):
            columns[row, j] = design.columns[row, j] if row < terms else series[row - terms, j]

    width, levels = 2 * terms - design.n_free + design.tied, int(math.log2(n)) + 2
    tables = (n_models, levels, n + 1, size, size)
    gram = Gram(
        np.empty((n_models, count)),
        np.empty((n_models, count, width)),
        np.empty((n_models, count, width)),
        np.empty((n_models, count, size)),
        np.empty((n_models, count, size)),
        Memory(np.empty(tables), np.empty(tables), np.empty(n_models, np.int64)),
    )
    evidence = Evidence(
        gram,
        np.empty((n_models, n_scales, count)),
        np.empty((n_models, n_scales)),
        np.empty((n_models, n_scales)),
        np.empty((n_models, n_scales)),
        errors.log_weight,
        np.zeros(n_models),
        np.zeros(n_models),
    )
    regression = Regression(
        np.zeros((n_models, terms, len(columns))),
        np.empty((n_models, len(columns), size)),
        np.empty((n_models, size, size)),
    )
    for model in range(n_models):
        feedback, triangle = errors.feedback[model], regression.triangle[model]
        inverse_sd, gain, last = gains(feedback, errors.loading[model], errors.covariance[model], design.lattice)
        white, states = whiten(feedback, inverse_sd, gain, design.lattice, columns)
        for i in range(size):
            for k in range(size):
                regression.uncertainty[model, i, k] = last[i, k]
        for row in range(len(columns)):
            step_ahead(feedback, states[row])
            for i in range(size):
                regression.ahead[model, row, i] = states[row, i]

        _orthogonalise(white, triangle)
        log_base = _log_product(inverse_sd)
        for row in range(design.n_free):
            log_base -= math.log(triangle[row, row])
        for scale in range(n_scales):
            total = _dot(white[terms + scale], white[terms + scale])
            for row in range(design.n_free, terms):
                total += triangle[row, terms + scale] ** 2
            evidence.total[model, scale] = total
            evidence.floor[model, scale] = max(_CANCELLATION * total, n * resolution[scale] ** 2)
            evidence.log_base[model, scale] = log_base + log_jacobian[scale]

        system = linear_system(feedback, inverse_sd, gain, design.lattice)
        gram.memory.depth[model] = tabulate(system.fade, gram.memory.prefix[model], gram.memory.suffix[model])
        _project(evidence, design, candidates, system, white, triangle, model)
        _fill_diagonal(evidence, design, candidates, system, model)
    return evidence, regression


@leaf
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@leaf
def _log_product(factors: Floats) -> float:
    total, product = 0.0, 1.0
    for factor in factors:
        product *= factor
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@leaf
def _orthogonalise(white: Floats, triangle: Floats) -> None:
    """Modified Gram–Schmidt: the design's rows become orthonormal, and the series' rows their residuals."""
    for row in range(len(triangle)):
        basis = white[row]
        triangle[row, row] = length = math.sqrt(_dot(basis, basis))
        for j in range(len(basis)):
            basis[j] *= 1 / length
        for later in range(row + 1, len(white)):
            other = white[later]
            triangle[row, later] = share = _dot(basis, other)
            for j in range(len(basis)):
                other[j] -= share * basis[j]


@kernel
def _project(
    evidence: Evidence,
    design: Design,
    candidates: Candidates,
    system: Filter,
    white: Floats,
    triangle: Floats,
    model: int,
) -> None:
    """Fill the candidates' products with the orthonormal design and with the residuals."""
    left, right, products = evidence.gram.left[model], evidence.gram.right[model], evidence.products[model]
    terms, n, count = len(triangle), white.shape[1], len(candidates.kind)
    sums, both, carried = np.empty((4, n)), np.empty((2, count)), np.empty((2, system.uptake.shape[1]))
    for row in range(len(white)):
        unwhiten(system, white[row], carried)
        running_products(candidates, design.positions, white[row], sums, both)
        for a in range(count):
            if row < terms:
                left[a, row], right[a, row] = both[0, a], both[1, a]
            else:  # The two agree, and the shorter sum is the more precise.
                products[row - terms, a] = both[int(2 * candidates.right_start[a] > n), a]
    # The rows that are not free were projected out too, so what lies along them is added back.
    for row in range(design.n_free, terms):
        anchored = 0.0 if design.anchor == NO_ANCHOR else triangle[row, design.anchor]
        for a in range(count):
            along = right[a, row] - anchored * (candidates.kind[a] == KNOT)
            left[a, terms + row - design.n_free], right[a, terms + row - design.n_free] = -along, along
            for scale in range(len(products)):
                products[scale, a] += along * triangle[row, terms + scale]


@kernel
def _fill_diagonal(evidence: Evidence, design: Design, candidates: Candidates, system: Filter, model: int) -> None:
    gram = evidence.gram
    fill_states(system, candidates, design.positions, gram.state[model])
    spikes = fill_echoes(system, candidates, design.positions, gram.echo[model])
    width = gram.left.shape[2] - design.tied
    for a in range(len(candidates.kind)):
        kind = candidates.kind[a]
        value = spikes[candidates.right_start[a]] if kind == OUTLIER else remembered(gram, candidates, model, a, a)
        shared = 0.0
        for c in range(width):
            shared += gram.left[model, a, c] * gram.right[model, a, c]
        # A candidate that the design already spans is left with rounding error alone.
        gram.diagonal[model, a] = value - shared if value - shared > 1e-11 * (1 + abs(value)) else 0.0
        if kind == KNOT:
            evidence.information[model] = max(evidence.information[model], gram.diagonal[model, a])
    if design.tied:
        evidence.tie[model] = _TIE_WEIGHT * evidence.information[model]
        for a in range(len(candidates.kind)):
            weight = math.sqrt(evidence.tie[model]) * (candidates.kind[a] == KNOT)
            gram.left[model, a, width], gram.right[model, a, width] = -weight, weight
            gram.diagonal[model, a] += weight**2
