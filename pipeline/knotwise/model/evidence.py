"""Everything about one series that the score of a set of changes needs, for each error model and scale.

With the coefficients and σ integrated out, a set S with Gram matrix G, ridge Λ and products b has the evidence

    |Σ|^(−1/2) |XᵀΣ⁻¹X|^(−1/2) · |Λ|^(1/2) |G + Λ|^(−1/2) · (total − bᵀ(G + Λ)⁻¹b)^(−freedom/2),

where X is the design. The first two factors, and the scale's Jacobian, are `log_base`.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.candidates import Candidates
from knotwise.model.compiler import kernel
from knotwise.model.design import Design
from knotwise.model.gram import Gram, running_products
from knotwise.model.memory import unwhiten_row, whiten_row
from knotwise.model.scale import Scale
from knotwise.model.whitening import Whitened, take_out

# A sum of squares found by subtraction is good to about this share of what it was subtracted from.
_CANCELLATION = 1e-13
_MOST_RAISED = 100.0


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
    tie: Floats
    """This and the last are those of `Whitened`."""


class Regression(NamedTuple):
    """What draws need beyond the evidence. The first axis of each array is the error model."""

    triangle: Floats
    """R of the whitened design, shape (models, terms, terms)."""
    shares: Floats
    """Qᵀy, shape (models, scales, terms)."""
    terms_ahead: Floats
    series_ahead: Floats
    """The predicted states one step past the series, of each term and of each scale."""
    uncertainty: Floats
    """The covariance of the state at the last observation, shape (models, r, r)."""


def weigh(
    whitened: Whitened,
    design: Design,
    candidates: Candidates,
    log_prior: Floats,
    scales: list[Scale],
    series: Floats,
    freedom: int,
) -> tuple[Evidence, Regression]:
    """`series` has a row for each scale."""
    products, total, shares, ahead = _regress(whitened, candidates, design.positions, design.n_free, series)
    floor = np.maximum(_CANCELLATION * total, [series.shape[1] * scale.resolution**2 for scale in scales])
    log_jacobian = [-freedom * (scale.log_stretch - scales[0].log_stretch) for scale in scales]
    if total.size > 1:
        # Exact fits share a floor, so that the simplest of them wins, whatever it began from.
        stretch = np.exp(np.clip([2 * (scale.log_stretch - scales[0].log_stretch) for scale in scales], -600, 600))
        highest = floor.max(axis=0)
        floor[:] = np.minimum((highest * stretch).max() / stretch, _MOST_RAISED * highest)
    log_base = whitened.log_determinant[:, None] + log_jacobian
    return (
        Evidence(whitened.gram, products, total, floor, log_base, log_prior, whitened.information, whitened.tie),
        Regression(whitened.basis.triangle, shares, whitened.basis.ahead, ahead, whitened.uncertainty),
    )


@kernel
def _regress(
    whitened: Whitened, candidates: Candidates, positions: Floats, n_free: int, series: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    filters, (n_models, terms, n) = whitened.filters, whitened.basis.rows.shape
    n_scales, count, size = len(series), len(candidates.kind), filters.uptake.shape[2]
    products, total = np.empty((n_models, n_scales, count)), np.empty((n_models, n_scales))
    shares, ahead = np.empty((n_models, n_scales, terms)), np.empty((n_models, n_scales, size))
    residual, sums, both, carried = np.empty(n), np.empty((4, n)), np.empty((2, count)), np.empty((2, size))
    for model in range(n_models):
        for scale in range(n_scales):
            whiten_row(filters, model, series[scale], residual, carried)
            for i in range(size):
                ahead[model, scale, i] = carried[n % 2, i]
            total[model, scale] = take_out(whitened.basis.rows[model], residual, shares[model, scale])
            unwhiten_row(filters, model, residual, residual, carried)
            running_products(candidates, positions, residual, sums, both)
            for a in range(count):  # The two columns give the same product, and the shorter sum is the more precise.
                products[model, scale, a] = both[int(2 * candidates.right_start[a] > n), a]
            for term in range(n_free, terms):  # What lies along a term that is not free is still to be explained.
                share = shares[model, scale, term]
                total[model, scale] += share**2
                for a in range(count):
                    products[model, scale, a] += share * whitened.gram.right[model, a, terms + term - n_free]
    return products, total, shares, ahead
