"""The ETS forecast's kernels against plain twins."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from knotwise.model.draws.curves import mean_parts
from knotwise.model.fit.inference import infer
from knotwise.model.forecast.ets.filters import GAINS, average_filters, recency_weights
from knotwise.model.forecast.ets.smoothing import _steady
from knotwise.model.terms.candidates import JUMP, OUTLIER
from knotwise.model.terms.series import Series
from tests.model.cases import positions_with_gaps, settings_for


def slow_filter(values, positions, phases, alpha, gamma):
    first = values[:12]
    level = np.average(first, weights=(1 - alpha) ** np.arange(len(first)))
    offsets, squares = np.zeros(phases.max() + 1), []
    for value, step, phase in zip(values, np.diff(positions, prepend=positions[0] - 1), phases, strict=False):
        # In units of the errors' variance: the level's own, which grows over the missed steps.
        doubt = (step - 1) * alpha**2
        gain, error = (alpha + doubt) / (1 + doubt), value - level - offsets[phase]
        level += gain * error
        offsets[phase] += gamma * (1 - 0.8 * gain) * error
        squares.append(error**2 / (1 + doubt))
    return np.array(squares), level + offsets.mean(), offsets - offsets.mean()


@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(1, 7))
def test_the_filters_are_averaged_by_their_tempered_likelihoods(seed, length, period):
    rng = np.random.default_rng(seed)
    positions, rows = positions_with_gaps(length, rng), rng.normal(size=(2, length)).cumsum(axis=1)
    phases, recency = positions.astype(np.int64) % period, recency_weights(length)
    ends = []
    for row in rows:
        for alpha, gamma in GAINS.T:
            squares, level, offsets = slow_filter(row, positions, phases, alpha, gamma)
            ends.append([squares.sum() / (length - 1) + 0.01, squares @ recency + 0.01, level, alpha**2, *offsets])
    weights = np.array(ends)[:, 0] ** (-0.7 * length / 2)
    average, shares = average_filters(rows, positions, phases, GAINS, recency, 0.01)
    np.testing.assert_allclose(average, np.average(ends, axis=0, weights=weights), atol=1e-10)
    np.testing.assert_allclose(shares, weights.reshape(2, -1).sum(axis=1) / weights.sum(), atol=1e-10)


@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(1, 7))
def test_outliers_with_an_echo_stay_in_the_values(seed, length, period):
    rng = np.random.default_rng(seed)
    positions, values = positions_with_gaps(length, rng), rng.normal(size=length)
    parts = rng.normal(size=(3, length)) * rng.integers(2, size=(3, length))
    _, jumps, outliers = parts.copy()
    echoes = np.array([np.interp(positions + lag, positions, outliers, 0, 0) for lag in (-period, period)])
    recurring = outliers * (echoes * outliers > 0.4 * outliers**2).any(axis=0) * (period > 1)
    steady, variance = _steady(values, positions, parts, 0.3, period)
    known = outliers - recurring + jumps - jumps[-1] + 0.3 * (positions - positions[-1])
    np.testing.assert_allclose([*steady[0], variance], [*(values - known), np.mean(recurring**2)], atol=1e-12)
    np.testing.assert_array_equal(parts[2], outliers - recurring)


def test_the_mean_parts_average_the_draws():
    rng = np.random.default_rng(0)
    positions = positions_with_gaps(70, rng)
    values = np.abs(positions - 30) + 15 * (positions > 60) + 12 * (np.arange(70) == 9) + rng.normal(size=70)
    draws = infer(
        Series("", positions, values), settings_for(model={"variance": "constant"}, sampling={"draws": 50})
    ).draws
    expected, index = np.zeros((3, 70)), np.arange(70)
    for d in range(50):
        expected[0] += draws.intercept[d] + draws.slopes[0, d] * positions
        for knot, change in zip(draws.knots[:, d], np.diff(draws.slopes[:, d]), strict=True):
            expected[0] += change * np.maximum(positions - knot, 0)
        for kind, at, size in zip(draws.shock_kind[:, d], draws.shock_at[:, d], draws.shock_size[:, d], strict=True):
            expected[1] += size * (kind == JUMP) * (index >= at)
            expected[2] += size * (kind == OUTLIER) * (index == at)
    assert expected.any(axis=1).all()
    np.testing.assert_allclose(mean_parts(draws, positions), expected / 50, atol=1e-12)
