import numba
import numpy as np
import pytest
from scipy import stats

from knotwise.model.numerics.random_numbers import (
    below,
    fill_chi_square,
    fill_normal,
    normal,
    normal_table,
    seeded_rng,
    uniform,
)


@numba.njit
def sample(rng, table, count):
    return [(uniform(rng), float(below(rng, 7)), normal(rng, table)) for _ in range(count)]


def normals(rng, count):
    out = np.full(count, np.nan)
    fill_normal(rng, normal_table(count), out)
    return out


def test_a_stream_depends_on_the_seed_and_the_key_alone():
    starts = [seeded_rng(seed, key)[0] for seed in (0, 1, 11) for key in ("", "1", "a", "\udc80")]
    assert len(set(starts)) == len(starts)
    np.testing.assert_array_equal(normals(seeded_rng(3, "a"), 9), normals(seeded_rng(3, "a"), 9))


def test_scalars_have_their_distributions_and_are_unrelated():
    count = 20_000
    uniforms, integers, gaussians = np.array(sample(seeded_rng(0, ""), normal_table(1000), count)).T
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    assert stats.chisquare(np.bincount(integers.astype(int), minlength=7)).pvalue > 1e-3
    assert stats.kstest(gaussians, "norm").pvalue > 1e-3
    correlations = np.corrcoef([uniforms, np.roll(uniforms, 1), integers, gaussians, np.abs(gaussians)])
    assert np.abs(correlations - np.eye(5)).max() < 4 / np.sqrt(count)


@pytest.mark.parametrize("degrees_of_freedom", [1, 2, 3, 30, 50_000])
def test_chi_squares_have_their_distribution_and_are_unrelated_to_the_next_normals(degrees_of_freedom):
    rng, squares = seeded_rng(degrees_of_freedom, ""), np.empty(100_001)
    fill_chi_square(rng, normal_table(len(squares)), degrees_of_freedom, squares)
    assert stats.kstest(squares, stats.chi2(degrees_of_freedom).cdf).pvalue > 1e-3
    noise = normals(rng, len(squares))
    correlations = np.corrcoef(squares, [noise, np.abs(noise)])[0, 1:]
    assert np.abs(correlations).max() < 4 / np.sqrt(len(squares) / 2)


def test_long_calls_of_normals_are_unrelated_in_sign_and_in_size():
    rng = seeded_rng(0, "")
    values = np.array([normals(rng, 1000)[::2] for _ in range(40)])
    for feature in (values, np.abs(values)):
        correlations = np.corrcoef(feature)[np.triu_indices(40, 1)]
        assert stats.kstest(correlations * np.sqrt(500), "norm").pvalue > 1e-3


def test_one_call_of_normals_is_balanced():
    values = normals(seeded_rng(0, ""), 1000)
    assert values.sum() == pytest.approx(0, abs=1e-9)
    assert stats.kstest(values, "norm").statistic < 2 / 1000


@pytest.mark.parametrize("count", [1, 2, 11])
def test_each_normal_on_its_own_is_standard_and_unrelated_to_the_last_calls(count):
    rng, calls = seeded_rng(count, ""), 5000
    values = np.array([normals(rng, count) for _ in range(calls)])
    for column in values.T:
        assert stats.kstest(column, "norm").pvalue > 1e-4
        for feature in (column, np.abs(column)):
            assert abs(np.corrcoef(feature[1:], feature[:-1])[0, 1]) < 4 / np.sqrt(calls)
