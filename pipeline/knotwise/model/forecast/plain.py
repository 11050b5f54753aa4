"""The model's own predictive distribution: each draw's trend carried on, and errors that continue its residuals."""

import math

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.coefficients import Run
from knotwise.model.draws.curves import fill_levels
from knotwise.model.draws.draws import Draws
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import inlined, kernel, leaf
from knotwise.model.numerics.random_numbers import NormalTable, Rng, fill_normal


@kernel
def extend_trend(draws: Draws, positions: Floats, damping: float, correction: Floats) -> Floats:
    """Shape (horizon, draws). Step h adds the last slope times `damping` to the power h, and is then corrected."""
    slope, count = draws.slopes[len(draws.slopes) - 1], len(draws.sigma)
    trend, end, start = np.empty((len(correction), count)), np.empty(count), np.empty(count)
    for d in range(count):
        end[d] = positions[len(positions) - 1]
    fill_levels(draws, positions, end, start)
    fading, steps = 1.0, 0.0
    for h in range(len(correction)):
        fading *= damping
        row, steps, shift = trend[h], steps + fading, correction[h]
        for d in range(count):
            row[d] = start[d] + steps * slope[d] + shift
    return trend


def continue_noise(
    noise: NoiseModels, uncertainty: Floats, draws: Draws, future: Variances, rng: Rng, table: NormalTable
) -> tuple[Floats, Floats]:
    """The noise's paths, and the expected course of its persistent part: each of shape (horizon, draws).

    `uncertainty` is each model's covariance of the state at the last observation.
    """
    (size, count), horizon = draws.noise_state.shape, len(future.innovation)
    paths, persistent = np.empty((horizon, count)), np.zeros((horizon, count))
    starts = np.searchsorted(draws.model, np.arange(len(noise.order) + 1))
    states = np.zeros((2, size + 1, count))
    states[1, :size] = draws.noise_state
    scratch = states, np.empty((max(size, 3), count))
    _continue(noise, _square_roots(uncertainty), starts, draws.sigma, future, rng, table, scratch, paths, persistent)
    return paths, persistent


@leaf
def _continue(
    noise: NoiseModels,
    roots: Floats,
    starts: Ints,
    sigma: Floats,
    future: Variances,
    rng: Rng,
    table: NormalTable,
    scratch: tuple[Floats, Floats],
    paths: Floats,
    persistent: Floats,
) -> None:
    """A state is kept as its expectation and its deviation from that. `starts` has each model's first draw."""
    (states, normals), size = scratch, roots.shape[1]
    deviation, expected, has_nugget = states[0], states[1], False
    for m in range(len(roots)):
        has_nugget |= noise.nugget[m] > 0
    for k in range(size):
        fill_normal(rng, table, normals[0])
        for m in range(len(roots)):
            for i in range(k, size):
                for d in range(np.uint64(starts[m]), np.uint64(starts[m + 1])):
                    deviation[i, d] += roots[m, i, k] * normals[0, d]
    for h in range(len(paths)):
        for k in range(3 if future.additive[h] or has_nugget else 2):
            fill_normal(rng, table, normals[k])
        fresh = math.sqrt(future.innovation[h])
        for m in range(len(roots)):
            run = np.uint64(starts[m]), np.uint64(starts[m + 1])
            if run[0] == run[1]:
                continue
            _advance(noise.ar_coefficients[m], deviation, paths[h], run)
            if h:
                _advance(noise.ar_coefficients[m], expected, paths[h], run)
            for i in range(size):
                first, second = fresh * noise.loading[m, i, 0], fresh * noise.loading[m, i, 1]
                share = noise.persistent[m, i]
                for d in range(run[0], run[1]):
                    deviation[i, d] += first * normals[0, d] + second * normals[1, d]
                    persistent[h, d] += share * expected[i, d]
            own = math.sqrt(future.additive[h] + noise.nugget[m] * future.innovation[h])
            for d in range(run[0], run[1]):
                paths[h, d] = expected[0, d] + sigma[d] * (deviation[0, d] + (own * normals[2, d] if own else 0.0))


@inlined
def _advance(ar_coefficients: Floats, state: Floats, first: Floats, run: Run) -> None:
    """Multiply by the transition matrix. `state` has a last row of zeros, and `first` is scratch."""
    for d in range(run[0], run[1]):
        first[d] = state[0, d]
    for i in range(len(ar_coefficients)):
        for d in range(run[0], run[1]):
            state[i, d] = ar_coefficients[i] * first[d] + state[i + 1, d]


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
