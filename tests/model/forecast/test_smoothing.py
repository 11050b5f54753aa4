"""The smoothed reading's kernels against plain twins."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from knotwise.model.candidates import JUMP, OUTLIER
from knotwise.model.forecast.smoothing import LEVEL_GAINS, SEASON_GAINS, mean_parts, recency_weights, run_filters
from knotwise.model.posterior import infer
from knotwise.model.series import Series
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
def test_every_filter_matches_its_twin(seed, length, period):
    rng = np.random.default_rng(seed)
    positions, rows = positions_with_gaps(length, rng), rng.normal(size=(2, length)).cumsum(axis=1)
    phases, recency = positions.astype(np.int64) % period, recency_weights(length)
    fits, offsets = run_filters(rows, positions, phases, SEASON_GAINS, recency)
    for k, (row, g, a) in enumerate(np.ndindex(fits.shape[1:])):
        squares, level, own = slow_filter(rows[row], positions, phases, LEVEL_GAINS[a], SEASON_GAINS[g])
        expected = [squares.sum() / (length - 1), squares @ recency, level, *own]
        np.testing.assert_allclose([*fits[:, row, g, a], *offsets[k]], expected, atol=1e-10)


def test_the_mean_parts_average_the_draws():
    rng = np.random.default_rng(0)
    positions = positions_with_gaps(70, rng)
    values = np.abs(positions - 30) + 15 * (positions > 60) + 12 * (np.arange(70) == 9) + rng.normal(size=70)
    draws = infer(Series("", positions, values), settings_for(sampling={"draws": 50})).draws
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
