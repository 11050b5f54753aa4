import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from knotwise.jobs.impact import placebos, student
from knotwise.jobs.impact.synthetic import History, synthesise
from knotwise.jobs.impact.weights import non_negative
from knotwise.jobs.impact.with_controls import from_controls

seeds = st.integers(0, 10_000)


def history(table, period=1):
    return History(table[:, 0], table[:, 1:], np.empty((len(table), 0)), np.arange(len(table)) % period)


def factors(seed, rows=120, columns=12):
    random = np.random.default_rng(seed)
    shared = random.normal(size=(rows, 2)).cumsum(axis=0) @ random.uniform(0.3, 1.3, (2, columns))
    return random.uniform(150, 250, columns) + shared + random.normal(size=(rows, columns))


@given(seeds, st.integers(1, 30))
def test_weights_match_lawson_and_hanson(seed, count):
    random = np.random.default_rng(seed)
    columns = random.normal(size=(40, count)) + 3 * random.normal(size=(40, 1))
    target = columns @ random.normal(size=count)
    found = non_negative(columns.T @ columns, columns.T @ target)
    assert found == pytest.approx(optimize.nnls(columns, target)[0], abs=1e-7)


@pytest.mark.parametrize("dof", [1, 1.5, 2.8, 10, 32])
def test_students_distribution(dof):
    for probability in (0.6, 0.9, 0.975, 0.995):
        assert student.quantile(probability, dof) == pytest.approx(stats.t.ppf(probability, dof), rel=1e-3)
    for t in (-30, -2, 0, 0.7):
        assert student.probability_below(t, dof) == pytest.approx(stats.t.cdf(t, dof), abs=1e-5)


@given(seeds)
def test_the_expectation_ignores_the_treated_values_and_the_controls_units_and_order(seed):
    table = factors(seed)
    other = table * np.random.default_rng(seed).lognormal(0, 5, table.shape[1])
    other = np.column_stack([1000 * table[:, 0], other[:, :0:-1]])
    other[100:, 0] = -1e9
    expected = synthesise(history(table, 7), 100, 120).expected
    assert synthesise(history(other, 7), 100, 120).expected == pytest.approx(1000 * expected, rel=1e-7)


def test_a_few_good_controls_take_the_weight_from_many_bad():
    random = np.random.default_rng(0)
    table = 200 + random.normal(size=(300, 60)).cumsum(axis=0)
    table[:, :4] = table[:, :1] + random.normal(0, 0.5, (300, 4))
    fit = synthesise(history(table), 280, 300)
    assert fit.weights[fit.nearest < 3].sum() > 0.95 * fit.weights.sum()
    assert (fit.weights > 0).sum() < 8


@pytest.mark.parametrize(("column", "rows", "factor"), [(1, slice(104, None), 0), (1, 110, 30), (0, 99, 1.5)])
def test_a_control_that_closes_or_a_spike_hardly_moves_the_expectation(column, rows, factor):
    table = factors(1)
    table[:, 1] = table[:, 0] + np.random.default_rng(2).normal(size=120)  # So that it has the most weight.
    before = synthesise(history(table), 100, 120).expected[100:].mean()
    table[rows, column] *= factor
    assert synthesise(history(table), 100, 120).expected[100:].mean() == pytest.approx(before, rel=0.02)


def test_a_trend_that_no_control_shares_is_continued():
    table = factors(3, rows=200)
    table[:, 0] += 0.5 * np.arange(200)
    assert synthesise(history(table), 170, 200).expected[170:].mean() == pytest.approx(table[170:, 0].mean(), abs=3)


def test_intervals_cover_as_often_as_they_say():
    held, count = [], 100
    for seed in range(count):
        table = factors(seed, rows=68, columns=8)
        found, _ = from_controls(history(table), 60, np.arange(7))
        reach = found.spread.mean[-1] * student.quantile(0.85, found.spread.dof)
        held.append(abs(table[60:, 0].mean() - found.expected.mean()) < reach)
    assert np.mean(held) == pytest.approx(0.7, abs=3 * np.sqrt(0.7 * 0.3 / count))


@pytest.mark.parametrize("truth", [0, 0.5, 1])
def test_the_placebos_tell_how_far_errors_go_together(truth):
    random, lags = np.random.default_rng(0), np.arange(1, 401)
    errors = truth**0.5 * random.normal(size=(400, 1)) + (1 - truth) ** 0.5 * random.normal(size=(6, 400, 1))
    found = placebos.correlation([placebos.InTime(lags, each) for each in errors], np.arange(1.0, 7))
    assert found == pytest.approx(truth, abs=0.06)  # Three standard errors.
