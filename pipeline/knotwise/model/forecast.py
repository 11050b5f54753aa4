"""Joint future paths: each draw's trend carried on, its season, and errors that continue from the last residuals."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.model import ForecastSettings
from knotwise.model.compiler import kernel
from knotwise.model.curves import level_at
from knotwise.model.draws import Draws
from knotwise.model.errors.models import ErrorModels
from knotwise.model.posterior import Posterior
from knotwise.model.season import seasonal_columns
from knotwise.model.stream import NormalTable, Stream, fill_normal, normal_table


class Paths(NamedTuple):
    """On the posterior's standardised scale, shape (horizon, draws)."""

    trend: Floats
    values: Floats
    has_mean: bool


def future_paths(posterior: Posterior, settings: ForecastSettings) -> Paths:
    draws, positions, problem = posterior.draws, posterior.series.positions, posterior.problem
    damping = 1.0 if settings.damping == "auto" else settings.damping
    trend = _extend(draws, positions, settings.horizon, damping)
    values = _errors(
        draws, problem.errors, problem.regression.uncertainty, len(trend), posterior.stream, normal_table()
    )
    values += trend
    if len(posterior.frequencies):
        ahead = positions[-1] + np.arange(1.0, settings.horizon + 1)
        values += seasonal_columns(posterior.frequencies, ahead).T @ draws.season
    return Paths(trend, values, has_mean=not posterior.scale.is_log and problem.target.prior.freedom > 1)


@kernel
def _extend(draws: Draws, positions: Floats, horizon: int, damping: float) -> Floats:
    trend, slope, fading = np.empty((horizon, len(draws.sigma))), draws.slopes[len(draws.slopes) - 1], 1.0
    for h in range(horizon):
        fading *= damping
        for d in range(len(slope)):
            before = trend[h - 1, d] if h else level_at(draws, positions, d, positions[len(positions) - 1])
            trend[h, d] = before + fading * slope[d]
    return trend


@kernel
def _errors(
    draws: Draws, errors: ErrorModels, uncertainty: Floats, horizon: int, stream: Stream, table: NormalTable
) -> Floats:
    size, count = draws.error_state.shape
    roots, state, noise = _square_roots(uncertainty), np.zeros((size + 1, count)), np.empty(count)
    for column in range(size):  # The doubt about the state at the last observation. Its first element was observed.
        fill_normal(stream, table, noise)
        for i in range(max(column, 1), size):
            for d in range(count):
                state[i, d] += roots[draws.model[d], i, column] * draws.sigma[d] * noise[d]
    paths = np.empty((horizon, count))
    for h in range(horizon):
        fill_normal(stream, table, noise)
        for d in range(count):
            model, before, shock = draws.model[d], state[0, d], draws.sigma[d] * noise[d]
            for i in range(size):
                state[i, d] = errors.feedback[model, i] * before + state[i + 1, d] + errors.loading[model, i] * shock
                state[i, d] += draws.error_state[i, d] if h == 0 else 0.0
            paths[h, d] = state[0, d]
    return paths


@kernel
def _square_roots(covariances: Floats) -> Floats:
    """Lower Cholesky factors of matrices that may be singular."""
    roots = np.zeros(covariances.shape)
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
