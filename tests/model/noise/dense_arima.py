"""ARIMA errors from their dense covariance matrix: the slow twin of the filter and of all that is built on it."""

import numpy as np
from scipy.linalg import solve_triangular, toeplitz
from scipy.signal import lfilter


def covariance(ar, ma, d, time_index, terms=4000):
    """From the MA(∞) weights, summed d times from the first observation on."""
    steps = time_index - time_index[0]
    weights = lfilter(np.r_[1, ma], np.r_[1, -np.asarray(ar)], np.eye(1, terms + steps[-1])[0])
    matrix = toeplitz([weights[lag:] @ weights[: len(weights) - lag] for lag in range(steps[-1] + 1)])
    for _ in range(d):
        matrix = matrix.cumsum(axis=0).cumsum(axis=1)
    return matrix[np.ix_(steps, steps)]


def regress(matrix, design, y):
    """Generalised least squares: the coefficients, the RSS, log |Σ| and log |XᵀΣ⁻¹X|."""
    root = np.linalg.cholesky(matrix)
    x, z = solve_triangular(root, design.T, lower=True), solve_triangular(root, y, lower=True)
    coefficients = np.linalg.lstsq(x, z)[0]
    rss = np.sum((z - x @ coefficients) ** 2)
    return coefficients, rss, 2 * np.log(root.diagonal()).sum(), np.linalg.slogdet(x.T @ x)[1]


def simulate(ar, ma, d, length, rng):
    values = lfilter(np.r_[1, ma], np.r_[1, -np.asarray(ar)], rng.normal(size=length + 500))[500:]
    for _ in range(d):
        values = values.cumsum()
    return values


def random_lattice(length, gaps, rng):
    steps = rng.choice([1, 2, 5], size=length, p=[0.85, 0.1, 0.05]) if gaps else np.ones(length, dtype=np.int64)
    return steps.cumsum()
