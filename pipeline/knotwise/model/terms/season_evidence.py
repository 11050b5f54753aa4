"""Weigh the evidence for seasonal columns before the trend is known.

The trend and the noise are treated together, as whichever of a few ARIMA processes around a line fits best. No short
list fits every series, so each column's effect is also held against the residuals' power at the frequencies beside it.
A season is a peak there; bends, waves and bursts are not.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.noise.kalman import gains, state_space, whiten
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.gram_schmidt import orthonormalise, project_out
from knotwise.model.numerics.quantiles import ranked

# Rows of φ, d, θ₁, θ₂. The line's flat prior makes their likelihoods comparable across d.
_PROCESSES = np.array(
    [
        [0.0, 0, 0.0, 0.0],  # Independent noise
        [0.4, 0, 0.0, 0.0],
        [0.75, 0, 0.0, 0.0],
        [0.0, 1, -0.7, 0.0],  # A walk under noise
        [0.0, 1, -0.3, 0.0],
        [0.1, 1, 0.0, 0.0],
        [0.8, 1, -0.3, 0.0],  # A wandering slope
        [0.0, 2, 0.0, 0.0],
        [0.0, 2, -1.5, 0.6],  # A smooth curve under noise
    ]
)
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 3, 12
# The process's own word on a column's noise counts for this many neighbours.
_PROCESS_WEIGHT = 6
# The prior on a period: its columns share one of these ratios of signal to noise, and some have no signal.
_SIGNAL_TO_NOISE = (1.0, 3.0, 10.0, 30.0, 300.0, 1e4, 1e6)
_SILENT_SHARE = 0.2
# A volatility burst is where the residuals' variance, in a triangular window, is this many times its median.
_BANDWIDTH, _BURST = 8, 3.0
# Noise below this share of the series' range is rounding.
_RESOLUTION = 1e-7
# So is a residual sum of squares below this share of the explained one.
_EXACT = 1e-22
# Longer series are whitened afresh, a process at a time, as all of them would take much memory.
_LONGEST_KEPT = 5000


class Whitenings(NamedTuple):
    """The columns under some processes, which are the first axis of each array. Nothing depends on the values."""

    ar_coefficients: Floats
    inverse_sd: Floats
    gain: Floats
    """As `whiten` takes them."""
    basis: Floats
    triangle: Floats
    """The QR factorisation of the whitened columns."""
    log_determinant: Floats
    """The log of |Σ|^(1/2) |XᵀΣ⁻¹X|^(1/2)."""


class Fit(NamedTuple):
    """Of whitened values on whitened columns."""

    half_deviance: float
    basis: Floats
    triangle: Floats
    projections: Floats
    """Qᵀy."""
    residuals: Floats


class Candidates(NamedTuple):
    time_index: Ints
    columns: Floats
    """1, t, then the seasonal columns."""
    whitenings: Whitenings | None
    modulations: Floats
    """[neighbour, position]: slow cosines, which shift a column to the frequencies on either side of it."""
    neighbours: Bools
    """[seasonal column, neighbour]: its own period's, up to half way to the next harmonic."""

    @classmethod
    def build(cls, time_index: Ints, columns: Floats, time: Floats, cycles: Floats) -> Self:
        """`time` runs over (0, 1), and `cycles` counts the cycles of each seasonal column's period."""
        kinds = np.unique(cycles)
        owners, orders = np.repeat(kinds, _MOST_NEIGHBOURS), np.tile(np.arange(1, _MOST_NEIGHBOURS + 1), len(kinds))
        # Many cycles leave room to look further off, beyond the sidebands of a season whose size drifts.
        strides = np.maximum(owners // _MOST_NEIGHBOURS, 1)
        modulations = np.sqrt(2) * np.cos(np.pi * (orders * strides)[:, None] * time)
        neighbours = (owners == cycles[:, None]) & (orders <= np.maximum(owners, _FEWEST_NEIGHBOURS))
        whitenings = whiten_columns(_PROCESSES, time_index, columns) if len(time) <= _LONGEST_KEPT else None
        return cls(time_index, columns, whitenings, modulations, neighbours)


class Effects(NamedTuple):
    squares: Floats
    """Each seasonal column's t², given the columns before it."""
    degrees_of_freedom: Floats
    """The degrees of freedom of each."""
    fit: Fit

    def season(self, candidates: Candidates) -> Floats:
        """The fit of all the seasonal columns."""
        return np.asarray(np.linalg.solve(self.fit.triangle[2:, 2:], self.fit.projections[2:]) @ candidates.columns[2:])


def measure(candidates: Candidates, y: Floats) -> Effects:
    time_index, columns, whitenings, modulations, neighbours = candidates
    groups = [whitenings] if whitenings else (whiten_columns(each[None], time_index, columns) for each in _PROCESSES)
    fit = min((best_fit(group, time_index, y) for group in groups), key=lambda fit: fit.half_deviance)
    if (weights := _robust_weights(fit.residuals)) is not None:
        fit = _reweigh(fit, weights)
    squares, degrees_of_freedom = t_squares(fit, y, modulations, neighbours)
    return Effects(squares, degrees_of_freedom, fit)


@kernel
def _robust_weights(residuals: Floats) -> Floats | None:
    """Weights that bring volatility bursts down to the usual noise, or None if there are none."""
    n, largest = len(residuals), 0.0
    local = np.zeros(n)
    for j in range(n):
        for k in range(max(j - _BANDWIDTH + 1, 0), min(j + _BANDWIDTH, n)):
            local[j] += (1 - abs(k - j) / _BANDWIDTH) * residuals[k] ** 2
        largest = max(largest, local[j])
    usual = ranked(local, n // 2) + 0.01 * largest / n
    if not largest > _BURST * usual:
        return None
    for j in range(n):
        local[j] = math.sqrt(usual / max(local[j], usual))
    return local


def _reweigh(fit: Fit, weights: Floats) -> Fit:
    white = np.concatenate([fit.basis, (fit.projections @ fit.basis + fit.residuals)[None]]) * weights
    factor = np.zeros((len(white), len(white)))
    orthonormalise(white, factor, 0.0)
    triangle, projections = factor[:-1, :-1] @ fit.triangle, factor[:-1, -1].copy()
    return Fit(fit.half_deviance, white[:-1], triangle, projections, factor[-1, -1] * white[-1])


@kernel
def t_squares(fit: Fit, y: Floats, modulations: Floats, neighbours: Bools) -> tuple[Floats, Floats]:
    """The first two of `Effects`. A column's noise is the residuals' power beside it, or in all if that is more."""
    n, spare, rest, largest = len(y), len(y) - len(fit.basis), 0.0, 0.0
    for j in range(n):
        rest, largest = rest + fit.residuals[j] ** 2, max(largest, abs(y[j]))
    variance = rest / spare + (_RESOLUTION * largest) ** 2 + 1e-300
    squares, degrees_of_freedom = np.empty(len(neighbours)), np.empty(len(neighbours))
    for c in range(len(neighbours)):
        column, power, count = fit.basis[2 + c], _PROCESS_WEIGHT * variance, _PROCESS_WEIGHT
        for k in range(len(modulations)):
            if neighbours[c, k]:
                wave, product = modulations[k], 0.0
                for j in range(n):
                    product += column[j] * fit.residuals[j] * wave[j]
                power, count = power + product**2 * n / spare, count + 1
        squares[c] = fit.projections[2 + c] ** 2 / max(power / count, variance)
        degrees_of_freedom[c] = min(count, spare)
    return squares, degrees_of_freedom


@kernel
def log_bayes_factor(squares: Floats, degrees_of_freedom: Floats) -> float:
    """For a period's first k harmonics against none, averaged over their strength, and over k with weight 1 / k."""
    top, total, weights = -math.inf, 0.0, 0.0
    for ratio in _SIGNAL_TO_NOISE:
        log_factor = 0.0
        for c in range(len(squares)):
            widened = (degrees_of_freedom[c] + squares[c]) / (degrees_of_freedom[c] + squares[c] / (1 + ratio))
            factor = widened ** ((degrees_of_freedom[c] + 1) / 2) / math.sqrt(1 + ratio)
            log_factor += math.log(_SILENT_SHARE + (1 - _SILENT_SHARE) * factor)
            if c % 2 or c + 1 == len(squares):  # A harmonic is complete.
                if log_factor > top:
                    top, total = log_factor, total * math.exp(top - log_factor)
                weight = 1 / (c // 2 + 1)
                total, weights = total + weight * math.exp(log_factor - top), weights + weight
    return top + math.log(total / weights)


def whiten_columns(processes: Floats, time_index: Ints, columns: Floats) -> Whitenings:
    terms, parts = len(columns), []
    for ar, d, *ma in processes:
        ar_coefficients, ma_vector, covariance = state_space(np.array([ar]), np.array(ma), int(d), len(ma) + 1)
        inverse_sd, gain, _ = gains(ar_coefficients, ma_vector, covariance, time_index)
        basis, triangle = whiten(ar_coefficients, inverse_sd, gain, time_index, columns)[0], np.zeros((terms, terms))
        orthonormalise(basis, triangle, 0.0)
        parts.append((ar_coefficients, inverse_sd, gain, basis, triangle))
    ar_coefficients, inverse_sd, gain, basis, triangle = map(np.array, zip(*parts, strict=True))
    with np.errstate(divide="ignore"):
        log_determinant = np.log(triangle.diagonal(0, 1, 2)).sum(axis=1) - np.log(inverse_sd).sum(axis=1)
    return Whitenings(ar_coefficients, inverse_sd, gain, basis, triangle, log_determinant)


@kernel
def best_fit(whitenings: Whitenings, time_index: Ints, y: Floats) -> Fit:
    """Under the most probable of the processes."""
    ar_coefficients, inverse_sd, gain, basis, triangle, log_determinant = whitenings
    n_processes, terms, n = basis.shape
    best = Fit(math.inf, basis[0], triangle[0], y, y)
    for k in range(n_processes):
        residuals = whiten(ar_coefficients[k], inverse_sd[k], gain[k], time_index, y.reshape(1, n))[0][0]
        projections = np.empty(terms)
        rest, explained = project_out(basis[k], residuals, projections), 0.0
        for projection in projections:
            explained += projection * projection
        if rest <= _EXACT * explained:
            return Fit(-math.inf, basis[k], triangle[k], projections, np.zeros(n))
        half_deviance = (n - terms) / 2 * math.log(rest) + log_determinant[k]
        if k == 0 or half_deviance < best.half_deviance:
            best = Fit(half_deviance, basis[k], triangle[k], projections, residuals)
    return best
