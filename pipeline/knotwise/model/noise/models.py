"""The noise as a finite list of ARIMA models with prior weights, in state-space form.

A model that wanders is the sum of a persistent part, which belongs to the trend, and a transient one. Both are AR(1)
processes, a random walk and white noise being the extremes: the unobserved-components form of an ARMA(2,1) model
(Harvey, 1989).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.kalman import state_space

MOST_LAGS = 5
_WANDER_STEPS = 8


class Arima(NamedTuple):
    ar: Sequence[float] | Floats = ()
    d: int = 0
    ma: Sequence[float] | Floats = ()
    wanders: bool = False
    """Whether its persistent part counts as trend."""
    nugget: float = 0.0
    """The variance of independent errors of measurement beside it, over an innovation's."""


class NoiseModels(NamedTuple):
    """The first axis of each array is the model. The state is that of `state_space`."""

    ar_coefficients: Floats
    loading: Floats
    """Shape (models, r, 2): what each of two independent standard normal disturbances adds to the state."""
    covariance: Floats
    """Of the state at the first observation."""
    persistent: Floats
    """Shape (models, r): times the state, the part of the noise that counts as trend."""
    log_weight: Floats
    order: Ints
    """p, d and q."""
    coefficients: Floats
    """Shape (models, 2, `MOST_LAGS`): AR and MA, padded with NaN."""
    wander: Floats
    """The variance that the next few innovations give the noise, in units of one innovation's."""
    nugget: Floats

    def take(self, models: Ints) -> "NoiseModels":
        return NoiseModels._make(field[models] for field in self)

    def one(self, model: int) -> "NoiseModels":
        return NoiseModels._make(field[model : model + 1] for field in self)


def noise_models(models: Sequence[Arima], log_weight: Floats) -> NoiseModels:
    order = np.array([(len(model.ar), model.d, len(model.ma)) for model in models])
    size = int(max((order[:, 0] + order[:, 1]).max(), order[:, 2].max() + 1))
    systems = [state_space(np.array(m.ar, dtype=float), np.array(m.ma, dtype=float), m.d, size) for m in models]
    ar_coefficients, ma_vector, covariance = (np.array(part) for part in zip(*systems, strict=True))
    response, wander = ma_vector, np.zeros(len(models))
    for _ in range(_WANDER_STEPS):
        wander += response[:, 0] ** 2
        response = ar_coefficients * response[:, :1] + np.pad(response[:, 1:], ((0, 0), (0, 1)))

    loading, persistent = np.stack([ma_vector, np.zeros_like(ma_vector)], axis=2), np.zeros_like(ma_vector)
    coefficients = np.full((len(models), 2, MOST_LAGS), np.nan)
    for i, model in enumerate(models):
        coefficients[i, 0, : len(model.ar)], coefficients[i, 1, : len(model.ma)] = model.ar, model.ma
        if model.wanders and (parts := _components(model)) is not None:
            loading[i], covariance[i], persistent[i] = parts
        elif model.wanders:
            persistent[i, 0] = 1.0
    weights = np.array(log_weight, dtype=float)
    nugget = np.array([model.nugget for model in models])
    return NoiseModels(ar_coefficients, loading, covariance, persistent, weights, order, coefficients, wander, nugget)


def _components(model: Arima) -> tuple[Floats, Floats, Floats] | None:
    """The loading, the first covariance and the persistent part; None if the model has no transient part.

    With u and a the two parts, and ρ and φ their coefficients, the state is (u + a, −φ u − ρ a). Their disturbances'
    variances solve q_u |1 − φ z|² + q_a |1 − ρ z|² = |1 + θ z|² on the unit circle.
    """
    rho, phi, *_ = [1.0] * model.d + list(model.ar) + [0.0]
    theta = model.ma[0] if len(model.ma) else 0.0
    if not theta or theta >= -phi:
        return None
    variances = np.linalg.solve([[1 + phi**2, 1 + rho**2], [-phi, -rho]], [1 + theta**2, theta])
    loading = np.array([[1, 1], [-phi, -rho]]) * np.sqrt(variances)
    start = loading / [1.0 if model.d else math.sqrt(1 - rho**2), math.sqrt(1 - phi**2)]
    return loading, start @ start.T, np.array([rho, 1.0]) / (rho - phi)
