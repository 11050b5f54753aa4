"""The lists of error models that every series shares."""

import math
from functools import cache

import numpy as np

from knotwise.model.noise.models import Arima, NoiseModels, noise_models


@cache
def independent() -> NoiseModels:
    return noise_models([Arima()], np.zeros(1))


def _cycle(period: float, persistence: float) -> Arima:
    """A slow one belongs to the level, as a business cycle does."""
    return Arima(
        ar=(2 * persistence * math.cos(2 * math.pi / period), -(persistence**2)),
        wanders=period >= 20,
        nugget=_NUGGET * (period >= 20),
    )


def _wandering(ar: float | None, d: int, ma: float | None, nugget: float = 0.0) -> Arima:
    return Arima(() if ar is None else (ar,), d, () if ma is None else (ma,), wanders=True, nugget=nugget)


_NUGGET = 0.06
"""A model with no transient part would make the level a copy of the data, with a band of no width."""


_FAMILY: tuple[tuple[float, list[Arima]], ...] = (
    (0.36, [Arima()]),
    (0.32, [Arima(ar=(phi,)) for phi in (0.25, 0.45, 0.6, 0.72, 0.84)]),
    (0.06, [Arima(ar=(-0.5,)), Arima(ma=(-0.7,)), Arima(ma=(0.45,)), Arima(ma=(0.85,))]),
    (0.04, [_cycle(5, 0.75), _cycle(8, 0.7), _cycle(12, 0.85), _cycle(20, 0.7), _cycle(22, 0.86)]),
    (0.035, [_wandering(0.85, 0, -0.5), Arima(ar=(0.78,), ma=(0.45,))]),
    (0.015, [_wandering(0.94, 0, None, _NUGGET), _wandering(0.95, 0, -0.55)]),
    (0.065, [_wandering(None, 1, None, _NUGGET)]),
    (0.03, [_wandering(None, 1, theta) for theta in (-0.25, -0.5)]),
    (0.048, [_wandering(None, 1, -0.75)]),
    (0.0005, [_wandering(None, 1, -0.88)]),
    (0.0003, [_wandering(phi, 1, theta) for phi, theta in ((0.3, -0.8), (0.3, -0.93), (0.55, -0.9))]),
    (0.012, [_wandering(phi, 1, None, _NUGGET) for phi in (0.3, 0.55)]),
    (0.002, [_wandering(0.78, 1, None, _NUGGET)]),
    (0.0001, [_wandering(0.85, 1, -0.5, _NUGGET)]),
)
"""The weight of each group, shared equally among its members: independent noise; AR(1); short memory; cycles;
ARMA(1,1); long but fading memory; a random walk; a walk under light, heavy and very heavy noise; a walk under AR(1)
noise; smooth drifts, mild, strong and under noise.

The faint walks can pass for a bend, and the stronger drifts for a recession, so they start far behind. The momentum
stops short of 1: noise that could take any smooth shape would leave the trend straight through a plain bend."""


_TRIAL_WEIGHTS = {6: 0.08, 8: 0.035}
"""Those of the two plain walks where there are no errors of measurement."""


@cache
def few_noises() -> NoiseModels:
    return noise_models([Arima(), Arima(ar=(0.6,)), _wandering(None, 1, -0.5)], np.log([0.4, 0.4, 0.2]))


@cache
def pilot_family() -> NoiseModels:
    """Levels that move at every pace, from hardly at all to smoothly. They can follow a trend whatever it does."""
    members = [_wandering(None, 1, theta) for theta in (-0.98, -0.94, -0.88, -0.75, -0.5, -0.25, None)]
    members += [
        _wandering(phi, 1, theta)
        for phi, theta in ((0.3, -0.8), (0.3, -0.93), (0.55, -0.9), (0.55, -0.97), (0.8, -0.97))
    ]
    members += [_wandering(phi, 1, None) for phi in (0.3, 0.55, 0.78, 0.92)]
    return noise_models(members, np.zeros(len(members)))


@cache
def family(measured: bool = True) -> NoiseModels:
    """What `errors = "auto"` averages over. Not `measured`, it is of ARIMA models alone, for trial fits of those."""
    members = []
    for i, (weight, group) in enumerate(_FAMILY):
        share = math.log((weight if measured else _TRIAL_WEIGHTS.get(i, weight)) / len(group))
        members += [(model if measured else model._replace(nugget=0.0), share) for model in group]
    return noise_models([model for model, _ in members], np.array([weight for _, weight in members]))
