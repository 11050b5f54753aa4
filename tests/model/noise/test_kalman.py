import itertools

import numpy as np
import pytest

from knotwise.model.noise.kalman import gains, state_space, whiten
from tests.model.noise import dense_arima


def random_model(p, q, rng):
    return -np.atleast_1d(np.poly(rng.uniform(-0.8, 0.8, p)))[1:], np.atleast_1d(np.poly(rng.uniform(-1, 1, q)))[1:]


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("padding", [0, 2])
def test_whitening_and_forecasts_match_the_dense_covariance(gaps, padding):
    rng = np.random.default_rng(0)
    for p, d, q in itertools.product([0, 1, 2, 5], [0, 1, 2], [0, 1, 2, 5]):
        ar, ma = random_model(p, q, rng)
        time_index = dense_arima.random_lattice(50, gaps, rng)
        columns = rng.normal(size=(rng.integers(1, 6), 50))
        ar_coefficients, ma_vector, covariance = state_space(ar, ma, d, max(p + d, q + 1) + padding)
        inverse_sd, gain, last_covariance = gains(ar_coefficients, ma_vector, covariance, time_index)
        white, last_state = whiten(ar_coefficients, inverse_sd, gain, time_index, columns)

        root = np.linalg.cholesky(dense_arima.covariance(ar, ma, d, np.r_[time_index, time_index[-1] + 3]))
        expected = np.linalg.solve(root[:-1, :-1], columns.T).T
        np.testing.assert_allclose(inverse_sd, 1 / root.diagonal()[:-1], rtol=1e-5)
        np.testing.assert_allclose(white, expected, atol=1e-5 * np.abs(expected).max())

        transition = np.eye(len(ar_coefficients), k=1)
        transition[:, 0] = ar_coefficients
        for _ in range(3):
            last_state = last_state @ transition.T
            last_covariance = transition @ last_covariance @ transition.T + np.outer(ma_vector, ma_vector)
        np.testing.assert_allclose(last_state[:, 0], expected @ root[-1, :-1], rtol=1e-4, atol=1e-4)
        assert last_covariance[0, 0] == pytest.approx(root[-1, -1] ** 2, rel=1e-5)


def test_a_gap_ends_the_steady_state():
    ar, ma = np.array([0.5]), np.array([0.3])
    time_index = np.r_[np.arange(100), np.arange(104, 200)]
    inverse_sd, _, _ = gains(*state_space(ar, ma, 1, 2), time_index)
    root = np.linalg.cholesky(dense_arima.covariance(ar, ma, 1, time_index))
    np.testing.assert_allclose(inverse_sd, 1 / root.diagonal(), rtol=1e-9)


def test_the_variance_is_right_next_to_the_unit_root():
    _, _, covariance = state_space(np.array([1 - 1e-8]), np.empty(0), 0, 1)
    assert covariance[0, 0] == pytest.approx(0.5e8, rel=1e-6)


def test_a_state_that_is_too_small_is_refused():
    with pytest.raises(ValueError, match="too small"):
        state_space(np.array([0.5]), np.empty(0), 1, 1)
