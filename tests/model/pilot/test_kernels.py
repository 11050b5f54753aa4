"""The pilot's kernels against dense algebra and plain loops."""

import numpy as np
import pytest
from scipy import stats

from knotwise.model.forecast.sparse import discounted_rates
from knotwise.model.noise.family import pilot_family
from knotwise.model.noise.filters import kalman_filters
from knotwise.model.pilot.ridge import FLAT, Block, Ridge
from knotwise.model.pilot.robust import extra_variances
from knotwise.model.pilot.smoother import smooth
from knotwise.model.pilot.volatility import noise_squares, switching_variance
from tests.model.noise.dense_components import covariances, random_setting


def dense_setting(model, length=30):
    rng, noise = np.random.default_rng(model), pilot_family().one(model)
    time_index, variances = random_setting(rng, length)
    shifts = np.r_[1e4, 9.0 * (rng.random(length - 1) < 0.1)]
    return rng, (noise, variances, shifts, time_index), covariances(noise, 0, time_index, variances, shifts)


@pytest.mark.parametrize("model", range(len(pilot_family().order)))
def test_the_smoother_gives_the_dense_level_and_the_tests_of_each_shock(model):
    rng, setting, (total, cross, _) = dense_setting(model)
    values, t, precision, steps = rng.normal(size=30).cumsum(), setting[-1] - 1.0, np.linalg.inv(total), np.tri(30)
    line = t * (t @ precision @ values) / (t @ precision @ t)
    score = precision @ (values - line)
    found = smooth(*setting, values)
    expected = {
        "innovations": np.linalg.solve(np.linalg.cholesky(total), values - line),
        "level": line + cross @ score,
        "outlier_score": score,
        "outlier_information": precision.diagonal(),
        "shift_score": score @ steps,
        "shift_information": (steps.T @ precision @ steps).diagonal(),
    }
    for name, each in expected.items():
        np.testing.assert_allclose(getattr(found, name), each, atol=1e-6, err_msg=name)


def test_shocks_get_their_squared_size_beyond_the_threshold_and_their_neighbours_none():
    noise, time_index = pilot_family().one(2), np.arange(1, 81)
    variances = random_setting(np.random.default_rng(0), 80)[1].constant(80)
    values, none, start = 20.0 * (time_index == 21) + 15.0 * (time_index > 55), np.zeros(80), np.r_[1e7, np.zeros(79)]
    smoothed = smooth(noise, variances, start, time_index, values)
    outliers, shifts, shifted = extra_variances(smoothed, none, start, 1.0, True)
    assert 20 in np.flatnonzero(outliers) and not outliers[[19, 21, 54, 55]].any()
    assert np.flatnonzero(shifts[40:]).tolist() == [15]
    size, variance = smoothed.outlier_score[20] / smoothed.outlier_information[20], 1 / smoothed.outlier_information[20]
    assert outliers[20] == pytest.approx(size**2 - 2.7**2 * variance)
    assert shifted[55] - shifted[54] == pytest.approx(smoothed.shift_score[55] / smoothed.shift_information[55])
    assert not extra_variances(smoothed, none, start, 1.0, False)[0].any()


def test_the_regression_is_generalised_least_squares_and_drops_what_is_not_there():
    rng, (noise, variances, shifts, time_index), (total, _, _) = dense_setting(4, 200)
    columns = rng.normal(size=(8, 200))
    values = 3 * columns[1] - 2 * columns[2] + np.linalg.cholesky(total) @ rng.normal(size=200)
    filters = kalman_filters(noise, variances, time_index, shifts).filters
    flat = Ridge([Block("all", columns, FLAT)])
    flat.whiten(filters, 0.0)
    flat.fit(values)
    weighted = columns @ np.linalg.inv(total)
    np.testing.assert_allclose(flat.coefficients, np.linalg.solve(weighted @ columns.T, weighted @ values), atol=1e-6)

    shrunk = Ridge([Block("real", columns[:4]), Block("idle", columns[4:])])
    shrunk.whiten(filters, 0.0)
    shrunk.fit(values, 3)
    shrunk.drop_unsupported()
    assert shrunk.where("real").all()
    assert np.all(np.abs(shrunk.coefficients - [0, 3, -2, 0]) < 4 * np.sqrt(shrunk.covariance.diagonal()))


def test_the_switching_variance_is_the_forward_backward_algorithm():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=60) * np.repeat([0.5, 4, 1], 20)
    errors[7] = np.nan
    sds = 2 ** ((np.arange(32) - 14) / 2)
    density = np.nan_to_num(stats.t.pdf(errors[:, None], 7, scale=sds) / stats.t.pdf(0, 7), nan=1.0)
    moves = 0.89 * np.eye(32) + 0.05 * (np.eye(32, k=1) + np.eye(32, k=-1)) + 0.01 / 32
    forward, backward = [np.full(32, 1 / 32) @ moves * density[0]], [np.ones(32)]
    for j in range(1, 60):
        forward.append(forward[-1] @ moves * density[j])
        backward.insert(0, moves @ (density[-j] * backward[0]))
    posterior = np.array(forward) * backward
    changing, constant, levels = switching_variance(errors**2, 0.05, 0.01)
    assert changing == pytest.approx(np.log(forward[-1].sum()), abs=1e-3)
    np.testing.assert_allclose(levels, posterior @ np.arange(32) / posterior.sum(axis=1), atol=1e-3)
    best = np.nansum(stats.t.logpdf(errors[:, None], 7, scale=np.geomspace(0.3, 9, 500)) - stats.t.logpdf(0, 7), axis=0)
    assert constant == pytest.approx(best.max() - np.log(32), abs=0.1)


def test_noise_squares_leave_out_what_neighbours_share_and_cap_lone_ones():
    residuals = np.random.default_rng(0).standard_t(1, 200)
    shared = np.r_[0, np.median([residuals[:-2], residuals[2:], np.zeros(198)], axis=0), 0]
    squares = np.pad((residuals - shared) ** 2, 2)
    second = np.sort([squares[:-4], squares[1:-3], squares[3:-1], squares[4:]], axis=0)[2]
    np.testing.assert_allclose(noise_squares(residuals), np.minimum(squares[2:-2], 16 * second.clip(1)))


def test_discounted_rates_are_weighted_ratios_scored_as_negative_binomials():
    rng = np.random.default_rng(0)
    counts, exposure, discounts = rng.poisson(0.7, 25).astype(float), rng.uniform(0.5, 2, 25), np.array([0.8, 1.0])
    rates, scores = discounted_rates(counts, exposure, discounts, 0.5)
    expected = []
    for rate, discount in zip(rates, discounts, strict=True):
        weights = np.tril(discount ** (np.arange(26)[:, None] - 1.0 - np.arange(25)), -1)
        path = (weights @ counts + 0.1 * counts.mean()) / (weights @ exposure + 0.1 * exposure.mean())
        assert rate == pytest.approx(path[-1])
        expected.append(stats.nbinom.logpmf(counts, 2, 2 / (2 + path[:-1] * exposure)).sum())
    assert np.diff(scores) == pytest.approx(np.diff(expected))
