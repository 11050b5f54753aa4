"""Series with no knot, under kinds of noise that the built-in scenarios leave out."""

import numpy as np

from knotwise.arrays import Floats

_WARM_UP = 200


def _arma(shocks: Floats, ar: tuple[float, ...] = (), ma: float = 0.0) -> Floats:
    errors = shocks.copy()
    errors[:, 1:] += ma * shocks[:, :-1]
    for t in range(len(ar), errors.shape[1]):
        errors[:, t] += sum(phi * errors[:, t - 1 - lag] for lag, phi in enumerate(ar))
    return errors[:, _WARM_UP:]


def knotless(count: int, length: int, seed: int) -> dict[str, Floats]:
    """By name, each of shape (count, length)."""
    rng = np.random.default_rng(seed)
    t = np.arange(1, length + 1)

    def line() -> Floats:
        return 50 + rng.normal(0, 0.1, (count, 1)) * t

    def shocks() -> Floats:
        return rng.normal(size=(count, length + _WARM_UP))

    return {
        "AR(1), 0.9": line() + _arma(shocks(), (0.9,)),
        "AR(1), −0.6": line() + _arma(shocks(), (-0.6,)),
        "MA(1), 0.7": line() + _arma(shocks(), ma=0.7),
        "ARMA(1,1), 0.8 and 0.4": line() + _arma(shocks(), (0.8,), 0.4),
        "AR(2) cycle, 1.4 and −0.7": line() + _arma(shocks(), (1.4, -0.7)),
        "Walk with momentum 0.6": line() + 100 + _arma(shocks(), (0.6,)).cumsum(axis=1),
        "Student's t, 3 degrees": line() + rng.standard_t(3, (count, length)),
        "Noise that triples": line() + _arma(shocks()) * np.linspace(1, 3, length),
        "Poisson counts, mean 4": rng.poisson(4, (count, length)).astype(float),
        "Steady growth, 2% noise": 50 * np.exp(2.5 * t / length + 0.02 * _arma(shocks())),
    }
