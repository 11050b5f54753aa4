"""The error process as a finite list of ARIMA models with prior weights, whichever setting asked for it."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.errors.kalman import state_space

MOST_LAGS = 5


class Arima(NamedTuple):
    ar: Sequence[float] | Floats = ()
    d: int = 0
    ma: Sequence[float] | Floats = ()


class ErrorModels(NamedTuple):
    """The first axis of each array is the model. The first three are those of `state_space`."""

    feedback: Floats
    loading: Floats
    covariance: Floats
    log_weight: Floats
    order: Ints
    """p, d and q."""
    coefficients: Floats
    """Shape (models, 2, `MOST_LAGS`): AR and MA, padded with NaN."""

    def take(self, models: Ints) -> "ErrorModels":
        return ErrorModels(*(field[models] for field in self))


def error_models(models: Sequence[Arima], log_weight: Floats) -> ErrorModels:
    order = np.array([(len(ar), d, len(ma)) for ar, d, ma in models])
    size = int(max((order[:, 0] + order[:, 1]).max(), order[:, 2].max() + 1))
    systems = [state_space(np.array(ar, dtype=float), np.array(ma, dtype=float), d, size) for ar, d, ma in models]
    coefficients = np.full((len(models), 2, MOST_LAGS), np.nan)
    for row, (ar, _, ma) in zip(coefficients, models, strict=True):
        row[0, : len(ar)], row[1, : len(ma)] = ar, ma
    feedback, loading, covariance = (np.array(part) for part in zip(*systems, strict=True))
    return ErrorModels(feedback, loading, covariance, np.array(log_weight, dtype=float), order, coefficients)


@cache
def independent() -> ErrorModels:
    return error_models([Arima()], np.zeros(1))


def _cycle(period: float, persistence: float) -> Arima:
    return Arima(ar=(2 * persistence * math.cos(2 * math.pi / period), -(persistence**2)))


_FAMILY: tuple[tuple[float, list[Arima]], ...] = (
    (0.36, [Arima()]),
    (0.30, [Arima(ar=(phi,)) for phi in (0.25, 0.45, 0.6, 0.72, 0.84)]),
    (0.06, [Arima(ar=(-0.5,)), Arima(ma=(-0.7,)), Arima(ma=(0.45,)), Arima(ma=(0.85,))]),
    (0.04, [_cycle(5, 0.75), _cycle(8, 0.7), _cycle(12, 0.85), _cycle(20, 0.7), _cycle(24, 0.9)]),
    (0.02, [Arima(ar=(0.85,), ma=(-0.5,))]),
    (0.10, [Arima(d=1)]),
    (0.09, [Arima(d=1, ma=(theta,)) for theta in (-0.3, -0.55, -0.75)]),
    (0.025, [Arima(d=1, ar=(phi,)) for phi in (0.3, 0.55, 0.78)]),
    (0.005, [Arima(d=1, ar=(0.93,)), Arima(d=1, ar=(0.9,), ma=(0.6,)), Arima(d=1, ar=(0.9,), ma=(-0.6,))]),
)
"""The weight of each group, shared equally among its members: independent noise; AR(1); short memory; cycles; AR(1)
under noise; a random walk; a walk under noise; a walk with momentum; smooth drifts."""


@cache
def family() -> ErrorModels:
    """What `errors = "auto"` averages over."""
    members = [(model, math.log(weight / len(group))) for weight, group in _FAMILY for model in group]
    return error_models([model for model, _ in members], np.array([weight for _, weight in members]))
