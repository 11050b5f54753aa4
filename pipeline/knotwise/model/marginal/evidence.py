"""Everything about one series that the score of a set of changes needs, for each error model and scale.

With the coefficients and σ integrated out, a set S with Gram matrix G, ridge Λ and products b has the evidence

    |Σ|^(−1/2) |XᵀΣ⁻¹X|^(−1/2) · |Λ|^(1/2) |G + Λ|^(−1/2) · (null_rss − bᵀ(G + Λ)⁻¹b)^(−freedom/2),

where X is the design. The first two factors, and the transform's Jacobian, are `log_base`.
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.marginal.gram import Gram, running_products
from knotwise.model.marginal.whitening import Whitened
from knotwise.model.noise.filters import whiten_column, whiten_transpose
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.gram_schmidt import project_out
from knotwise.model.terms.candidates import Candidates
from knotwise.model.terms.design import Design
from knotwise.model.terms.transform import Transform

# A sum of squares found by subtraction is good to about this share of what it was subtracted from.
_CANCELLATION = 1e-13
_MOST_RAISED = 100.0


class Evidence(NamedTuple):
    """The first axis of each array is the error model."""

    gram: Gram
    cross_products: Floats
    """b, shape (models, scales, candidates)."""
    null_rss: Floats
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
    projections: Floats
    """Qᵀy, shape (models, scales, terms)."""
    terms_ahead: Floats
    series_ahead: Floats
    """The predicted states one step past the series, of each term and of each scale."""
    uncertainty: Floats
    """The covariance of the state at the last observation, shape (models, r, r)."""


def build_evidence(
    whitened: Whitened,
    design: Design,
    candidates: Candidates,
    log_prior: Floats,
    transforms: list[Transform],
    series: Floats,
    degrees_of_freedom: int,
) -> tuple[Evidence, Regression]:
    """`series` has a row for each scale."""
    cross_products, null_rss, projections, ahead = _regress(
        whitened, candidates, design.positions, design.n_free, series
    )
    floor = np.maximum(
        _CANCELLATION * null_rss, [series.shape[1] * transform.resolution**2 for transform in transforms]
    )
    log_jacobian = [
        -degrees_of_freedom * (transform.log_stretch - transforms[0].log_stretch) for transform in transforms
    ]
    if null_rss.size > 1:
        # Exact fits share a floor, so that the simplest of them wins, whatever it began from.
        stretch = np.exp(
            np.clip([2 * (transform.log_stretch - transforms[0].log_stretch) for transform in transforms], -600, 600)
        )
        highest = floor.max(axis=0)
        floor[:] = np.minimum((highest * stretch).max() / stretch, _MOST_RAISED * highest)
    log_base = whitened.log_determinant[:, None] + log_jacobian
    return (
        Evidence(
            whitened.gram, cross_products, null_rss, floor, log_base, log_prior, whitened.information, whitened.tie
        ),
        Regression(whitened.basis.triangle, projections, whitened.basis.ahead, ahead, whitened.uncertainty),
    )


@kernel
def _regress(
    whitened: Whitened, candidates: Candidates, positions: Floats, n_free: int, series: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    filters, (n_models, terms, n) = whitened.filters, whitened.basis.rows.shape
    n_transforms, count, size = len(series), len(candidates.kind), filters.kalman_gain.shape[2]
    cross_products, null_rss = np.empty((n_models, n_transforms, count)), np.empty((n_models, n_transforms))
    projections, ahead = np.empty((n_models, n_transforms, terms)), np.empty((n_models, n_transforms, size))
    residual, sums, both, carried = np.empty(n), np.empty((4, n)), np.empty((2, count)), np.empty((2, size))
    for model in range(n_models):
        for transform in range(n_transforms):
            whiten_column(filters, model, series[transform], residual, carried)
            for i in range(size):
                ahead[model, transform, i] = carried[n % 2, i]
            null_rss[model, transform] = project_out(
                whitened.basis.rows[model], residual, projections[model, transform]
            )
            whiten_transpose(filters, model, residual, residual, carried)
            running_products(candidates, positions, residual, sums, both)
            for a in range(count):  # The two columns give the same product, and the shorter sum is the more precise.
                cross_products[model, transform, a] = both[int(2 * candidates.right_start[a] > n), a]
            for term in range(n_free, terms):  # What lies along a term that is not free is still to be explained.
                projection = projections[model, transform, term]
                null_rss[model, transform] += projection**2
                for a in range(count):
                    cross_products[model, transform, a] += (
                        projection * whitened.gram.right[model, a, terms + term - n_free]
                    )
    return cross_products, null_rss, projections, ahead
