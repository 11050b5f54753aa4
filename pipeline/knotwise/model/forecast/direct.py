"""A direct multi-step forecast (Marcellino, Stock and Watson, 2006), for a long series.

What followed each observation, h steps on, is regressed on the gaps between moving averages of rising length, as in
Corsi's (2009) heterogeneous autoregression. So the series' own past says how long a move goes on and how much of it
is undone, which a noise model with two states and a fit one step ahead cannot tell.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from knotwise.arrays import Floats
from knotwise.model.draws.curves import mean_parts
from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.constants import DIRECT_MEMORIES, DIRECT_RIDGE, DIRECT_WEIGHT, FULL_CORRELATION
from knotwise.model.forecast.history import History
from knotwise.model.numerics.compiler import kernel

_RETENTIONS = np.exp(-1 / np.array(DIRECT_MEMORIES))
_WARM_UP, _MOST_OBSERVATIONS, _MOST_STEPS = 20, 3000, 200


def direct_pull(draws: Draws, history: History, variances: Floats, expected: Floats) -> Floats:
    """What the combination adds to the values that the model expects. Nothing where its residuals are independent."""
    positions, n = history.positions, len(history.positions)
    line, jumps, outliers = mean_parts(draws, positions)
    values = history.values - history.season[:n] - outliers - (jumps - jumps[-1])
    residuals = values - line - jumps[-1]
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals + 1e-300)
    if history.flat_end or not correlation > 0:
        return np.zeros(len(expected))
    span = positions[-1] - positions[0]
    drift, steps = (line[-1] - line[0]) / span, np.arange(1, len(expected) + 1)
    ahead = np.rint(steps * ((n - 1) / span)).clip(1).astype(np.int64)  # In observations, where there are gaps.
    within = np.count_nonzero(ahead <= min(n // 4, _MOST_STEPS))
    steady = values - drift * (positions - positions[-1])
    found = regress_ahead(steady[-_MOST_OBSERVATIONS:], variances[-_MOST_OBSERVATIONS:], ahead[within - 1])
    gaps = found[ahead[:within] - 1] + drift * steps[:within] - expected[:within]
    return np.asarray(DIRECT_WEIGHT * min(correlation / FULL_CORRELATION, 1.0) * gaps[steps.clip(max=within) - 1])


def regress_ahead(values: Floats, variances: Floats, horizon: int) -> Floats:
    """The next `horizon` values, by ridge regression with one round of Huber's weights."""
    averages, known = exponential_averages(values, _RETENTIONS), slice(_WARM_UP, len(values) - horizon)
    gaps, weights = averages[1:] - averages[:-1], 1 / variances[known]
    columns, changes = gaps[:, known], sliding_window_view(values[1:], horizon)[known] - averages[0, known, None]

    def solve(weights: Floats) -> Floats:
        gram = (columns * weights) @ columns.T
        ridge = np.diag(DIRECT_RIDGE * gram.diagonal() + 1e-300)
        return np.asarray(np.linalg.solve(gram + ridge, (columns * weights) @ changes))

    errors = changes - columns.T @ solve(weights)
    sizes = np.sqrt(np.einsum("ij,ij->i", errors, errors))
    usual = np.partition(sizes, len(sizes) // 2)[len(sizes) // 2] + 1e-12
    return np.asarray(averages[0, -1] + gaps[:, -1] @ solve(weights / np.maximum(sizes, usual)))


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
