import warnings

import numpy as np
import polars as pl
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from knotwise.model.noise.arima.likelihood import Order, maximise
from tests.model.noise import dense_arima

MODELS = [
    ([0.7], [], 0),
    ([], [0.5], 0),
    ([0.4, -0.6], [0.6], 0),
    ([0.5], [0.3, 0.4], 1),
    ([], [-0.5], 1),
    ([0.4], [], 2),
    ([], [], 1),
    ([0.3, 0.2, -0.4], [], 0),
]


def make_series(ar, ma, d, gaps):
    rng = np.random.default_rng(4)
    time_index = np.r_[0, 1, 1 + dense_arima.random_lattice(98, gaps, rng)]
    design = np.array([np.ones(100), time_index / 50, np.maximum(time_index - 50, 0) / 50])
    return (
        time_index,
        design,
        [1, -2, 3] @ design + dense_arima.simulate(ar, ma, d, time_index[-1] + 1, rng)[time_index],
    )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("ar", "ma", "d"), MODELS)
def test_the_likelihood_and_its_maximum_match_statsmodels(ar, ma, d, gaps):
    time_index, design, y = make_series(ar, ma, d, gaps)
    order = Order(len(ar), d, len(ma))
    fit = maximise(order, time_index, design, y)

    values, regressors = np.full(time_index[-1] + 1, np.nan), np.zeros((time_index[-1] + 1, 3 - d))
    values[time_index], regressors[time_index] = y, design[d:].T
    model = SARIMAX(values, regressors, order=order, use_exact_diffuse=True, loglikelihood_burn=d)
    ours = np.r_[fit.coefficients[d:], fit.ar, fit.ma, fit.rss / (100 - d)]
    with warnings.catch_warnings(action="ignore"):
        theirs = model.fit(
            np.r_[[1, -2, 3][d:], ar, ma, 1], method="bfgs", gtol=1e-7, maxiter=300, disp=False, cov_type="none"
        )
    assert fit.log_likelihood == pytest.approx(model.loglike(ours), abs=1e-5)
    assert fit.log_likelihood == pytest.approx(theirs.llf, abs=1e-3)
    np.testing.assert_allclose(ours, theirs.params, atol=5e-3, rtol=5e-3)
    assert not fit.coefficients[:d].any()
    assert fit.aicc == pytest.approx(-2 * fit.log_likelihood + 2 * len(ours) * (100 - d) / (99 - d - len(ours)))


@pytest.mark.parametrize(("ar", "ma", "d"), MODELS)
def test_the_fit_matches_dense_generalised_least_squares(ar, ma, d):
    time_index, design, y = make_series(ar, ma, d, gaps=True)
    fit = maximise(Order(len(ar), d, len(ma)), time_index, design, y)
    coefficients, rss, _, _ = dense_arima.regress(dense_arima.covariance(fit.ar, fit.ma, d, time_index), design, y)
    np.testing.assert_allclose(fit.coefficients[d:], coefficients[d:], rtol=1e-5)
    assert fit.rss == pytest.approx(rss, rel=1e-6)


def test_no_drift_is_added_and_a_repeated_column_gets_zero():
    y = np.random.default_rng(0).normal(1, size=50).cumsum()
    fit = maximise(Order(0, 1, 0), np.arange(50), np.ones((2, 50)), y)
    assert fit.rss == pytest.approx(np.sum(np.diff(y) ** 2))
    assert maximise(Order(0, 0, 0), np.arange(50), np.ones((2, 50)), y).coefficients == pytest.approx([y.mean(), 0])


def test_overdifferenced_noise_reaches_the_boundary():
    y = np.random.default_rng(0).normal(size=100)
    (ma,) = maximise(Order(0, 1, 1), np.arange(100), np.empty((0, 100)), y).ma
    assert -1 <= ma < -0.999


@pytest.mark.parametrize("seed", range(6))
def test_the_best_of_several_optima_is_found(seed):
    time_index, design = np.arange(40), np.ones((1, 40))
    y = np.random.default_rng(seed).normal(size=40)

    def dense(ar, ma):
        _, rss, log_determinant, _ = dense_arima.regress(
            dense_arima.covariance([ar], [ma], 0, time_index, 300), design, y
        )
        return -0.5 * (log_determinant + 40 * (np.log(2 * np.pi * rss / 40) + 1))

    best = max(dense(ar, ma) for ar in np.linspace(-0.95, 0.95, 13) for ma in np.linspace(-1, 1, 11))
    assert maximise(Order(1, 0, 1), time_index, design, y).log_likelihood > best - 1e-6


def test_an_exact_fit_has_its_coefficients_and_no_residual():
    design = np.array([np.ones(20), np.arange(20.0)])
    fit = maximise(Order(2, 1, 1), np.arange(20), design, [3, 0.1] @ design)
    assert fit.coefficients == pytest.approx([0, 0.1])
    assert fit.rss == 0
    assert np.isfinite([*fit.ar, *fit.ma, fit.log_likelihood]).all()


@pytest.mark.parametrize("length", [1, 2, 3, 4, 6, 60])
@pytest.mark.parametrize("order", [(1, 0, 0), (2, 0, 0), (2, 1, 2), (5, 2, 5)])
def test_short_and_deterministic_series_give_finite_answers(order, length):
    time_index = np.arange(length)
    for y in np.sin(time_index), (-1.0) ** time_index, (time_index / length) ** 3:
        fit = maximise(Order(*order), time_index, np.ones((1, length)), y)
        assert np.isfinite([*fit.ar, *fit.ma, *fit.coefficients, fit.rss, fit.log_likelihood]).all()


def test_the_sheep_fits_match_r(reference_data):
    y = pl.read_parquet(reference_data / "panels/asian_sheep.parquet").sort("time")["value"].to_numpy()
    t = np.arange(1, 48)
    ramps = np.array([np.ones(47), t.clip(max=30), (t - 30).clip(0, 2), (t - 32).clip(0)])
    for design, ar, coefficients in [
        (np.array([np.ones(47), t]), 0.7035, [218.80, 4.8769]),
        (ramps, 0.6094, [229.22, 3.8426, 28.119, 2.669]),
        (ramps[[0, 2, 3]], 0.9594, [288.54, 34.827, 4.242]),
    ]:
        fit = maximise(Order(1, 0, 0), t, design, y / 100)
        assert [*fit.ar, *100 * fit.coefficients] == pytest.approx([ar, *coefficients], rel=1e-3)
