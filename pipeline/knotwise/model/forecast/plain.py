"""The model's own predictive distribution: each draw's trend carried on, and errors that continue its residuals."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.compiler import kernel, leaf
from knotwise.model.curves import level_at
from knotwise.model.draws import Draws
from knotwise.model.errors.models import ErrorModels
from knotwise.model.stream import NormalTable, Stream, fill_normal


@kernel
def extend_trend(draws: Draws, positions: Floats, horizon: int, damping: float) -> Floats:
    """Shape (horizon, draws). Step h adds the last slope times `damping` to the power h."""
    slope = draws.slopes[len(draws.slopes) - 1]
    trend, start, fading, reach = np.empty((horizon, len(slope))), np.empty(len(slope)), 1.0, 0.0
    _last_levels(draws, positions, start)
    for h in range(horizon):
        fading *= damping
        row, reach = trend[h], reach + fading
        for d in range(len(row)):
            row[d] = start[d] + reach * slope[d]
    return trend


@leaf
def _last_levels(draws: Draws, positions: Floats, levels: Floats) -> None:
    for d in range(len(levels)):
        levels[d] = level_at(draws, positions, d, positions[len(positions) - 1])


@kernel
def continue_errors(
    draws: Draws, errors: ErrorModels, uncertainty: Floats, horizon: int, stream: Stream, table: NormalTable
) -> Floats:
    """Shape (horizon, draws)."""
    (size, count), model, sigma = draws.error_state.shape, draws.model, draws.sigma
    roots, state, noise = _square_roots(uncertainty), np.zeros((size + 1, count)), np.empty(count)
    # The doubt about the state at the last observation. Its first element was observed.
    for column in range(1, size):
        fill_normal(stream, table, noise)
        for i in range(column, size):
            for d in range(count):
                state[i, d] += roots[model[d], i, column] * sigma[d] * noise[d]
    feedback, loading, expected = np.empty((size, count)), np.empty((size, count)), draws.error_state
    for i in range(size):
        for d in range(count):
            feedback[i, d], loading[i, d] = errors.feedback[model[d], i], errors.loading[model[d], i] * sigma[d]
            state[i, d] = state[i + 1, d] + expected[i, d]
    paths = np.empty((horizon, count))
    for h in range(horizon):
        fill_normal(stream, table, noise)
        _step(state, feedback, loading, noise, paths[h])
    return paths


@leaf
def _step(state: Floats, feedback: Floats, loading: Floats, noise: Floats, errors: Floats) -> None:
    """Fill `errors` from the predicted state and fresh noise, and predict the next state."""
    now, load = state[0], loading[0]
    for d in range(len(noise)):
        errors[d] = now[d] + load[d] * noise[d]
    for i in range(len(feedback)):
        now, fed = state[i], feedback[i]
        for d in range(len(noise)):
            now[d] = fed[d] * errors[d]
        if i + 1 < len(feedback):
            later, load = state[i + 1], loading[i + 1]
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
