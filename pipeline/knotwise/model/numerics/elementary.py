"""Exponentials and logarithms that vectorise, for kernels. The C library's take one value at a time.

Each splits off a power of two and sums a series for the rest. The error is that of the argument's last digit or so.
"""

import math

import numpy as np

from knotwise.model.numerics.compiler import inlined

_LOG_2 = math.log(2)
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Past these, 2^k has the bits of zero and of infinity.
_LEAST, _MOST = -_BIAS * _LOG_2, (_BIAS + 1) * _LOG_2
# From the highest power down.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_ATANH_SERIES = tuple(1 / k for k in range(21, 0, -2))


@inlined
def _split(x: float) -> tuple[float, float]:
    """2^k and r, with exp(x) = 2^k (1 + r)."""
    x = _LEAST if x < _LEAST else _MOST if x > _MOST else x
    k = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, total = x - k * _LOG_2, 0.0
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    exponent = np.float64(k + (_BIAS + 2.0**_FRACTION_BITS)).view(np.int64)  # The sum's last bits are k + bias.
    return np.int64(exponent << _FRACTION_BITS).view(np.float64), total * rest


@inlined
def exp(x: float) -> float:
    power, rest = _split(x)
    return power * (1 + rest)


@inlined
def expm1(x: float) -> float:
    power, rest = _split(x)
    return rest if power == 1 else power * (1 + rest) - 1


@inlined
def _split_off_powers(x: float) -> tuple[int, float]:
    """k and a small f, with x = 2^k (1 + f)."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    return int(k), float(np.int64(bits - (k << _FRACTION_BITS)).view(np.float64) - 1)


@inlined
def _log_of_parts(k: int, fraction: float) -> float:
    """k log 2 + 2 atanh(f / (2 + f))."""
    ratio, total = fraction / (2 + fraction), 0.0
    for coefficient in _ATANH_SERIES:
        total = total * (ratio * ratio) + coefficient
    return float(np.int32(k) * _LOG_2 + 2 * ratio * total)


@inlined
def log(x: float) -> float:
    """For finite, positive x."""
    k, fraction = _split_off_powers(x)
    return _log_of_parts(k, fraction)


@inlined
def log1p(x: float) -> float:
    """For finite x above −1."""
    k, fraction = _split_off_powers(1 + x)
    return _log_of_parts(k, x if k == 0 else fraction)
