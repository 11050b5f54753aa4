"""Exponential smoothing of a level and of an offset for each phase of a period:

    e_t = x_t − (level + offset[phase]),    level += α e_t,    offset[phase] += γ (1 − 0.8 α) e_t,

averaged by likelihood over a grid of α and γ, and over several versions of the series x.
"""

import math
from functools import lru_cache

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.forecast.constants import (
    FIRST_VALUES,
    LEVEL_GAINS,
    RECENCY_OFFSET,
    RECENCY_POWER,
    SEASON_GAINS,
    TEMPERING,
)
from knotwise.model.numerics.compiler import kernel, leaf

GAINS = np.array([(alpha, gamma) for gamma in SEASON_GAINS for alpha in LEVEL_GAINS]).T.copy()
"""α and γ, with a column for each filter."""
LEVEL_ONLY = GAINS[:, : len(LEVEL_GAINS)].copy()


VARIANCE, RECENT_VARIANCE, LEVEL, GAIN_SQUARED, OFFSETS = range(5)
"""What a filter ends with: its errors' variance, the same weighted by recency, its level, α², and from there on its
offsets, which average zero."""


@lru_cache(maxsize=32)
def recency_weights(n: int) -> Floats:
    """They sum to 1, and fall as a power of the age, so that they favour no length of memory."""
    weights = (np.arange(n - 1.0, -1, -1) + RECENCY_OFFSET) ** -RECENCY_POWER
    return np.asarray(weights / weights.sum())


@kernel
def average_filters(
    rows: Floats, positions: Floats, phases: Ints, gains: Floats, recency: Floats, least_variance: float
) -> tuple[Floats, Floats]:
    """The average of what the filters end with, and the weight that each row has in it."""
    n_phases, n_filters = 1, gains.shape[1]
    for phase in phases:
        n_phases = max(n_phases, phase + 1)
    ends, least = np.zeros((len(rows), OFFSETS + n_phases, n_filters)), math.inf
    for row in range(len(rows)):
        _run_filters(rows[row], positions, phases, gains, recency, ends[row])
        for k in range(n_filters):
            ends[row, VARIANCE, k] += least_variance
            ends[row, RECENT_VARIANCE, k] += least_variance
            least = min(least, ends[row, VARIANCE, k])

    average, shares, total = np.zeros(OFFSETS + n_phases), np.zeros(len(rows)), 0.0
    for row in range(len(rows)):
        for k in range(n_filters):
            weight = (ends[row, VARIANCE, k] / least) ** (-TEMPERING * len(positions) / 2)
            shares[row], total = shares[row] + weight, total + weight
            for i in range(len(average)):
                average[i] += weight * ends[row, i, k]
    for sums in (average, shares):
        for i in range(len(sums)):
            sums[i] /= total
    return average, shares


@leaf
def _run_filters(values: Floats, positions: Floats, phases: Ints, gains: Floats, recency: Floats, ends: Floats) -> None:
    """All of them side by side. `ends` starts as zero."""
    (n, n_filters), alpha, gamma = (len(values), gains.shape[1]), gains[0], gains[1]
    variance, recent, level = ends[VARIANCE], ends[RECENT_VARIANCE], ends[LEVEL]
    for k in range(n_filters):
        total, weights, weight = 0.0, 0.0, 1.0
        for j in range(min(n, FIRST_VALUES)):
            total, weights, weight = total + weight * values[j], weights + weight, weight * (1 - alpha[k])
        level[k], ends[GAIN_SQUARED, k] = total / weights, alpha[k] ** 2
    for j in range(n):
        value, weight, offset = values[j], recency[j], ends[OFFSETS + phases[j]]
        missed = max(positions[j] - positions[j - 1] - 1, 0.0) if j else 0.0
        for k in range(n_filters):
            unseen, error = missed * alpha[k] ** 2, value - level[k] - offset[k]  # The level wanders in a gap too.
            precision = 1 / (1 + unseen)
            gain, square = (alpha[k] + unseen) * precision, error * error * precision
            level[k] += gain * error
            offset[k] += gamma[k] * (1 - 0.8 * gain) * error
            variance[k], recent[k] = variance[k] + square, recent[k] + square * weight
    for k in range(n_filters):
        mean = 0.0
        for i in range(OFFSETS, len(ends)):
            mean += ends[i, k] / (len(ends) - OFFSETS)
        for i in range(OFFSETS, len(ends)):
            ends[i, k] -= mean
        variance[k], level[k] = variance[k] / (n - 1), level[k] + mean
