"""The transforms under which a series is modelled (none or the log; Box and Cox, 1964),
standardised so that the kernels see numbers near 1."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats

_EPSILON = 2.0**-52
_FINEST = 1e-13


class Transform(NamedTuple):
    """The value at a standardised z is `origin + unit · z`, or `origin · exp(unit · z)` on the log scale."""

    is_log: bool
    origin: float
    unit: float
    log_stretch: float
    """The log of the value's change per unit of z; for logs, at the geometric mean. Makes scales comparable."""
    resolution: float
    """The rounding error of the data, in z. No noise is taken to be smaller."""
    never_negative: bool
    """Whether none of the values is."""

    @property
    def offset(self) -> float:
        """The modelling scale's value at z = 0."""
        return math.log(self.origin) if self.is_log else self.origin

    @property
    def log_unit(self) -> float:
        """How the kernels are told of a log scale: its unit, and zero for the plain scale."""
        return self.unit if self.is_log else 0.0

    @property
    def slope_unit(self) -> float:
        """Turns the kernels' slopes, of z or of exp(unit · z), into the value's."""
        return self.origin if self.is_log else self.unit

    def values(self, z: Floats) -> Floats:
        return self.origin * np.exp(self.unit * z) if self.is_log else self.origin + self.unit * z

    def scores(self, values: Floats) -> Floats:
        """The reverse of `values`."""
        return np.asarray((np.log(values / self.origin) if self.is_log else values - self.origin) / self.unit)

    def times(self, factor: float) -> "Transform":
        """One whose values are so many times as large."""
        return self._replace(origin=factor * self.origin, unit=self.unit * (1.0 if self.is_log else factor))


def standardise(values: Floats, setting: str) -> tuple[list[Transform], Floats]:
    """The transforms to compare, plain first, and the series on each: shape (scales, n). The series must vary."""
    low, high = extent(values)
    scaled = []
    if setting != "log":
        scaled.append(_plain(values, low, high))
    if setting != "none" and low > 0:
        scaled.append(_logarithmic(values, low, high))
    return [transform for transform, _ in scaled], np.array([z for _, z in scaled])


def extent(values: Floats) -> tuple[float, float]:
    """The least and the greatest. For a short array, `argmin` takes a fraction of the time of `min`."""
    return values.item(values.argmin()), values.item(values.argmax())


def _plain(values: Floats, low: float, high: float) -> tuple[Transform, Floats]:
    origin = low / 2 + high / 2
    unit = max(high - origin, origin - low)
    resolution = max(_FINEST, _EPSILON * max(-low, high) / unit)
    return Transform(False, origin, unit, math.log(unit), resolution, low >= 0), (values - origin) / unit


def _logarithmic(values: Floats, low: float, high: float) -> tuple[Transform, Floats]:
    origin = math.sqrt(low) * math.sqrt(high)
    logs = np.log1p((values - origin) / origin) if high < 2 * low else np.log(values) - math.log(origin)
    unit = max(map(abs, extent(logs)))
    log_stretch = math.log(unit) + math.log(origin) + float(logs.sum()) / len(logs)
    rounding = _EPSILON * (1 if high < 2 * low else 1 + abs(math.log(origin)))
    return Transform(True, origin, unit, log_stretch, max(_FINEST, rounding / unit), True), logs / unit
