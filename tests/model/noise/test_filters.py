import numpy as np
import pytest

from knotwise.model.noise.comparison import log_likelihoods
from knotwise.model.noise.family import family, pilot_family
from knotwise.model.noise.filters import kalman_filters, whiten_column
from knotwise.model.noise.variances import Variances
from tests.model.noise import dense_arima
from tests.model.noise.dense_components import covariances, random_setting


@pytest.mark.parametrize("noise", [family(), pilot_family()])
def test_the_components_add_up_to_the_arima_model_that_is_reported(noise):
    time_index = np.arange(1, 16)
    for model, (p, d, q) in enumerate(noise.order):
        ar, ma = noise.coefficients[model]
        found = covariances(noise, model, time_index, Variances.constant(15))[0]
        difference = np.diff(np.eye(15), d, axis=0)
        expected = dense_arima.covariance(ar[:p], ma[:q], d, time_index) + noise.nugget[model] * np.eye(15)
        np.testing.assert_allclose(difference @ (found - expected) @ difference.T, 0, atol=1e-8)


def test_every_level_that_wanders_is_measured_with_some_error():
    noise, time_index = family(), np.arange(1, 16)
    for model in np.flatnonzero(noise.persistent.any(axis=1)):
        total, cross, own = covariances(noise, model, time_index, Variances.constant(15))
        assert (own - cross @ np.linalg.solve(total, cross.T)).diagonal().min() > 1e-3
    assert not family(measured=False).nugget.any()


@pytest.mark.parametrize("seed", range(4))
def test_the_filters_whiten_uneven_noise_with_gaps_and_shifts(seed):
    rng, noise = np.random.default_rng(seed), family()
    time_index, variances = random_setting(rng)
    shifts, column, white = 9.0 * (rng.random(30) < 0.1), rng.normal(size=30), np.empty(30)
    filters = kalman_filters(noise, variances, time_index, shifts).filters
    for model in range(len(noise.order)):
        root = np.linalg.cholesky(covariances(noise, model, time_index, variances, shifts)[0])
        whiten_column(filters, model, column, white, np.empty((2, 2)))
        np.testing.assert_allclose(white, np.linalg.solve(root, column), atol=1e-8)
        np.testing.assert_allclose(filters.inverse_sd[model], 1 / root.diagonal())


@pytest.mark.parametrize("least_variance", [0.0, 50.0])
def test_the_likelihoods_are_the_dense_restricted_ones(least_variance):
    rng, noise = np.random.default_rng(0), family()
    time_index, variances = random_setting(rng, 40)
    values, line, expected = rng.normal(size=40).cumsum(), np.vander(time_index / time_index[-1], 2), []
    for model in range(len(noise.order)):
        root = np.linalg.cholesky(covariances(noise, model, time_index, variances)[0])
        white = np.linalg.solve(root, line)
        squares = np.linalg.lstsq(white, np.linalg.solve(root, values))[1][0]
        variance = max(squares / 38, least_variance)
        deviance = np.linalg.slogdet(white.T @ white)[1] + 38 * np.log(variance) + squares / variance
        expected.append(-np.log(root.diagonal()).sum() - deviance / 2)
    np.testing.assert_allclose(log_likelihoods(noise, variances, time_index, values, least_variance), expected)


def test_one_imprecise_value_is_additive_and_an_imprecise_stretch_is_not():
    totals = np.r_[np.ones(10), 50, np.ones(10), np.full(10, 9.0)]
    variances = Variances.from_totals(totals)
    np.testing.assert_array_equal(variances.totals, totals)
    assert np.flatnonzero(variances.additive).tolist() == [10]
