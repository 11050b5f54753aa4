"""The model from explicit columns and covariance matrices, by least squares: the slow twin of the kernels."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import helmert, solve_triangular

from tests.model.noise import dense_arima


class Trend(NamedTuple):
    """The terms of one regression. Every change is given as a position."""

    knots: tuple = ()
    jumps: tuple = ()
    outliers: tuple = ()
    fixed_knots: tuple = ()
    fixed_jumps: tuple = ()
    frequencies: tuple = ()
    flat_start: bool = False
    flat_end: bool = False


class Noise:
    """An ARIMA process plus errors of measurement, at the observations and at `horizon` steps after them."""

    def __init__(self, positions, ar=(), d=0, ma=(), horizon=0, nugget=0.0):
        time_index = np.cumsum([0, *(max(round(step), 1) for step in np.diff(positions)), *[1] * horizon])
        matrix, n = dense_arima.covariance(ar, ma, d, time_index), len(positions)
        matrix = matrix + nugget * np.eye(len(matrix))
        root = np.linalg.cholesky(matrix[:n, :n])
        self.d = d
        self.whitener = solve_triangular(root, np.eye(n), lower=True)
        self.log_determinant = 2 * np.log(root.diagonal()).sum()
        self.carry = matrix[n:, :n] @ self.whitener.T @ self.whitener
        self.fresh = matrix[n:, n:] - self.carry @ matrix[:n, n:]


def columns(trend, t, d=0):
    """The columns at the places t, and each one's role."""

    def hinge(knot):
        if trend.flat_end and not trend.flat_start:
            return -np.minimum(t - knot, 0)
        return np.maximum(t - knot, 0)

    fixed, bends = [hinge(knot) for knot in trend.fixed_knots], [hinge(knot) for knot in trend.knots]
    if trend.flat_start and trend.flat_end and fixed:
        fixed, bends = [each - fixed[0] for each in fixed[1:]], [each - fixed[0] for each in bends]
    elif trend.flat_start and trend.flat_end and bends:
        bends = list(helmert(len(bends)) @ bends)
    flat = trend.flat_start or trend.flat_end
    by_role = {
        "base": [np.ones(len(t)), *([] if flat else [t]), *fixed, *(t >= jump for jump in trend.fixed_jumps)],
        "drift": [t] if flat and d == 2 else [],
        "season": [np.cos(2 * np.pi * f * t) if f > 0 else np.sin(-2 * np.pi * f * t) for f in trend.frequencies],
        "knot": bends,
        "jump": [t >= jump for jump in trend.jumps],
        "outlier": [t == outlier for outlier in trend.outliers],
    }
    roles = np.array([role for role, group in by_role.items() for _ in group])
    return np.array([column for group in by_role.values() for column in group], dtype=float).T, roles


class Regression:
    """The posterior given every change's place. `precisions` is the prior's, over σ⁻², by role; the rest are flat."""

    def __init__(self, t, y, trend, noise=None, precisions=None):
        self.t, self.y, self.trend, self.noise = t, y, trend, noise or Noise(t)
        self.design, self.roles = columns(trend, t, self.noise.d)
        ridge = np.array([(precisions or {}).get(role, 0.0) for role in self.roles])
        stacked = np.vstack([self.noise.whitener @ self.design, np.diag(np.sqrt(ridge))])
        target = np.concatenate([self.noise.whitener @ y, np.zeros(len(ridge))])
        left, spread, right = np.linalg.svd(stacked, full_matrices=False)
        self.singular = spread[-1] < 1e-10 * spread[0]
        if self.singular:
            self.squares, self.log_evidence = np.inf, -np.inf
            return
        self.coefficients = right.T @ (left.T @ target / spread)
        self.inverse = right.T / spread**2 @ right
        self.squares = np.sum((target - stacked @ self.coefficients) ** 2)
        self.degrees_of_freedom = len(t) - np.sum(ridge == 0)
        self.log_evidence = (
            0.5
            * (
                np.log(ridge[ridge > 0]).sum()
                - self.noise.log_determinant
                - self.degrees_of_freedom * np.log(self.squares)
            )
            - np.log(spread).sum()
        )

    def curve(self):
        """The trend at the observations: its mean, and its covariance over σ²."""
        rows, offset = self.design * np.isin(self.roles, ["base", "knot", "jump"]), 0.0
        if self.noise.d:
            sloped = self.noise.d == 2 and "drift" not in self.roles
            line = np.vander(self.t, 1 + sloped)
            moved = line @ np.linalg.pinv(line)
            rows, offset = rows - moved @ (self.design * (self.roles != "drift")), moved @ self.y
        return offset + rows @ self.coefficients, rows @ self.inverse @ rows.T

    def forecast(self):
        """Likewise for the values at the noise's future steps."""
        ahead = columns(self.trend, self.t[-1] + 1 + np.arange(len(self.noise.fresh)), self.noise.d)[0]
        rows = ahead - self.noise.carry @ self.design
        return self.noise.carry @ self.y + rows @ self.coefficients, rows @ self.inverse @ rows.T + self.noise.fresh


def shares_below(bounds, fits, weights, quantity):
    """The probability that each element of a quantity lies below each row of bounds, in a mixture."""
    means, covariances = zip(*map(quantity, fits), strict=True)
    variances = [
        np.diag(each) * fit.squares / fit.degrees_of_freedom for each, fit in zip(covariances, fits, strict=True)
    ]
    return weights @ stats.t.cdf((bounds[:, None] - np.array(means)) / np.sqrt(variances), fits[0].degrees_of_freedom)


def knot_grid(t, margin=1, grid_step=1, min_segment=1, fixed_knots=()):
    places = np.round(np.arange(t[0] + margin, t[-1] - margin + 1e-6, grid_step), 9)
    clear = max(min_segment - 1e-6, 1e-6)
    return [c for c in places if t[0] < c < t[-1] and all(abs(c - fixed) >= clear for fixed in fixed_knots)]


def placements(grid, count, min_segment=1):
    return [knots for knots in itertools.combinations(grid, count) if all(np.diff(knots) >= min_segment - 1e-6)]


def normalised(log_weights):
    weights = np.exp(np.asarray(log_weights) - np.max(log_weights))
    return weights / weights.sum()
