"""The error process as a finite list of ARIMA models with prior weights, whichever setting asked for it."""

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


class NoiseModels(NamedTuple):
    """The first axis of each array is the model. The first three are those of `state_space`."""

    ar_coefficients: Floats
    ma_vector: Floats
    covariance: Floats
    log_weight: Floats
    order: Ints
    """p, d and q."""
    coefficients: Floats
    """Shape (models, 2, `MOST_LAGS`): AR and MA, padded with NaN."""
    wander: Floats
    """The variance that the next few innovations give the errors, in units of one innovation's."""

    def take(self, models: Ints) -> "NoiseModels":
        return NoiseModels._make(field[models] for field in self)


def noise_models(models: Sequence[Arima], log_weight: Floats) -> NoiseModels:
    order = np.array([(len(ar), d, len(ma)) for ar, d, ma in models])
    size = int(max((order[:, 0] + order[:, 1]).max(), order[:, 2].max() + 1))
    systems = [state_space(np.array(ar, dtype=float), np.array(ma, dtype=float), d, size) for ar, d, ma in models]
    coefficients = np.full((len(models), 2, MOST_LAGS), np.nan)
    for row, (ar, _, ma) in zip(coefficients, models, strict=True):
        row[0, : len(ar)], row[1, : len(ma)] = ar, ma
    ar_coefficients, ma_vector, covariance = (np.array(part) for part in zip(*systems, strict=True))
    response, wander = ma_vector, np.zeros(len(models))
    for _ in range(_WANDER_STEPS):
        wander += response[:, 0] ** 2
        response = ar_coefficients * response[:, :1] + np.pad(response[:, 1:], ((0, 0), (0, 1)))
    return NoiseModels(
        ar_coefficients, ma_vector, covariance, np.array(log_weight, dtype=float), order, coefficients, wander
    )
