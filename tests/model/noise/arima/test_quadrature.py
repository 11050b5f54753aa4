import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import qmc

from knotwise.model.noise.arima.deviance import Order, Regression, deviances, orthonormal_basis, polynomials
from knotwise.model.noise.arima.importance import thin
from knotwise.model.noise.arima.quadrature import quadrature
from knotwise.model.noise.kalman import gains, state_space, whiten
from tests.model.noise import dense_arima


def hinge_design(time_index, knot):
    t = time_index / time_index[-1]
    return np.array([np.ones(len(t)), t, np.maximum(t - knot, 0)])


def log_marginal(ar, ma, d, time_index, design, y):
    ar_coefficients, ma_vector, covariance = state_space(ar, ma, d, max(len(ar) + d, len(ma) + 1))
    inverse_sd, gain, _ = gains(ar_coefficients, ma_vector, covariance, time_index)
    white, _ = whiten(ar_coefficients, inverse_sd, gain, time_index, np.vstack([design, y]))
    lengths = np.log(np.abs(np.linalg.qr(white.T, mode="r").diagonal()))
    return np.log(inverse_sd).sum() - lengths[:-1].sum() - (len(y) - len(design)) * lengths[-1]


def summarise(ar, ma, log_weights, *data):
    """The log of the integral, and the posterior means and standard deviations."""
    terms = log_weights + [log_marginal(*point, *data) for point in zip(ar, ma, strict=True)]
    total = logsumexp(terms)
    weights, values = np.exp(terms - total), np.hstack([ar, ma])
    mean = weights @ values
    return total, mean, np.sqrt(weights @ (values - mean) ** 2)


def from_partials(partials):
    coefficients = np.empty(0)
    for partial in partials:
        coefficients = np.r_[coefficients - partial * coefficients[::-1], partial]
    return coefficients


def brute_force(order, count, *data):
    angles = np.pi * (qmc.Sobol(order.p + order.q, scramble=False).random(count) + 0.5 / count - 0.5)
    ar = np.array([from_partials(row[: order.p]) for row in np.sin(angles)])
    ma = np.array([-from_partials(row[order.p :]) for row in np.sin(angles)])
    return summarise(ar, ma, np.log(np.pi / 2 * np.cos(angles)).sum(axis=1) - np.log(count), order.d, *data)


@pytest.mark.parametrize(
    ("order", "ar", "ma", "d", "length", "count"),
    [
        ((1, 0, 0), [0.7], [], 0, 120, 512),
        ((1, 0, 0), [], [], 1, 120, 512),
        ((1, 0, 0), [], [], 2, 120, 512),
        ((1, 0, 0), [0.3], [], 0, 8, 512),
        ((1, 0, 0), [0.5], [], 0, 10_000, 512),
        ((0, 1, 1), [], [], 0, 120, 512),
        ((2, 0, 0), [1.2, -0.6], [], 0, 80, 4096),
        ((1, 0, 1), [], [], 0, 80, 4096),
        ((1, 1, 1), [0.6], [0.4], 1, 80, 4096),
        ((2, 0, 1), [0.7], [], 0, 50, 8192),
    ],
)
def test_the_integral_and_the_moments_match_brute_force_at_a_knot_that_was_not_given(order, ar, ma, d, length, count):
    rng, order = np.random.default_rng(1), Order(*order)
    time_index = dense_arima.random_lattice(length, True, rng)
    y = dense_arima.simulate(ar, ma, d, time_index[-1] + 1, rng)[time_index]
    data = time_index, hinge_design(time_index, 0.5), y
    points = quadrature(order, time_index, [hinge_design(time_index, knot) for knot in (0.4, 0.7)], y, rng)
    total, mean, sd = summarise(*points, order.d, *data)
    true_total, true_mean, true_sd = brute_force(order, count, *data)
    # Beyond one parameter, 0.25 is about three standard errors of as many independent draws.
    tolerance = 0.03 if order.p + order.q == 1 else 0.25
    assert len(points[2]) <= 200
    assert total == pytest.approx(true_total, abs=tolerance)
    np.testing.assert_allclose((mean - true_mean) / true_sd, 0, atol=tolerance)
    np.testing.assert_allclose(sd / true_sd, 1, atol=tolerance)


def test_the_bayesian_deviance_is_the_dense_marginal_likelihood_times_the_prior():
    rng = np.random.default_rng(2)
    time_index = dense_arima.random_lattice(40, True, rng)
    design, y, points = hinge_design(time_index, 0.5), rng.normal(size=40), rng.uniform(-0.7, 0.7, (5, 4))
    regression = Regression(time_index, orthonormal_basis(1, time_index, design, y).columns, 3, 2, 1, True)
    expected = []
    for point in points:
        ar, ma = from_partials(np.tanh(point[:2])), -from_partials(-np.tanh(point[2:]))
        np.testing.assert_allclose(polynomials(point, 2, True), [ar, ma])
        _, rss, log_determinant, log_gram = dense_arima.regress(
            dense_arima.covariance(ar, ma, 1, time_index), design, y
        )
        expected.append(log_determinant + log_gram + 37 * np.log(rss) - 2 * np.log(1 - np.tanh(point) ** 2).sum())
    np.testing.assert_allclose(np.diff(deviances(regression, points)), np.diff(expected), atol=1e-6)


@pytest.mark.parametrize("order", [(0, 1, 0), (1, 0, 0), (1, 0, 1)])
def test_an_exact_fit_leaves_the_prior(order):
    time_index = np.arange(30)
    design = hinge_design(time_index, 0.5)
    _, _, log_weights = quadrature(Order(*order), time_index, [design], design[2], np.random.default_rng(0))
    assert np.exp(log_weights).sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("y", [np.sin(np.arange(60.0)), np.linspace(0, 1, 60) ** 3, np.array([0.0, 1, 0, 2, 5])])
@pytest.mark.parametrize("seed", range(3))
def test_every_point_can_be_filtered_on_degenerate_series(y, seed):
    time_index = np.arange(len(y))
    design = hinge_design(time_index, 0.5)
    for order in Order(2, 0, 0), Order(5, 2, 5):
        total, mean, _ = summarise(
            *quadrature(order, time_index, [design], y, np.random.default_rng(seed)), order.d, time_index, design, y
        )
        assert np.isfinite([total, *mean]).all()


def test_thinning_takes_each_point_as_often_as_it_says():
    rng = np.random.default_rng(3)
    points, shares = rng.normal(size=(60, 2)), rng.dirichlet(np.full(60, 0.5))
    taken, stated = np.zeros(60), np.zeros(60)
    for _ in range(400):
        chosen, inclusion = thin(points, shares, 20, rng)
        assert len(chosen) == 20
        taken[chosen] += 1 / 400
        stated[chosen] = inclusion
    np.testing.assert_allclose(taken, stated, atol=4 * 0.5 / np.sqrt(400))
