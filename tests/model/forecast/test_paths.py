"""The kernels that damp, blend and reshape the paths, against the formulas in array form."""

import numpy as np
import pytest

from knotwise.model.forecast.combination import combine_forecasts, future_sigma
from knotwise.model.forecast.combination_weights import CombinationWeights
from knotwise.model.forecast.damping import choose_growth
from knotwise.model.forecast.ets.smoothing import Smoothed
from knotwise.model.forecast.history import History
from knotwise.model.forecast.tails import reshape_paths
from knotwise.model.numerics.quantiles import QUARTILES, ranks_for, summarise
from knotwise.model.numerics.random_numbers import normal_table, seeded_rng
from knotwise.model.terms.transform import Transform

STEPS, COUNT = np.arange(1, 6), 4001
SMOOTHED = Smoothed(0.9, 0.7, 0.02, np.sin(np.arange(6.0) + 1), 0.4, 1.0, 1.0, 0.0)
WEIGHTS = CombinationWeights(
    slope=0.1, median_slope=0.08, t_squared=6.0, knots=2.0, shrinkage=0.9, level=0.4, season=0.8, noise_ratio=1.0
)
SCALES = [(False, False), (False, True), (True, True)]


def history(is_log=False, logs_in_question=False):
    transform, positions = Transform(is_log, 3.0, 1.5, 0.0, 0.0, True), np.arange(1.0, 21)
    values = np.linspace(-1, 1, 20)
    return History(positions, values, values, np.cos(np.arange(25.0)), 1.0, transform, logs_in_question, False)


@pytest.mark.parametrize("slope", [0.1, -0.1])
@pytest.mark.parametrize(("is_log", "logs_in_question"), SCALES)
def test_automatic_growth_blends_the_shrunken_slope_with_the_drift(is_log, logs_in_question, slope):
    growth = choose_growth(history(is_log, logs_in_question), SMOOTHED, WEIGHTS._replace(slope=slope), None)
    reach = np.cumsum(np.exp(-0.9 * 0.5 * 2 / 20) ** STEPS)
    rises = np.array([slope * 6 / 8 * reach, 0.02 * (1 - 0.9 * 0.2) * STEPS])
    gains = rises.clip(0)
    if is_log:
        rises += np.log1p(0.9 * 4 * 1.5 * gains) / (0.9 * 4 * 1.5) - gains
    elif logs_in_question:
        rises += 0.9 * gains**2 / (0.9 + 3 / 1.5 + gains)
    expected, doubt = [0.6, 0.4] @ rises, 0.9 * np.hypot(slope, 0.02) * reach
    np.testing.assert_allclose(growth[1:], [expected, expected - 0.08 * reach, rises[1] - 0.08 * reach, doubt])


def test_a_young_slope_fades_over_as_long_again():
    young, old = (choose_growth(history(), SMOOTHED, WEIGHTS, None, age).damping for age in (4.0, 400.0))
    assert [young, old] == pytest.approx(np.exp([-0.9 / 4, -0.9 * 0.5 * 2 / 20]))


def test_a_given_damping_only_fades_the_slope():
    growth = choose_growth(history(), SMOOTHED, WEIGHTS, 0.5)
    np.testing.assert_allclose(growth[1:4], [0.1 * (1 - 0.5**STEPS), np.zeros(5), np.zeros(5)])


def test_the_noise_to_come_is_lognormal_and_shared_by_pairs():
    logs = np.log(future_sigma(np.full(COUNT, 2.0), 1.5, 0.1, seeded_rng(0, ""), normal_table(COUNT)) / 3)
    np.testing.assert_array_equal(logs[:-1:2], logs[1::2])
    np.testing.assert_allclose([logs.mean(), logs.std()], [0, 0.1], atol=4 * 0.1 / np.sqrt(COUNT / 2))


def test_blending_adds_a_pull_and_two_independent_doubts():
    growth, carried = choose_growth(history(), SMOOTHED, WEIGHTS, None), 0.1 * STEPS
    errors = np.repeat(carried[:, None], COUNT, axis=1)
    expected = combine_forecasts(errors, SMOOTHED, WEIGHTS, growth, seeded_rng(0, ""), normal_table(COUNT))
    now, ahead = SMOOTHED.season[0], SMOOTHED.season[1:]
    gap = 0.9 + ahead - 0.7 - carried
    pull = 0.4 * gap + 0.4 * (ahead - 0.4 * now)
    np.testing.assert_allclose(expected, 0.7 + carried + growth.expected + pull)
    np.testing.assert_allclose(errors[:, :-1].mean(axis=1), carried + pull)
    all_ma = np.array([np.sqrt(0.4 * 0.6) * (gap + growth.disagreement), 0.45 * growth.uncertain])
    sd = np.hypot(*all_ma)
    assert np.all(np.abs(np.cov(errors) - all_ma.T @ all_ma) < 4 * np.outer(sd, sd) / np.sqrt(COUNT / 2))


@pytest.mark.parametrize(("is_log", "logs_in_question"), SCALES)
def test_paths_are_centred_within_their_quartiles_and_their_rises_bent(is_log, logs_in_question):
    past, values = history(is_log, logs_in_question), np.random.default_rng(0).normal(size=(5, 203))
    targets, (lower, median, upper) = np.array([-3, -0.2, 0, 0.3, 3]), np.sort(values)[:, [50, 101, 152]].T
    limit = np.minimum(median - lower, upper - median)
    centre = targets.clip(median - limit, median + limit)[:, None]
    expected = values - median[:, None] + centre
    if is_log:
        ceiling = np.maximum(centre + 2 * 0.4, 1)
        excess = (expected - ceiling).clip(0)
        expected = np.log(np.exp(1.5 * np.minimum(expected, ceiling)) * (1 + 1.5 * excess)) / 1.5
    elif logs_in_question:
        rise = (expected - centre).clip(0)
        expected += 0.5 * rise**2 / (centre + 3 / 1.5 + rise)
    quartiles = summarise(values, ranks_for(203, QUARTILES))
    reshape_paths(values, quartiles, targets - past.season[20:], np.array([0.3, 0.5]), past)
    np.testing.assert_allclose(values, expected, atol=1e-12)
