"""Doubt about the scale. All draws are on the likeliest one, and each scale's tails are bent towards the other's."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.posterior import Posterior

# Logs are trusted up to the highest value seen, or this many σ above the expected path if that is higher.
_TRUSTED_SIGMAS = 2.0
# On the plain scale, far rises are stretched by this share. Falls are left, so that no interval is narrowed.
_SKEW = 0.5


def bend_tails(posterior: Posterior, values: Floats, expected: Floats, sigma: float) -> Floats:
    """Keeps the order of `values`, shape (horizon, draws), and leaves `expected`, shape (horizon,), where it is."""
    scale, centre = posterior.scale, expected[:, None]
    if scale.is_log:
        # Above the ceiling the value follows the exponential's tangent, so it has a mean wherever its log has.
        ceiling = np.maximum(centre + _TRUSTED_SIGMAS * sigma, posterior.problem.series[posterior.scale_index].max())
        excess = np.maximum(values - ceiling, 0.0)
        return np.asarray(values - excess + np.log1p(scale.unit * excess) / scale.unit)
    if len(posterior.problem.series) == 1:  # Logs were never in question.
        return values
    rise, size = np.maximum(values - centre, 0.0), np.maximum(centre + scale.origin / scale.unit, sigma)
    return np.asarray(values + _SKEW * rise**2 / (size + rise))
