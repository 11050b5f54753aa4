"""Fit a wandering level by iteratively reweighted smoothing, with heavy tails and a changing noise size.

An outlier or a level shift gets extra variance at its own step, as in the mixture form of Student-t disturbances
(Durbin and Koopman, 2012). New ones are admitted only where they explain more than their neighbours of
either kind would, as in Chen and Liu (1993).
"""

from functools import cache

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.noise.comparison import log_likelihoods
from knotwise.model.noise.family import pilot_family
from knotwise.model.noise.filters import DIFFUSE, Filters, kalman_filters
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import kernel
from knotwise.model.pilot.smoother import Smoothed, smooth
from knotwise.model.pilot.volatility import estimate_volatility, noise_squares, phase_variances

OUTLIER, _SHIFT = 2.7, 4.0
"""In standard deviations, where the extra variance sets in."""
_SHIFT_RADIUS = 7
_FIRST_MODEL = 3
_EXACT = 1e-7
"""A standardised series with less noise than this has none to model."""


@cache
def _member(model: int) -> NoiseModels:
    return pilot_family().one(model)


class RobustLevel:
    def __init__(self, time_index: Ints, given: Variances, rounding: Floats) -> None:
        """`given` are the variances known beforehand. `rounding` is the variance that the data's precision adds."""
        n = len(time_index)
        self.time_index, self.given, self._rounding = time_index, given, rounding
        self.model, self.sigma = _FIRST_MODEL, 1.0
        self.least_variance = 0.0
        """Of σ², where the likelihood sets one."""
        self.least_sigma = 0.0
        """Where the data's precision does."""
        self.volatility: Floats | None = None
        self.phase_factors: Floats | None = None
        self._by_phase: Floats | None = None
        self.outliers, self.shifts, self.shifted = np.zeros(n), np.zeros(n), np.zeros(n)
        """Their extra variances, and the sum of the shifts so far."""
        self.shifts[0] = DIFFUSE

    @property
    def is_exact(self) -> bool:
        return self.sigma < _EXACT

    @property
    def n_shifts(self) -> int:
        return int(np.count_nonzero(self.shifts)) - 1

    @property
    def is_uneven(self) -> bool:
        return self.volatility is not None or self.phase_factors is not None

    def variances(self, outliers: bool = True) -> Variances:
        innovation, additive = scale_variances(self.given, self.volatility, self._by_phase)
        return Variances(innovation, additive + self.outliers if outliers else additive)

    def filters(self) -> Filters:
        return kalman_filters(_member(self.model), self.variances(), self.time_index, self.shifts).filters

    def choose_model(self, values: Floats) -> None:
        found = log_likelihoods(
            pilot_family(), self.variances(), self.time_index, values - self.shifted, self.least_variance
        )
        self.model = int(found.argmax())

    def smooth(self, values: Floats) -> Smoothed:
        return smooth(_member(self.model), self.variances(), self.shifts, self.time_index, values)

    def standardise(self, smoothed: Smoothed) -> Floats:
        """The deletion residuals, each over the standard deviation that it would have were it no outlier. Sets σ."""
        information = smoothed.outlier_information
        residuals = smoothed.outlier_score / np.sqrt(information * np.maximum(1 - information * self.outliers, 1e-12))
        rank = int(0.8 * len(residuals))
        usual = float(np.partition(np.abs(residuals), rank)[rank]) / 1.28
        self.sigma = max(usual, self.least_sigma) + 1e-300
        return np.asarray(residuals / self.sigma)

    def flag(self, smoothed: Smoothed, sigma: float, outliers: bool) -> None:
        self.outliers, self.shifts, self.shifted = extra_variances(
            smoothed, self.outliers, self.shifts, sigma, outliers
        )

    def update_volatility(self, residuals: Floats, informative: Bools) -> None:
        squares = self.sigma**2 * noise_squares(residuals)
        if self.volatility is not None:
            squares *= self.volatility
        squares += self._rounding / self.given.totals
        squares[~informative] = np.nan
        self.volatility = estimate_volatility(squares).variance

    def clear_phase_factors(self) -> None:
        self.phase_factors = self._by_phase = None

    def update_phase_factors(self, residuals: Floats, phases: Ints, period: int) -> None:
        squares = residuals**2 * (1.0 if self._by_phase is None else self._by_phase)
        self.phase_factors = phase_variances(squares, phases, period)
        self._by_phase = None if self.phase_factors is None else self.phase_factors[phases]


def scale_variances(given: Variances, volatility: Floats | float | None, by_phase: Floats | None) -> Variances:
    """A noisy phase, such as the weekend, adds noise of its own, and does not move the level more."""
    innovation, additive = given
    if by_phase is not None:
        quieter = np.minimum(by_phase, 1.0)
        innovation, additive = innovation * quieter, additive * by_phase + innovation * (by_phase - quieter)
    return (
        Variances(innovation, additive)
        if volatility is None
        else Variances(innovation * volatility, additive * volatility)
    )


@kernel
def extra_variances(
    smoothed: Smoothed, outliers: Floats, shifts: Floats, sigma: float, allow_outliers: bool
) -> tuple[Floats, Floats, Floats]:
    """The new ones of each kind, and the shifts' running sum. Each is its shock's squared size beyond the threshold."""
    n = len(outliers)
    squares, excess, new = np.zeros((2, n + 1)), np.zeros((2, n)), np.zeros((3, n))
    for kind in range(2):
        score, information = (
            (smoothed.shift_score, smoothed.shift_information)
            if kind
            else (smoothed.outlier_score, smoothed.outlier_information)
        )
        old, threshold = (shifts, _SHIFT) if kind else (outliers, OUTLIER)
        for j in range(kind, n):
            size, variance = score[j] / information[j] / sigma, max(1 / information[j] - old[j], 1e-12 * old[j])
            squares[kind, j] = 0.0 if old[j] else size * size / variance
            excess[kind, j] = min(max(size * size - threshold**2 * variance, 0.0), DIFFUSE * variance)
    for j in range(n):
        if excess[0, j] and allow_outliers:
            rival = max(squares[0, max(j - 1, 0)], squares[0, j + 1], 0.999 * squares[1, j], 0.999 * squares[1, j + 1])
            new[0, j] = excess[0, j] * (outliers[j] > 0 or squares[0, j] >= rival)
        if excess[1, j]:
            rival = 1.001 * max(squares[0, j - 1], squares[0, j]) * allow_outliers
            for k in range(max(j - _SHIFT_RADIUS, 0), min(j + _SHIFT_RADIUS + 1, n)):
                rival = max(rival, squares[1, k])
            new[1, j] = excess[1, j] * (shifts[j] > 0 or squares[1, j] >= rival)
        if j:
            new[2, j] = new[2, j - 1] + (new[1, j] > 0) * smoothed.shift_score[j] / smoothed.shift_information[j]
    new[1, 0] = DIFFUSE
    return new[0], new[1], new[2]
