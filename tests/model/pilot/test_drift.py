"""The kernels of a season that changes, against dense Gaussian algebra and plain loops."""

import numpy as np
import pytest

from knotwise.model.pilot.calendar import drift
from knotwise.model.pilot.calendar.drift import cycle_means, follow, winsorise

PERIOD, AHEAD, SPREAD = 4, 6, 9.0


def observed_steps(rng, length):
    return np.flatnonzero(rng.random(length) > 0.15)


class DenseWalk:
    """Two values of one phase share the variance that the walk had gathered by the earlier."""

    def __init__(self, values, weights, steps, phases, known):
        self.known = drift._KNOWN_SHARE * np.bincount(known, minlength=len(values))
        self.values, self.weights, self.steps, self.phases, self.n = values, weights, steps, phases, len(values)

    def covariance(self, rate, breaks):
        """Of the walk, with a row for each observation and future step."""
        shares = self.known + np.bincount(breaks, minlength=self.n)
        gathered = rate * self.steps + SPREAD * shares.cumsum()
        shared = np.minimum.outer(np.append(gathered, np.full(AHEAD, np.inf)), gathered)
        return shared * (self.phases[:, None] == self.phases[: self.n])

    def total(self, rate, breaks):
        return self.covariance(rate, breaks)[: self.n] + np.diag(1 / self.weights)

    def variance(self, rate, breaks):
        return self.values @ np.linalg.solve(self.total(rate, breaks), self.values) / self.n

    def log_likelihood(self, rate, breaks, variance=None):
        own = self.variance(rate, breaks)
        variance = variance or own
        return -(np.linalg.slogdet(self.total(rate, breaks))[1] + self.n * (np.log(variance) + own / variance)) / 2

    def breaks(self, rate):
        found, places = [], np.flatnonzero(self.steps[-1] - self.steps >= 2 * PERIOD - 1)
        while True:
            variance, now = self.variance(rate, found), self.log_likelihood(rate, found)
            gains = np.array([self.log_likelihood(rate, [*found, j], variance) for j in places]) - now
            at = int(gains.argmax())
            if gains[at] <= drift._BREAK_EVIDENCE + (at > 0) * np.log(self.n / PERIOD):
                return found
            found.append(at)

    def path(self, rate, breaks):
        """Each entry is predicted from all the observations but its own."""
        cross, total, path = self.covariance(rate, breaks), self.total(rate, breaks), []
        for j in range(len(self.phases)):
            others = np.arange(self.n) != j
            path.append(cross[j, others] @ np.linalg.solve(total[others][:, others], self.values[others]))
        return path


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("step", "starts"), [(0, []), (0.35, []), (0, [0]), (0, [33]), (0.1, [0, 41])], ids=str)
def test_the_walk_has_the_dense_breaks_evidence_and_path(step, starts, seed):
    rng = np.random.default_rng(seed)
    steps = observed_steps(rng, 80)
    n, phases = len(steps), np.append(steps, steps[-1] + 1 + np.arange(AHEAD)) % PERIOD
    offsets = step * rng.normal(size=(80, PERIOD)).cumsum(axis=0)
    for start in starts:
        offsets[start:] += 4 * rng.choice([-1, 1], PERIOD)
    weights = rng.uniform(0.5, 2, n)
    values = offsets[steps, phases[:n]] + rng.normal(size=n) / np.sqrt(weights)

    known = np.array([25] * seed, np.int64)
    found = follow(values, weights, steps * 1.0, phases, PERIOD * 1.0, SPREAD, known)
    dense, plain = (DenseWalk(values, weights, steps, phases, each) for each in (known, known[:0]))
    rates = np.array(drift._RATES) / (PERIOD * weights.mean())
    breaks = dense.breaks(rates[1])
    evidence = [dense.log_likelihood(rate, breaks) - plain.log_likelihood(0, []) for rate in rates]
    assert found.breaks.tolist() == breaks and len(breaks) + len(known) >= len(starts)
    assert found.evidence == pytest.approx(max(evidence), abs=1e-8)
    assert (len(found.path) > 0) == (max(evidence) > drift._LEAST_EVIDENCE) == bool(step or starts)
    if len(found.path):
        np.testing.assert_allclose(found.path, dense.path(rates[np.argmax(evidence)], breaks), atol=1e-8)


@pytest.mark.parametrize("length", [6, 9, 70])
def test_each_value_is_held_near_the_median_of_its_phase(length):
    rng = np.random.default_rng(length)
    phases = observed_steps(rng, length) % PERIOD
    values, weights = 4 * rng.standard_t(2, len(phases)), rng.uniform(0.5, 2, len(phases))
    medians = []
    for j, phase in enumerate(phases):
        own = values[phases == phase]
        rank = np.count_nonzero(phases[:j] == phase)
        near = own[max(rank - 2, 0) : rank + 3]
        medians.append(np.median(near if len(near) % 2 else [*near, 0]) if len(near) > 1 else 0)
    limits = drift._MOST_SURPRISE / np.sqrt(weights)
    expected = values.clip(medians - limits, medians + limits)
    assert (expected != values).any()
    np.testing.assert_allclose(winsorise(values, weights, phases), expected)


@pytest.mark.parametrize("period", [4, 7, 12])
def test_cycle_means_are_weighted_means_of_the_two_most_central_windows(period):
    rng = np.random.default_rng(period)
    steps = observed_steps(rng, 50) * 1.0
    values, weights = rng.normal(size=len(steps)), rng.uniform(0.5, 2, len(steps))
    expected = np.zeros(len(steps))
    for rounded in (np.floor, np.ceil):
        starts = rounded(steps - (period - 1) / 2).clip(steps[0], steps[-1] - period + 1)[:, None]
        windows = weights * ((starts <= steps) & (steps < starts + period))
        expected += windows @ values / windows.sum(axis=1) / 2
    np.testing.assert_allclose(cycle_means(values, weights, steps, period * 1.0), expected, atol=1e-12)


@pytest.mark.parametrize("period", [4, 7])
def test_cycle_means_take_out_a_season_and_keep_a_line(period):
    steps, season = np.arange(40.0), np.resize(np.arange(period) - (period - 1) / 2, 40)
    means, inner = cycle_means(steps + season, np.ones(40), steps, period * 1.0), slice(period // 2, -(period // 2))
    np.testing.assert_allclose(means[inner], steps[inner])
