"""The lists of error models that every series shares."""

import math
from functools import cache

import numpy as np

from knotwise.model.noise.models import Arima, NoiseModels, noise_models


@cache
def independent() -> NoiseModels:
    return noise_models([Arima()], np.zeros(1))


def _cycle(period: float, persistence: float) -> Arima:
    return Arima(ar=(2 * persistence * math.cos(2 * math.pi / period), -(persistence**2)))


_FAMILY: tuple[tuple[float, list[Arima]], ...] = (
    (0.36, [Arima()]),
    (0.32, [Arima(ar=(phi,)) for phi in (0.25, 0.45, 0.6, 0.72, 0.84)]),
    (0.06, [Arima(ar=(-0.5,)), Arima(ma=(-0.7,)), Arima(ma=(0.45,)), Arima(ma=(0.85,))]),
    (0.04, [_cycle(5, 0.75), _cycle(8, 0.7), _cycle(12, 0.85), _cycle(20, 0.7), _cycle(22, 0.86)]),
    (0.035, [Arima(ar=(0.85,), ma=(-0.5,)), Arima(ar=(0.78,), ma=(0.45,))]),
    (0.015, [Arima(ar=(0.94,)), Arima(ar=(0.95,), ma=(-0.55,))]),
    (0.08, [Arima(d=1)]),
    (0.03, [Arima(d=1, ma=(theta,)) for theta in (-0.25, -0.5)]),
    (0.035, [Arima(d=1, ma=(-0.75,))]),
    (0.012, [Arima(d=1, ar=(phi,)) for phi in (0.3, 0.55)]),
    (0.002, [Arima(d=1, ar=(0.78,))]),
    (0.0001, [Arima(d=1, ar=(0.85,), ma=(-0.5,))]),
)
"""The weight of each group, shared equally among its members: independent noise; AR(1); short memory; cycles;
ARMA(1,1); long but fading memory; a random walk; a walk under light noise, and under heavy; smooth drifts, mild,
strong and under noise.

The stronger drifts can pass for a recession, so they must earn their place. Their momentum stops short of 1: errors
that could take any smooth shape would leave the trend straight through a plain bend."""


@cache
def family() -> NoiseModels:
    """What `errors = "auto"` averages over."""
    members = [(model, math.log(weight / len(group))) for weight, group in _FAMILY for model in group]
    return noise_models([model for model, _ in members], np.array([weight for _, weight in members]))
