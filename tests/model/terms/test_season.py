import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from knotwise.model.terms import season_evidence
from knotwise.model.terms.season import MAX_COLUMNS, choose_harmonics, seasonal_columns
from knotwise.model.terms.season_evidence import (
    _PROCESSES,
    Candidates,
    best_fit,
    log_bayes_factor,
    measure,
    whiten_columns,
)
from knotwise.simulation import SCENARIOS, scenario
from tests.model.noise import dense_arima

MONTHS = np.arange(1, 121)


def leftover(pattern, frequencies, positions):
    """What the chosen columns and a line leave of a pattern, at its worst."""
    design = np.vstack([np.ones(len(positions)), positions, seasonal_columns(frequencies, positions)]).T
    return np.abs(pattern - design @ np.linalg.lstsq(design, pattern)[0]).max()


def test_columns_are_cosines_and_sines_at_any_position():
    positions = np.array([1, 2.5, 1e6])
    angles = 2 * np.pi * positions / 52.18
    expected = [np.cos(angles), np.sin(angles), np.cos(np.pi * positions)]
    np.testing.assert_allclose(seasonal_columns(np.array([1 / 52.18, -1 / 52.18, 0.5]), positions), expected, atol=1e-9)
    assert seasonal_columns(np.empty(0), positions).shape == (0, 3)


def test_the_process_and_its_fit_match_dense_least_squares():
    rng = np.random.default_rng(0)
    time_index = dense_arima.random_lattice(60, True, rng)
    design = np.array([np.ones(60), time_index, np.cos(time_index), np.sin(time_index)])
    for d in range(3):
        y = dense_arima.simulate([0.3], [], d, time_index[-1] + 1, rng)[time_index]
        matrices = [dense_arima.covariance(row[:1], row[2:], int(row[1]), time_index) for row in _PROCESSES]
        fits = [dense_arima.regress(matrix, design, y) for matrix in matrices]
        coefficients, rss, _, _ = min(fits, key=lambda fit: 56 * np.log(fit[1]) + fit[2] + fit[3])
        fit = best_fit(whiten_columns(_PROCESSES, time_index, design), time_index, y)
        assert fit.residuals @ fit.residuals == pytest.approx(rss, rel=1e-6)
        np.testing.assert_allclose(np.linalg.solve(fit.triangle, fit.projections), coefficients, rtol=1e-5)


@pytest.mark.parametrize("storm", [1, 30])
@pytest.mark.parametrize("longest_kept", [0, 1000])
def test_each_column_is_held_against_the_power_beside_it(monkeypatch, storm, longest_kept):
    monkeypatch.setattr(season_evidence, "_LONGEST_KEPT", longest_kept)
    monkeypatch.setattr(season_evidence, "_PROCESSES", _PROCESSES[:1])  # Independent noise needs no whitening.
    t = np.arange(1, 61)
    columns = np.vstack([np.ones(60), t, seasonal_columns(np.array([1 / 6, -1 / 6, 1 / 3]), t)])
    y = 3 * columns[2] + np.random.default_rng(0).uniform(-1, 1, 60) * np.where(t > 50, storm, 1)
    candidates = Candidates.build(t, columns, (t - 0.5) / 60, np.full(3, 10.0))
    effects = measure(candidates, y)

    weights = season_evidence._robust_weights(y - np.linalg.lstsq(columns.T, y)[0] @ columns)
    assert (weights is None) == (storm == 1)
    weights = np.ones(60) if weights is None else weights
    basis = np.linalg.qr((columns * weights).T)[0].T
    shares = basis @ (y * weights)
    residuals = y * weights - shares @ basis
    variance = residuals @ residuals / 55
    waves = np.sqrt(2) * np.cos(np.pi * np.outer((t - 0.5) / 60, np.arange(1, 11)))
    nearby = np.square(basis[2:] * residuals @ waves).sum(axis=1) * 60 / 55
    np.testing.assert_allclose(effects.squares, shares[2:] ** 2 / np.maximum((6 * variance + nearby) / 16, variance))
    np.testing.assert_array_equal(effects.degrees_of_freedom, 16)
    coefficients = np.linalg.lstsq((columns * weights).T, y * weights)[0]
    np.testing.assert_allclose(effects.season(candidates), coefficients[2:] @ columns[2:], atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 5, 12])
def test_the_bayes_factor_averages_ratios_of_t_densities(count):
    rng = np.random.default_rng(count)
    squares, degrees_of_freedom = 4 * rng.chisquare(1, count), rng.integers(3, 18, count).astype(float)
    spreads = np.sqrt(1 + np.array([1, 3, 10, 30, 300, 1e4, 1e6]))[:, None]
    each = 0.2 + 0.8 * stats.t.pdf(squares**0.5, degrees_of_freedom, scale=spreads) / stats.t.pdf(
        squares**0.5, degrees_of_freedom
    )
    harmonics = np.arange(1, (count + 1) // 2 + 1)
    factors = [each[:, : 2 * k].prod(axis=1).mean() for k in harmonics]
    assert log_bayes_factor(squares, degrees_of_freedom) == pytest.approx(
        np.log(np.average(factors, weights=1 / harmonics))
    )


@pytest.mark.parametrize(("length", "period"), [(120, 12), (40, 4), (260, 52.18)])
def test_series_without_a_season_rarely_get_one(length, period):
    panel = np.vstack([scenario(name, 40, length)[0] for name in SCENARIOS])
    found = np.mean([len(choose_harmonics(np.arange(1, length + 1), y, (period,), False)) > 0 for y in panel])
    assert found < 0.01 + 3 * np.sqrt(0.01 / len(panel))


@pytest.mark.parametrize("y", [np.zeros(120), 3.0 * MONTHS, MONTHS**2.0, np.exp(MONTHS / 20), 1.0 * (MONTHS > 50)])
def test_curves_without_noise_have_no_season(y):
    assert len(choose_harmonics(MONTHS, y, (12,), False)) == 0


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_pattern_is_found_whole_whatever_the_trend_does(name):
    rng = np.random.default_rng(1)
    for y in scenario(name, 10)[0]:
        pattern = rng.normal(0, 3, 12)[MONTHS % 12]
        assert leftover(pattern, choose_harmonics(MONTHS, y + pattern, (12,), False), MONTHS) < 1


@pytest.mark.parametrize("noise", [0, 1])
def test_a_yearly_spike_is_a_season_and_not_ten_outliers(noise):
    y = 10.0 * (MONTHS % 12 == 0) + np.random.default_rng(2).normal(0, noise, 120)
    assert len(choose_harmonics(MONTHS, y, (12,), False)) == 11


def test_a_huge_shock_hides_nothing():
    rng = np.random.default_rng(3)
    pattern = 30 * np.cos(np.pi * MONTHS / 6) + rng.normal(0, 2, 12)[MONTHS % 12]
    y = pattern + rng.normal(0, 0.3, 120) + 1e4 * (MONTHS > 70) + 1e4 * (MONTHS == 30)
    assert leftover(pattern, choose_harmonics(MONTHS, y, (12,), False), MONTHS) < 0.5


def test_only_the_supported_period_is_kept():
    days = np.arange(1, 1501)
    noise = np.random.default_rng(4).normal(size=1500)
    for period, other in (7, 365.25), (365.25, 7):
        frequencies = choose_harmonics(days, np.sin(2 * np.pi * days / period) + noise, (7, 365.25), False)
        assert -1 / period in frequencies
        assert 1 / other not in frequencies
        assert len(frequencies) <= 6


def test_a_week_without_sundays_keeps_its_whole_pattern():
    days = np.array([day for day in range(1, 200) if day % 7])
    pattern = np.array([0, 5, -3, 8, 1, -6, 2.0])[days % 7]
    frequencies = choose_harmonics(days, pattern + np.random.default_rng(5).normal(0, 0.2, len(days)), (7,), False)
    assert len(frequencies) == 5
    assert leftover(pattern, frequencies, days) < 1e-9


def test_forcing_needs_one_cycle_and_no_evidence():
    noise = np.random.default_rng(6).normal(size=15)
    assert choose_harmonics(MONTHS[:15], noise, (12, 52), True)[:2].tolist() == [1 / 12, -1 / 12]
    assert len(choose_harmonics(MONTHS[:11], noise[:11], (12,), True)) == 0
    assert len(choose_harmonics(MONTHS[:15], 100 * np.sin(np.pi * MONTHS[:15] / 6) + noise, (12,), False)) == 0


@given(
    seed=st.integers(0, 1000),
    length=st.integers(1, 400),
    steps=st.sampled_from([(1,), (1, 1, 1, 2), (2,), (7,), (6, 12), (1, 40), (0.3, 1.7)]),
    periods=st.sampled_from([(2,), (12,), (4, 12), (7, 365.25), (24, 168), (52.18,), (12, 12.001), (1.5, 2.5)]),
    forced=st.booleans(),
)
def test_the_columns_have_full_rank_and_ignore_the_units(seed, length, steps, periods, forced):
    rng = np.random.default_rng(seed)
    positions = rng.choice(steps, length).cumsum()
    y = sum(50 * (positions % period / period) for period in periods) + rng.normal(size=length)
    frequencies = choose_harmonics(positions, y, periods, forced)
    np.testing.assert_array_equal(choose_harmonics(positions, 1e3 * y + 1e6, periods, forced), frequencies)
    if len(frequencies):
        design = np.vstack([np.ones(length), positions / positions[-1], seasonal_columns(frequencies, positions)])
        assert len(frequencies) <= min(MAX_COLUMNS, length - 4)
        assert np.linalg.cond(design) < 1e5


@pytest.mark.parametrize("name", ["mauna_loa_co2", "us_employment"])
def test_real_monthly_series_keep_their_seasons(reference_data, name):
    month = pl.col("time").dt.year() * 12 + pl.col("time").dt.month()
    panel = pl.read_parquet(reference_data / f"panels/{name}.parquet").with_columns(month=month).sort("month")
    counts = [
        len(choose_harmonics(series["month"].to_numpy(), series["value"].to_numpy(), (12,), False))
        for series in panel.partition_by("series_id")
    ]
    assert min(counts) > 0
    assert np.median(counts) >= 8
