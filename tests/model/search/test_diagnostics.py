"""Split R̂ and the effective sample size against their definitions and against theory."""

import numpy as np
import pytest
from scipy.signal import lfilter

from knotwise.model.search.mcmc.diagnostics import _quantities, diagnose, worst_diagnostics
from knotwise.model.search.mcmc.state import new_states
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.series import Series
from tests.model.cases import Case, bent_values, random_states


def autoregressions(phi, shape, rng):
    return lfilter([1.0], [1.0, -phi], rng.normal(size=shape))


def by_definition(halves):
    n = halves.shape[1]
    centred, within = halves - halves.mean(axis=1, keepdims=True), halves.var(axis=1, ddof=1).mean()
    variance = (n - 1) / n * within + halves.mean(axis=1).var(ddof=1)
    covariances = np.mean([np.correlate(half, half, "full")[n - 1 :] / n for half in centred], axis=0)
    pairs = np.minimum.accumulate((1 - (within - covariances) / variance).reshape(-1, 2).sum(axis=1))
    return halves.size / max(2 * pairs[pairs > 0].sum() - 1, 1), max(np.sqrt(variance / within), 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_worst_quantity_is_reported_as_defined(seed):
    rng = np.random.default_rng(seed)
    values = autoregressions(rng.uniform(0, 0.95), (3, 8, 50), rng) + rng.normal(1e4, 0.3, (3, 8, 1))
    sizes, ratios = zip(*map(by_definition, values), strict=True)
    assert worst_diagnostics(values.copy()) == pytest.approx((min(sizes), max(ratios)))


@pytest.mark.parametrize("phi", [0.3, 0.8])
def test_an_autoregression_is_worth_what_theory_says(phi):
    values = autoregressions(phi, (1, 8, 20_000), np.random.default_rng(0))
    assert worst_diagnostics(values)[0] == pytest.approx(values.size * (1 - phi) / (1 + phi), rel=0.08)


@pytest.mark.parametrize("stuck", [None, "place", "count", "scale", "score"])
def test_one_chain_that_is_somewhere_else_is_noticed(stuck):
    rng, t = np.random.default_rng(0), np.arange(1.0, 61)
    candidates = Case(Series("", t, bent_values(t, rng)), {"jumps": False, "outliers": False}).target.candidates
    records, last = new_states(4 * 256, 1), np.arange(4 * 256) >= 3 * 256
    records.changes[:, 0] = rng.integers(10, 14, records.size) + 20 * last * (stuck == "place")
    records.fields["n_changes"] = records.fields["counts"][:, KNOT] = 1 - last * (stuck == "count")
    records.fields["transform"] = last * (stuck == "scale")
    records.fields["score"] = rng.normal(size=records.size) - 10 * last * (stuck == "score")
    assert diagnose(records, 4, candidates, len(t)).converged == (stuck is None)


@pytest.mark.parametrize("seed", range(5))
def test_the_quantities_are_the_scale_the_score_the_count_and_the_knots_in_busy_windows(seed):
    records, candidates, chosen = random_states(np.random.default_rng(seed), 64)
    knots = [candidates.nearest[changes[candidates.kind[changes] == KNOT]] for changes in chosen]
    counts = np.array([len(each) for each in knots])
    windows = [
        [np.count_nonzero((first <= each) & (each < first + width)) for each in knots]
        for width in (5, 15)
        for first in range(0, 150, width // 2)
    ]
    expected = [
        records.fields["transform"],
        records.fields["score"] > 0.2,
        *(counts > count for count in range(counts.min(), counts.max())),
        *(window for window in windows if np.mean(window) > 0.05),
    ]
    assert _quantities(records, candidates, 150, 0.2).tolist() == np.array(expected, float).tolist()
