import numba
import numpy as np

from knotwise.model.numerics.compiler import _REORDERING
from knotwise.model.numerics.elementary import exp, expm1, log, log1p

SIZES = 10 ** np.random.default_rng(0).uniform(-300, 0, 2000)


@numba.njit(fastmath=_REORDERING)
def evaluate(values):
    out = np.empty((4, len(values)))
    for i in range(len(values)):
        out[0, i], out[1, i], out[2, i] = exp(values[i]), expm1(values[i]), log1p(values[i])
        out[3, i] = log(values[i])
    return out


def test_exponentials_are_right_to_the_last_digits_of_their_argument():
    x = np.concatenate([SIZES, -SIZES, np.linspace(-3, 3, 2001), np.linspace(-708, 709, 2001)])
    for found, expected in zip(evaluate(x)[:2], (np.exp(x), np.expm1(x)), strict=True):
        assert np.all(np.abs(found - expected) <= 2.0**-51 * (2 + np.abs(x)) * np.abs(expected))


def test_exponentials_overflow_underflow_and_pass_nan_on():
    x = np.array([-np.inf, -1e300, -800, 800, 1e300, np.inf, np.nan] * 20)
    np.testing.assert_array_equal(evaluate(x)[0], [0, 0, 0, np.inf, np.inf, np.inf, np.nan] * 20)
    np.testing.assert_array_equal(evaluate(x)[1], [-1, -1, -1, np.inf, np.inf, np.inf, np.nan] * 20)


def test_logarithms_are_right_from_next_to_minus_one_upwards():
    x = np.concatenate([SIZES, -SIZES, 1 / SIZES, np.linspace(-0.999, 4, 5000), 2.0 ** -np.arange(1, 54) - 1])
    np.testing.assert_allclose(evaluate(x)[2], np.log1p(x), rtol=2e-15)
    np.testing.assert_allclose(evaluate(x[x > 0])[3], np.log(x[x > 0]), rtol=2e-15)
