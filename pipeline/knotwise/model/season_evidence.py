"""Weigh the evidence for seasonal columns before the trend is known.

The trend and the noise are treated together, as whichever of a few ARIMA processes around a line fits best. No short
list fits every series, so each column's effect is also held against the residuals' power at the frequencies beside it.
A season is a peak there; bends, waves and bursts are not.
"""

from typing import NamedTuple, Self

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.compiler import kernel
from knotwise.model.errors.deviance import orthonormalise
from knotwise.model.errors.kalman import gains, state_space, whiten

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
_SIGNAL_TO_NOISE = np.array([1.0, 3, 10, 30, 300, 1e4, 1e6])[:, None]
_SILENT_SHARE = 0.2
# A storm is where the residuals' variance, over this window, is this many times its median.
_WINDOW = np.bartlett(17)
_STORM = 3.0
# Noise below this share of the series' range is rounding.
_RESOLUTION = 1e-7


class Candidates(NamedTuple):
    lattice: Ints
    columns: Floats
    """1, t, then the seasonal columns."""
    modulations: Floats
    """[position, neighbour]: slow cosines, which shift a column to the frequencies on either side of it."""
    neighbours: Bools
    """[seasonal column, neighbour]: its own period's, up to half way to the next harmonic."""

    @classmethod
    def build(cls, lattice: Ints, columns: Floats, time: Floats, cycles: Floats) -> Self:
        """`time` runs over (0, 1), and `cycles` counts the cycles of each seasonal column's period."""
        kinds = np.unique(cycles)
        owners, orders = np.repeat(kinds, _MOST_NEIGHBOURS), np.tile(np.arange(1, _MOST_NEIGHBOURS + 1), len(kinds))
        # Many cycles leave room to look further off, beyond the sidebands of a season whose size drifts.
        strides = np.maximum(owners // _MOST_NEIGHBOURS, 1)
        modulations = np.sqrt(2) * np.cos(np.pi * time[:, None] * orders * strides)
        neighbours = (owners == cycles[:, None]) & (orders <= np.maximum(owners, _FEWEST_NEIGHBOURS))
        return cls(lattice, columns, modulations, neighbours)


class Effects(NamedTuple):
    squares: Floats
    """Each seasonal column's t², given the columns before it."""
    freedom: Floats
    """The degrees of freedom of each."""
    season: Floats
    """The fit of all the seasonal columns."""


def measure(candidates: Candidates, y: Floats) -> Effects:
    lattice, columns, modulations, neighbours = candidates
    white, triangle = _whiten_best(_PROCESSES, lattice, np.concatenate([columns, y[None]]))
    if (weights := _calming_weights(white[-1])) is not None:
        white = (triangle.T @ white) * weights
        orthonormalise(white, triangle, 0.0)
    spare = len(y) - len(columns)
    residuals = triangle[-1, -1] * white[-1]
    variance = triangle[-1, -1] ** 2 / spare + (_RESOLUTION * np.abs(y).max()) ** 2 + 1e-300
    nearby = (np.square((white[2:-1] * residuals) @ modulations) * neighbours).sum(axis=1) * len(y) / spare
    freedom = _PROCESS_WEIGHT + neighbours.sum(axis=1)
    noise = np.maximum((_PROCESS_WEIGHT * variance + nearby) / freedom, variance)
    effects = triangle[2:-1, -1]
    season = np.linalg.solve(triangle[2:-1, 2:-1], effects) @ columns[2:]
    return Effects(effects**2 / noise, np.minimum(freedom, spare), season)


def _calming_weights(residuals: Floats) -> Floats | None:
    """Weights that bring stormy stretches down to the usual noise, or None if there are none."""
    reach = len(_WINDOW) // 2
    local = np.convolve(residuals**2, _WINDOW)[reach:-reach]
    usual = np.sort(local)[len(local) // 2] + 0.01 * local.max() / len(local)
    return np.sqrt(usual / np.maximum(local, usual)) if local.max() > _STORM * usual else None


def log_bayes_factor(effects: Effects, period: slice) -> float:
    """For a period's first k harmonics against none, averaged over their strength, and over k with weight 1 / k."""
    squares, freedom = effects.squares[period], effects.freedom[period]
    widening = 1 + _SIGNAL_TO_NOISE
    each = ((freedom + squares) / (freedom + squares / widening)) ** ((freedom + 1) / 2) / np.sqrt(widening)
    sizes = np.arange(2, len(squares) + 2, 2)
    leading = np.log(_SILENT_SHARE + (1 - _SILENT_SHARE) * each).cumsum(axis=1)[:, np.minimum(sizes, len(squares)) - 1]
    top, prior = leading.max(), 1 / sizes
    return float(top + np.log((np.exp(leading - top) @ prior).sum() / (len(leading) * prior.sum())))


@kernel
def _whiten_best(processes: Floats, lattice: Ints, columns: Floats) -> tuple[Floats, Floats]:
    """The whitened columns, orthonormal, and their triangular factor, under the most probable process for the last."""
    last = len(columns) - 1
    best, best_white, best_triangle = np.inf, columns, columns
    for k in range(len(processes)):
        ar, d, ma = processes[k, :1], int(processes[k, 1]), processes[k, 2:]
        feedback, loading, covariance = state_space(ar, ma, d, len(ma) + 1)
        inverse_sd, gain, _ = gains(feedback, loading, covariance, lattice)
        white, _ = whiten(feedback, inverse_sd, gain, lattice, columns)
        triangle = np.empty((last + 1, last + 1))
        orthonormalise(white, triangle, 0.0)
        half_deviance = (len(lattice) - last) * np.log(triangle[last, last])
        for i in range(len(lattice)):
            half_deviance -= np.log(inverse_sd[i])
        for c in range(last):
            half_deviance += np.log(triangle[c, c])
            for b in range(c + 1, last + 1):
                triangle[b, c] = 0.0
        if k == 0 or half_deviance < best:
            best, best_white, best_triangle = half_deviance, white, triangle
    return best_white, best_triangle
