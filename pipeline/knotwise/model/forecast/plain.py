"""The model's own predictive distribution: each draw's trend carried on, and errors that continue its residuals."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.curves import fill_levels
from knotwise.model.draws.draws import Draws
from knotwise.model.numerics.compiler import kernel, leaf
from knotwise.model.numerics.random_numbers import NormalTable, Rng, fill_normal


@kernel
def extend_trend(draws: Draws, positions: Floats, damping: float, correction: Floats) -> Floats:
    """Shape (horizon, draws). Step h adds the last slope times `damping` to the power h, and is then corrected."""
    slope, count = draws.slopes[len(draws.slopes) - 1], len(draws.sigma)
    trend, end, start = np.empty((len(correction), count)), np.empty(count), np.empty(count)
    for d in range(count):
        end[d] = positions[len(positions) - 1]
    fill_levels(draws, positions, end, start)
    fading, reach = 1.0, 0.0
    for h in range(len(correction)):
        fading *= damping
        row, reach, shift = trend[h], reach + fading, correction[h]
        for d in range(count):
            row[d] = start[d] + reach * slope[d] + shift
    return trend


@kernel
def continue_noise(
    systems: tuple[Floats, Floats, Floats],
    model: Ints,
    sigma: Floats,
    expected: Floats,
    horizon: int,
    rng: Rng,
    table: NormalTable,
) -> Floats:
    """Shape (horizon, draws), from each draw's error model, σ and expected state.

    `systems` has each model's AR coefficients, its MA vector, and the covariance of its state at the last observation.
    """
    (size, count), (all_ar, all_ma, uncertainty) = expected.shape, systems
    roots, state, noise = _square_roots(uncertainty), np.zeros((size + 1, count)), np.empty(count)
    # The doubt about the state at the last observation. Its first element was observed.
    for column in range(1, size):
        fill_normal(rng, table, noise)
        for i in range(column, size):
            for d in range(count):
                state[i, d] += roots[model[d], i, column] * sigma[d] * noise[d]
    ar_coefficients, ma_vector = np.empty((size, count)), np.empty((size, count))
    for i in range(size):
        for d in range(count):
            ar_coefficients[i, d], ma_vector[i, d] = all_ar[model[d], i], all_ma[model[d], i] * sigma[d]
        for d in range(count):
            state[i, d] = state[i + 1, d] + expected[i, d]
    paths = np.empty((horizon, count))
    for h in range(horizon):
        fill_normal(rng, table, noise)
        _step(state, ar_coefficients, ma_vector, noise, paths[h])
    return paths


@leaf
def _step(state: Floats, ar_coefficients: Floats, ma_vector: Floats, noise: Floats, errors: Floats) -> None:
    """Fill `errors` from the predicted state and fresh noise, and predict the next state."""
    now, load = state[0], ma_vector[0]
    for d in range(len(noise)):
        errors[d] = now[d] + load[d] * noise[d]
    for i in range(len(ar_coefficients)):
        now, fed = state[i], ar_coefficients[i]
        for d in range(len(noise)):
            now[d] = fed[d] * errors[d]
        if i + 1 < len(ar_coefficients):
            later, load = state[i + 1], ma_vector[i + 1]
            for d in range(len(noise)):
                now[d] += later[d] + load[d] * noise[d]


@kernel
def _square_roots(covariances: Floats) -> Floats:
    """Lower Cholesky factors of matrices that may be singular."""
    roots = np.zeros_like(covariances)
    for model in range(len(roots)):
        for i in range(roots.shape[1]):
            for k in range(i + 1):
                value = covariances[model, i, k]
                for c in range(k):
                    value -= roots[model, i, c] * roots[model, k, c]
                if k == i:
                    roots[model, i, i] = math.sqrt(value) if value > 1e-12 else 0.0
                elif roots[model, k, k] > 0:
                    roots[model, i, k] = value / roots[model, k, k]
    return roots
