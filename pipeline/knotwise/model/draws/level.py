"""Draws of the underlying level: the line and its jumps, plus the persistent part of the noise.

Given a draw's line, that part is drawn by the simulation smoother of Durbin and Koopman (2002): simulate the noise,
and correct the simulation by the smoothed difference between the residuals and it.
"""

import math
from functools import cache

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.draws.curves import trend_curves
from knotwise.model.draws.draws import Draws
from knotwise.model.noise.filters import DIFFUSE, Filtering, kalman_filters
from knotwise.model.noise.models import NoiseModels
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import inlined, leaf
from knotwise.model.numerics.random_numbers import Rng
from knotwise.model.terms.candidates import OUTLIER

_USUAL_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 200, 100, 2e7
_SPARE_NORMALS, _STRIDE = 1 << 14, 6271


def thin(draws: Draws, length: int) -> Draws:
    """Enough to summarise a curve of this length, taken evenly and in antithetic pairs."""
    count = len(draws.sigma)
    pairs = int(min(max(_USUAL_DRAWS, count // 5), max(_MOST_CELLS / length, _FEWEST_DRAWS))) // 2
    if 2 * pairs >= count:
        return draws
    chosen = (2 * ((np.arange(pairs) + 0.5) * (count // 2 / pairs)).astype(np.int64)[:, None] + (0, 1)).ravel()
    return Draws._make(field.take(chosen, axis=-1) for field in draws)


def draw_levels(
    draws: Draws,
    values: Floats,
    columns: Floats,
    steps: tuple[Floats, Ints],
    noise: NoiseModels,
    variances: Variances,
    rng: Rng,
) -> Floats:
    """Shape (observations, draws). `columns` are those of `Draws.season`; `steps` the positions and the time index.

    The noise's state must have two elements.
    """
    (positions, time_index), count = steps, len(draws.sigma)
    levels = trend_curves(draws, positions)
    starts = np.searchsorted(draws.model, np.arange(len(noise.order) + 1))
    used = np.flatnonzero((starts[1:] > starts[:-1]) & noise.persistent.any(axis=1))
    if not len(used):
        return levels
    rest = columns.T @ draws.season if len(columns) else np.zeros(levels.shape)
    slot, draw = np.nonzero(draws.shock_kind == OUTLIER)
    rest[draws.shock_at[slot, draw], draw] += draws.shock_size[slot, draw]

    # Differenced noise starts from any level, whichever one the draw's intercept was given.
    noise, shifts = noise.take(used), np.zeros(len(values))
    shifts[0] = DIFFUSE
    filtering = kalman_filters(noise, variances, time_index, shifts)
    runs, scratch = np.column_stack([starts[used], starts[used + 1]]), np.empty((4, count))
    cursor = (rng % _SPARE_NORMALS).astype(np.int64)
    series = values, time_index, variances
    _add_persistent(noise, filtering, series, runs, draws.sigma, _normals(count), cursor, scratch, rest, levels)
    return levels


@cache
def _normals(count: int) -> Floats:
    """In antithetic pairs. A step reads its values from a place of its own, which costs far less than making them."""
    normals = np.random.RandomState(0).standard_normal(_SPARE_NORMALS + count)  # NumPy never changes this generator.
    return np.column_stack([normals, -normals]).ravel() / math.sqrt(np.mean(normals**2))


@inlined
def _next_place(start: int, cursor: Ints) -> int:
    """The stride is prime, so no place comes twice before all have come."""
    cursor[0] = (cursor[0] + _STRIDE) % _SPARE_NORMALS
    return int(start + 2 * cursor[0])


@leaf
def _add_persistent(
    noise: NoiseModels,
    filtering: Filtering,
    series: tuple[Floats, Ints, Variances],
    runs: Ints,
    sigmas: Floats,
    normals: Floats,
    cursor: Ints,
    scratch: Floats,
    rest: Floats,
    levels: Floats,
) -> None:
    """Each model has a run of draws. `rest` holds their seasons and outliers, and is overwritten."""
    (values, time_index, variances), (inverse_sd, transition, gain) = series, filtering.filters
    for m in range(len(runs)):
        start, stop = runs[m, 0], runs[m, 1]
        sigma, x0, x1, s0, s1 = sigmas[start:stop], scratch[0], scratch[1], scratch[2], scratch[3]
        a0, a1 = noise.ar_coefficients[m, 0], noise.ar_coefficients[m, 1]
        c0, c1 = noise.persistent[m, 0], noise.persistent[m, 1]
        for d in range(len(sigma)):
            x0[d] = x1[d] = s0[d] = s1[d] = 0.0
        for j in range(len(values)):
            r00, r01 = noise.loading[m, 0, 0], noise.loading[m, 0, 1]
            r10, r11 = noise.loading[m, 1, 0], noise.loading[m, 1, 1]
            if j == 0:
                r00 = math.sqrt(noise.covariance[m, 0, 0])
                r01, r10 = 0.0, noise.covariance[m, 1, 0] / r00
                r11 = math.sqrt(max(noise.covariance[m, 1, 1] - r10 * r10, 0.0))
            size = math.sqrt(variances.innovation[j])
            for _ in range(time_index[j] - time_index[j - 1] if j else 1):
                first, second = normals[_next_place(start, cursor) :], normals[_next_place(start, cursor) :]
                for d in range(len(sigma)):
                    u, v, now = size * sigma[d] * first[d], size * sigma[d] * second[d], x0[d]
                    x0[d], x1[d] = a0 * now + x1[d] + r00 * u + r01 * v, a1 * now + r10 * u + r11 * v
            level, other, own = levels[j, start:stop], rest[j, start:stop], normals[_next_place(start, cursor) :]
            l00, l01 = transition[m, j, 0, 0], transition[m, j, 0, 1]
            l10, l11 = transition[m, j, 1, 0], transition[m, j, 1, 1]
            k0, k1 = gain[m, j, 0], gain[m, j, 1]
            size = math.sqrt(variances.additive[j] + noise.nugget[m] * variances.innovation[j])
            precision = inverse_sd[m, j] ** 2
            value = values[j]
            for d in range(len(sigma)):
                gap, p0, p1 = value - level[d] - other[d] - x0[d] - size * sigma[d] * own[d], s0[d], s1[d]
                other[d] = (gap - p0) * precision
                level[d] += c0 * (x0[d] + p0) + c1 * (x1[d] + p1)
                s0[d], s1[d] = l00 * p0 + l01 * p1 + k0 * gap, l10 * p0 + l11 * p1 + k1 * gap
        for d in range(len(sigma)):
            s0[d] = s1[d] = 0.0
        for j in range(len(values) - 1, -1, -1):  # s now holds the smoothing cumulant r.
            level, other = levels[j, start:stop], rest[j, start:stop]
            l00, l01 = transition[m, j, 0, 0], transition[m, j, 0, 1]
            l10, l11 = transition[m, j, 1, 0], transition[m, j, 1, 1]
            k0, k1 = filtering.persistent_covariance[m, j, 0], filtering.persistent_covariance[m, j, 1]
            for d in range(len(sigma)):
                p0, p1 = other[d] + l00 * s0[d] + l10 * s1[d], l01 * s0[d] + l11 * s1[d]
                s0[d], s1[d] = p0, p1
                level[d] += k0 * p0 + k1 * p1
