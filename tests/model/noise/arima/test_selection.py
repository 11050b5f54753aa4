import warnings

import numpy as np
import polars as pl
import pytest
from statsmodels.tsa import stattools

from knotwise.model.noise.arima.selection import _roots_are_clear, choose_order, kpss
from tests.model.noise import dense_arima


def test_kpss_matches_statsmodels():
    values = dense_arima.simulate([0.8], [], 0, 200, np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore"):
        assert kpss(values) == pytest.approx(stattools.kpss(values, nlags=3)[0])


def test_the_root_check_matches_the_roots():
    rng = np.random.default_rng(0)
    for size in rng.integers(1, 6, 300):
        terms = rng.normal(0, 0.5, size)
        assert _roots_are_clear(terms) == (np.abs(np.roots(np.r_[terms[::-1], 1])).min() > 1.01)


@pytest.mark.parametrize(("ar", "ma", "d"), [([], [], 0), ([0.5, -0.5], [], 0), ([], [0.7], 1), ([], [], 2)])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_true_order_is_the_commonest_choice(ar, ma, d, gaps):
    rng = np.random.default_rng(5)
    time_index = np.delete(np.arange(200), [50, 51, 120] if gaps and d < 2 else [])
    design = np.ones((1, len(time_index)))
    orders = [
        choose_order(time_index, design, dense_arima.simulate(ar, ma, d, 200, rng)[time_index]) for _ in range(15)
    ]
    assert max(orders, key=orders.count) == (len(ar), d, len(ma))


def test_a_linear_trend_in_the_design_saves_a_difference():
    t = np.arange(200)
    y = dense_arima.simulate([], [], 1, 200, np.random.default_rng(1))
    assert choose_order(t, np.ones((1, 200)), y).d == 1
    assert choose_order(t, np.array([np.ones(200), t]), y).d == 0


@pytest.mark.parametrize("y", [[1.0], [0.0, 1], [0.0, 1, 0], [0.0, 1, 0, 3], np.arange(30.0)])
def test_very_short_series_and_exact_fits_get_white_noise(y):
    t = np.arange(len(y))
    assert choose_order(t, np.array([np.ones(len(t)), t]), np.array(y)) == (0, 0, 0)


def test_the_sheep_get_first_order_autoregression(reference_data):
    y = pl.read_parquet(reference_data / "panels/asian_sheep.parquet").sort("time")["value"].to_numpy()
    t = np.arange(1, 48)
    ramps = np.array([np.ones(47), t.clip(max=30), (t - 30).clip(0, 2), (t - 32).clip(0)])
    for design in np.array([np.ones(47), t]), ramps, ramps[:3]:
        assert choose_order(t, design, y / 100) == (1, 0, 0)
