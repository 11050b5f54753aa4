"""A season whose shape drifts: smooth each phase's residuals from cycle to cycle, as STL does (Cleveland et al., 1990).

The smoother is exponential, and its rate is chosen by leave-one-out cross-validation. Each observation gets the
estimate that leaves it out, so the drift takes nothing from the noise, or from a change that is just beginning.
"""

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.numerics.compiler import kernel

_RETENTIONS = np.array([0.5, 0.7, 0.85, 0.93, 0.98])
"""The weight that a cycle keeps, relative to the next nearer one."""
_LEAST_CYCLES, _LEAST_LOG_LIKELIHOOD = 4, 6.0
_MOST_SURPRISE = 3.0


def seasonal_drift(residuals: Floats, weights: Floats, steps: Ints, period: int) -> Floats | None:
    """At each of `steps`, which run on past the residuals into the future. None unless it predicts them better."""
    n, places = len(residuals), steps - steps[0]
    cycles = int(places[n - 1]) // period + 1
    if cycles < _LEAST_CYCLES or cycles * period > 4 * n or places.min() < 0:
        return None
    values, known = np.zeros((2, cycles * period))
    values[places[:n]], known[places[:n]] = residuals, weights
    values = _without_level(values, known, period)
    sizes = np.abs(values) * np.sqrt(known)
    limit = _MOST_SURPRISE * np.partition(sizes[places[:n]], int(0.8 * n))[int(0.8 * n)] / 1.28 + 1e-300
    known *= limit / np.maximum(sizes, limit)

    estimates = smooth_cycles(values.reshape(cycles, period), known.reshape(cycles, period), _RETENTIONS)
    past = estimates[:, :-1].reshape(len(estimates), -1)
    squares, products = past**2 @ known + 1e-300, past @ (known * values)
    shares = np.clip(products / squares, 0.0, 1.0)  # The estimates hold noise too, so they predict better when shrunk.
    explained = shares * (2 * products - shares * squares) / (known @ values**2 + 1e-300)
    best = int(explained.argmax())
    if -0.25 * n * np.log1p(-min(explained[best], 0.999)) < _LEAST_LOG_LIKELIHOOD:  # Each pair counts twice.
        return None
    drift = shares[best] * estimates[best]
    future = drift[-1] - drift[-1].mean()
    past = _without_level(drift[:-1].ravel(), np.ones(cycles * period), period)
    return np.concatenate([past[places[:n]], future[places[n:] % period]])


def _without_level(values: Floats, weights: Floats, period: int) -> Floats:
    """Less the weighted moving average over one period. It is centred, but for half a period at each end."""
    sums = np.zeros((2, len(values) + 1))
    np.cumsum([values * weights, weights], axis=1, out=sums[:, 1:])
    totals = sums[:, period:] - sums[:, :-period]
    starts = np.clip(np.arange(len(values)) - np.array([[period // 2], [(period - 1) // 2]]), 0, len(values) - period)
    means = totals[0] / np.maximum(totals[1], 1e-12 * sums[1, -1])
    return np.asarray(values - means[starts].sum(axis=0) / 2)


@kernel
def smooth_cycles(values: Floats, weights: Floats, retentions: Floats) -> Floats:
    """Shape (retentions, cycles + 1, phases): each cycle's weighted mean of all the others, then that for the next."""
    cycles, period = values.shape
    out, before, sums = (
        np.zeros((len(retentions), cycles + 1, period)),
        np.empty((2, cycles, period)),
        np.empty((2, period)),
    )
    for r, kept in enumerate(retentions):
        for p in range(period):
            sums[0, p] = sums[1, p] = 0.0
        for c in range(cycles):
            for p in range(period):
                before[0, c, p], before[1, c, p] = sums[0, p], sums[1, p]
                if weights[c, p] or c + 1 < cycles:
                    sums[0, p], sums[1, p] = (
                        kept * sums[0, p] + weights[c, p] * values[c, p],
                        kept * sums[1, p] + weights[c, p],
                    )
        for p in range(period):
            out[r, cycles, p] = sums[0, p] / (sums[1, p] + 1e-300)
            sums[0, p] = sums[1, p] = 0.0
        for c in range(cycles - 1, -1, -1):
            for p in range(period):
                out[r, c, p] = (before[0, c, p] + sums[0, p]) / (before[1, c, p] + sums[1, p] + 1e-300)
                sums[0, p], sums[1, p] = (
                    kept * sums[0, p] + weights[c, p] * values[c, p],
                    kept * sums[1, p] + weights[c, p],
                )
    return out
