import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from knotwise.model.numerics.quantiles import (
    MEAN,
    MEDIAN,
    POSITIVE,
    SD,
    ranks_for,
    select,
    summarise,
    summarise_distribution,
)

SAMPLES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "few values": lambda rng, n: rng.integers(-1, 3, n).astype(float),
    "constant": lambda rng, n: np.full(n, 0.1),
    "half zero": lambda rng, n: rng.normal(size=n) * rng.integers(2, size=n),
    "neighbouring floats": lambda rng, n: 1 + rng.integers(4, size=n) * 2.0**-52,
    "every magnitude": lambda rng, n: rng.choice([-1, 1], n) * 10 ** rng.uniform(-300, 300, n),
}


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("count", [1, 2, 10, 333, 1000])
def test_quantiles_are_those_of_sorting(sample, count):
    rng, ranks = np.random.default_rng(count), ranks_for(count, (0.95, 0.5, 0.999))
    draws = np.array([SAMPLES[sample](rng, count) for _ in range(20)])
    summary = summarise(draws, ranks)
    np.testing.assert_array_equal(summary[MEDIAN:], np.sort(draws)[:, ranks.rank].T)
    np.testing.assert_allclose(summary[POSITIVE], (draws > 0).mean(axis=1), atol=1e-12)


def test_moments_survive_a_large_offset():
    draws = np.random.default_rng(0).normal(size=(3, 500))
    summary = summarise(1e9 + draws, ranks_for(500, ()))
    np.testing.assert_allclose(summary[MEAN] - 1e9, draws.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(summary[SD], draws.std(axis=1, ddof=1), rtol=1e-6)


@settings(max_examples=200)
@given(
    values=st.lists(st.floats(-1e300, 1e300) | st.sampled_from([-np.inf, 0.0, 1.0, np.inf]), min_size=1, max_size=30),
    guess=st.floats(),
    spacing=st.floats(),
)
def test_selection_is_right_from_any_guess_and_has_no_answer_at_an_infinity(values, guess, spacing):
    found = [select(np.array(values), rank, guess, spacing) for rank in range(len(values))]
    np.testing.assert_array_equal(found, [value if np.isfinite(value) else np.nan for value in sorted(values)])


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.99])
def test_an_interval_holds_a_fresh_draw_as_often_as_its_level_says(level):
    _, lower, upper = ranks_for(1000, (level,)).rank
    assert (upper - lower) / 1001 == pytest.approx(level, abs=1.01 / 1001)
    assert lower == 999 - upper


def test_a_distribution_is_summarised_as_a_sample_with_its_frequencies_is():
    values, repeats = np.arange(2.0, 12), np.array([1, 0, 2, 9, 30, 0, 41, 14, 3, 1])
    sample = np.repeat(values, repeats)
    expected = [sample.mean(), sample.std(), 1, *np.quantile(sample, [0.5, 0.025, 0.975], method="inverted_cdf")]
    np.testing.assert_allclose(summarise_distribution(values, repeats[None] / 7, 0.95)[:, 0], expected)
