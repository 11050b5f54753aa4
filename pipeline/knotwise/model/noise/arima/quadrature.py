"""Replace the integral over the ARMA parameters with a weighted sum over a few points.

The prior is uniform on (−1, 1) for each partial autocorrelation of the AR polynomial, and likewise of the MA
polynomial, so it covers exactly the stationary and invertible models. The points crowd where the marginal likelihood of
some given design is high, but a share of them is spread more widely, for the designs that were not given.
"""

from collections.abc import Sequence

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.arima.descent import descend
from knotwise.model.noise.arima.deviance import Order, Regression, deviances, orthonormal_basis, polynomials
from knotwise.model.noise.arima.importance import Component, adapt, normalised, thin
from knotwise.model.noise.arima.likelihood import starting_points

_GRID_POINTS = 64
_GRID_ROUNDS = 3
# A third of the grid is even, and a third follows each of these powers of the likelihood: its peak and its tails.
_GRID_POWERS = (1 / 3, 1 / 30)
# Beyond one parameter, this share of the points follows this power of the likelihood, and the rest the posterior.
_DEFENSIVE_SHARE, _DEFENSIVE_POWER = 0.3, 0.3
_MAX_MODES = 4
_NEGLIGIBLE_DEVIANCE = 16
_DIFFERENCE = 1e-3


def quadrature(
    order: Order, time_index: Ints, designs: Sequence[Floats], y: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """AR coefficients [m, p], MA coefficients [m, q] and log weights [m], which include the prior's density.

    Σ exp(log weight) × f(point) approximates the prior mean of f, for f the marginal likelihood of y under flat priors
    on log σ and on the coefficients of one of `designs`, or of a design like them.
    """
    size = order.p + order.q
    if size == 0:
        return np.empty((1, 0)), np.empty((1, 0)), np.zeros(1)
    bases = [orthonormal_basis(order.d, time_index, design, y) for design in designs]
    # An exact fit says nothing about the errors.
    regressions = [
        Regression(time_index, basis.columns, len(basis.columns) - 1, order.p, order.d, True)
        for basis in bases
        if basis.triangle[-1, -1] > 0
    ]
    points, log_weights = _grid(regressions) if size == 1 else _sample(regressions, order, rng)
    ar, ma = zip(*(polynomials(point, order.p, True) for point in points), strict=True)
    return np.array(ar), np.array(ma), log_weights


def _log_likelihoods(regressions: list[Regression], points: Floats) -> Floats:
    """[design, point], up to a constant for each design."""
    if not regressions:
        return np.zeros((1, len(points)))
    return -0.5 * np.array([deviances(regression, points) for regression in regressions]) - _log_prior(points)


def _log_prior(points: Floats) -> Floats:
    return np.asarray((np.log(2) - 2 * np.logaddexp(points, -points)).sum(axis=1))


def _grid(regressions: list[Regression]) -> tuple[Floats, Floats]:
    """A midpoint rule in the arcsine of the parameter, where the likelihood is equally wide up to the unit root."""
    levels = np.linspace(0, 1, _GRID_POINTS + 1)
    edges = np.pi * (levels - 0.5)
    for _ in range(_GRID_ROUNDS):
        log_likelihoods = _log_likelihoods(regressions, _midpoints(edges))
        log_widths = np.log(np.diff(edges))
        shares = np.mean([normalised(power * log_likelihoods + log_widths) for power in _GRID_POWERS], axis=(0, 1))
        shares = (2 * shares + np.diff(edges) / np.pi) / 3
        edges = np.interp(levels, np.append(0, shares.cumsum()), edges)
    return _midpoints(edges), np.log(np.diff(np.sin(edges)) / 2)


def _midpoints(edges: Floats) -> Floats:
    return np.arctanh(np.sin((edges[1:] + edges[:-1]) / 2))[:, None]


def _sample(regressions: list[Regression], order: Order, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Adaptive importance sampling from the posterior's modes, thinned to a number that the caller can afford."""
    size = order.p + order.q
    count = min(48 + 32 * size, 200)
    modes: list[Component] = []
    for regression in regressions:
        # The designs are alike, so after the first it is enough to follow the modes that are known.
        known = [mode.centre.copy() for mode in modes[:_MAX_MODES]]
        modes += _modes(regression, [np.zeros(size), *known] if known else starting_points(order, bayesian=True))
    points, log_weights, log_likelihoods = adapt(
        lambda points: _log_likelihoods(regressions, points), _log_prior, modes, size, 3 * count, rng
    )
    posterior = normalised(log_weights + log_likelihoods).mean(axis=0)
    widened = normalised(log_weights + _DEFENSIVE_POWER * log_likelihoods).mean(axis=0)
    chosen, inclusion = thin(points, posterior + _DEFENSIVE_SHARE * (widened - posterior), count, rng)
    return points[chosen], log_weights[chosen] - np.log(inclusion)


def _modes(regression: Regression, starts: list[Floats]) -> list[Component]:
    """A normal approximation at each distinct mode that matters."""
    found = sorted(((descend(regression, point, 1e-3), point) for point in starts), key=lambda mode: mode[0])
    modes: list[Component] = []
    for value, point in found:
        if not value < found[0][0] + _NEGLIGIBLE_DEVIANCE or len(modes) == _MAX_MODES:
            break
        if all((point - mode.centre) @ np.linalg.solve(mode.scale, point - mode.centre) > 1 for mode in modes):
            modes.append(Component(point, _laplace_covariance(regression, point)))
    return modes


def _laplace_covariance(regression: Regression, mode: Floats) -> Floats:
    """From second differences of the deviance, and no wider than the prior."""
    size = len(mode)
    steps = _DIFFERENCE * np.eye(size)
    sums, differences = (steps[:, None] + steps).reshape(-1, size), (steps[:, None] - steps).reshape(-1, size)
    values = deviances(regression, mode + np.vstack([sums, -sums, differences, -differences])).reshape(4, size, size)
    if not np.isfinite(values).all():
        return np.eye(size) / len(regression.time_index)
    precisions, axes = np.linalg.eigh((values[0] + values[1] - values[2] - values[3]) / (8 * _DIFFERENCE**2))
    return np.asarray((axes / precisions.clip(1, 1e9)) @ axes.T)
