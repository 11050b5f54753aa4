"""A direct multi-step forecast (Marcellino, Stock and Watson, 2006), which counts for more the longer the series is.

What followed each observation, h steps on, is regressed on the gaps between moving averages of rising length, as in
Corsi's (2009) heterogeneous autoregression. So the series' own past says how long a move goes on and how much of it
is undone, which a noise model with two states and a fit one step ahead cannot tell. Its errors say how far off such
forecasts have been.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from knotwise.arrays import Floats
from knotwise.model.draws.curves import mean_parts
from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.constants import (
    DIRECT_MEMORIES,
    DIRECT_RIDGE,
    DIRECT_WEIGHT,
    ERROR_MEMORY,
    FEWEST_ORIGINS,
    HALF_EXPERIENCE,
    IN_SAMPLE,
    SPREAD_WEIGHT,
)
from knotwise.model.forecast.history import History
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import kernel
from knotwise.model.numerics.medians import upper_median

_RETENTIONS = np.exp(-1 / np.array(DIRECT_MEMORIES))
_WARM_UP, _MOST_OBSERVATIONS, _MOST_STEPS = 20, 3000, 200


class Direct(NamedTuple):
    """For as many of the future steps as the series has enough past for."""

    values: Floats
    errors: Floats
    """Shape (steps, origins), at the size that errors have had of late."""
    experience: float
    """From 0 with no past origins, towards 1."""

    def pull(self, expected: Floats) -> Floats:
        """What the combination adds to the values that the model expects."""
        gaps = self.values - expected[: len(self.values)]
        return np.asarray(DIRECT_WEIGHT * self.experience * gaps[np.minimum(np.arange(len(expected)), len(gaps) - 1)])


def direct_forecast(draws: Draws, history: History, variances: Variances | None, horizon: int) -> Direct | None:
    positions, n = history.positions, len(history.positions)
    span, steps = positions[-1] - positions[0], np.arange(1, horizon + 1)
    ahead = np.rint(steps * ((n - 1) / span)).clip(1).astype(np.int64)  # In observations, where there are gaps.
    ahead = ahead[ahead <= min((n - _WARM_UP) // 4, _MOST_STEPS)]
    origins = min(n, _MOST_OBSERVATIONS) - _WARM_UP - FEWEST_ORIGINS
    if history.flat_end or not len(ahead) or origins <= 0:
        return None
    line, jumps, outliers = mean_parts(draws, positions)
    drift, late = (line[-1] - line[0]) / span, slice(-_MOST_OBSERVATIONS, None)
    course = history.season[:n] + drift * (positions - positions[-1])
    steady = history.values - course - outliers - (jumps - jumps[-1])
    weights = np.ones(n) if variances is None else 1 / variances.totals
    changes = regress_ahead(steady[late], weights[late], ahead[-1])
    bases, known = (steady + jumps - jumps[-1])[late], slice(_WARM_UP, len(changes) - ahead[-1])
    errors = sliding_window_view((history.observed - course)[late][1:], ahead[-1])[known] - bases[known, None]
    errors = (errors - changes[known])[:, ahead - 1]

    misses = np.abs(np.append(0.0, np.diff(steady[late]) - changes[:-1, 0]))
    sizes = exponential_averages(misses, np.exp([-1 / ERROR_MEMORY]))[0] + 1e-12 + 0.1 * misses.mean()
    return Direct(
        steady[-1] + changes[-1, ahead - 1] + drift * steps[: len(ahead)],
        errors.T * (IN_SAMPLE * sizes[-1] / sizes[known]),
        origins / (origins + HALF_EXPERIENCE),
    )


def blend_spread(paths: Floats, direct: Direct, future: Variances | None) -> None:
    """Average each step's quantiles about the median with those of the past errors. The paths keep their ranks."""
    (steps, origins), count, weight = direct.errors.shape, paths.shape[1], SPREAD_WEIGHT * direct.experience
    past = np.sort(direct.errors)[:, ((np.arange(count) + 0.5) * (origins / count)).astype(np.int64)]
    past -= past[:, count // 2, None]
    if future is not None:  # A noisy phase, or a holiday seldom seen.
        past *= np.sqrt(future.totals / np.median(future.totals))[:steps, None] ** 0.5
    cells = np.argsort(paths) + count * np.arange(len(paths))[:, None]
    ranked = paths.take(cells)
    moves = weight * (past - (ranked[:steps] - ranked[:steps, count // 2, None]))
    paths.put(cells, ranked + moves[np.minimum(np.arange(len(paths)), steps - 1)])


def regress_ahead(values: Floats, weights: Floats, horizon: int) -> Floats:
    """Shape (observations, horizon): the change expected after each, by ridge regression with Huber's weights."""
    averages, known = exponential_averages(values, _RETENTIONS), slice(_WARM_UP, len(values) - horizon)
    gaps, weights = averages[1:] - averages[:-1], weights[known]
    columns, changes = gaps[:, known], sliding_window_view(values[1:], horizon)[known] - averages[0, known, None]

    def solve(weights: Floats) -> Floats:
        gram = (columns * weights) @ columns.T
        ridge = np.diag(DIRECT_RIDGE * gram.diagonal() + 1e-300)
        return np.asarray(np.linalg.solve(gram + ridge, (columns * weights) @ changes))

    errors = changes - columns.T @ solve(weights)
    sizes = np.sqrt(np.einsum("ij,ij->i", errors, errors))
    usual = upper_median(sizes) + 1e-12
    return np.asarray((averages[0] - values)[:, None] + gaps.T @ solve(weights / np.maximum(sizes, usual)))


@kernel
def exponential_averages(values: Floats, retentions: Floats) -> Floats:
    """Shape (retentions, observations): of the values so far, weighted by a retention to the power of their age."""
    averages = np.empty((len(retentions), len(values)))
    for row in range(len(retentions)):
        total, weight = 0.0, 0.0
        for j in range(len(values)):
            total, weight = retentions[row] * total + values[j], retentions[row] * weight + 1
            averages[row, j] = total / weight
    return averages
