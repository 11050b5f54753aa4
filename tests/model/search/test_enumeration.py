import itertools

import numpy as np
import pytest

from knotwise.model.marginal.score import CHOSEN, COUNT, TRANSFORM
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.search.exact.enumeration import enumerate_states
from knotwise.model.search.exact.reservoir import keep, new_reservoir
from knotwise.model.search.greedy import least_squares
from knotwise.model.search.search import search
from knotwise.model.stages import complete
from knotwise.model.terms.candidates import KNOT
from knotwise.model.terms.series import Series
from tests.model import dense
from tests.model.cases import FLAT_ENDS, NOISES, Case, bent_values, positions_with_gaps

KNOTS_ONLY = {"jumps": False, "outliers": False, "transform": "none", "margin": 1, "min_segment": 1}


def exact(case, draws=100, seed=0):
    return complete(search(case.target, "exact", len(case.series.values), draws, seeded_rng(seed, "")))


def chosen_in(state):
    return state[CHOSEN : CHOSEN + state[COUNT:CHOSEN].sum()]


@pytest.mark.parametrize("seed", range(24))
def test_the_textbook_posterior_and_mle_match_a_regression_at_every_placement(seed):
    rng = np.random.default_rng(seed)
    t, (flat_start, flat_end) = positions_with_gaps(12, rng), FLAT_ENDS[seed % 4]
    count = max(1 + seed % 3, flat_start + flat_end)
    grid = {"grid_step": float(rng.choice([1, 0.5])) if count < 3 else 1, "min_segment": float(rng.choice([0, 1, 2]))}
    model = KNOTS_ONLY | grid | {"knots": count, "flat_start": flat_start, "flat_end": flat_end}
    fixed = (t[5],) if rng.random() < 0.3 else ()
    case = Case(Series("", t, bent_values(t, rng), fixed_knots=fixed), model, [NOISES[rng.integers(6)]], True)

    places = dense.knot_grid(t, 1, **grid, fixed_knots=fixed)
    placements = np.array(dense.placements(places, count, grid["min_segment"]))
    fits = [dense.Regression(t, case.series.values, case.trend._replace(knots=c), case.noises[0]) for c in placements]
    weights = dense.normalised([fit.log_evidence for fit in fits])
    marginals = np.array([[weights[knots == place].sum() for place in places] for knots in placements.T])

    search_result, tolerance = exact(case), 1e-3 if case.problem.design.tied else 1e-8
    np.testing.assert_allclose(search_result.inclusion, marginals.sum(axis=0), atol=tolerance)
    np.testing.assert_allclose(search_result.last_knot, marginals[-1], atol=tolerance)
    np.testing.assert_allclose(
        search_result.places[0, count] / search_result.places[0, count, 0].sum(), marginals, atol=tolerance
    )
    assert case.regression(search_result.best).squares == pytest.approx(min(fit.squares for fit in fits), rel=tolerance)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_uneven_odds_multiply_the_dense_weight_of_each_placement(flat, method):
    rng, t = np.random.default_rng(0), np.arange(1.0, 15)
    model = KNOTS_ONLY | {"knots": 2, "flat_start": flat, "flat_end": flat}
    case = Case(Series("", t, bent_values(t, rng, 0.2)), model, NOISES[4:5], True).with_uneven_odds(rng)
    pairs = np.array(dense.placements(range(12), 2))
    fits = [dense.Regression(t, case.series.values, case.trend._replace(knots=c), case.noises[0]) for c in pairs + 2.0]
    even = dense.normalised([fit.log_evidence for fit in fits])
    weights = even * case.target.candidates.odds[pairs].prod(axis=1)
    expected, unweighted = (np.bincount(pairs.ravel(), np.repeat(each / each.sum(), 2)) for each in (weights, even))
    found = complete(search(case.target, method, len(t), 4000, seeded_rng(0, "")))
    tolerance = 1e-3 if method == "exact" else 4 * 0.5 / np.sqrt(found.diagnostics.ess)
    assert np.abs(found.inclusion - expected).max() < tolerance < np.abs(unweighted - expected).max() / 2


def test_knots_that_barely_fit_are_enumerated_without_their_dead_ends():
    """There are 51 placements, and over 10²⁰ ways to begin one."""
    t, count = np.arange(1.0, 103), 50
    model = KNOTS_ONLY | {"knots": count, "min_segment": 2}
    case = Case(Series("", t, bent_values(t, np.random.default_rng(0))), model, NOISES[:1], True)
    placements = [2.0 + 2 * np.arange(count) + (np.arange(count) >= gap) for gap in range(count + 1)]
    fits = [dense.Regression(t, case.series.values, case.trend._replace(knots=c), case.noises[0]) for c in placements]
    weights = dense.normalised([fit.log_evidence for fit in fits])
    expected = weights @ np.array([np.isin(t[1:-1], knots) for knots in placements])
    np.testing.assert_allclose(exact(case).inclusion, expected, atol=1e-6)


@pytest.mark.parametrize(("flat", "sizes"), [(False, (2, 1, 1)), (True, (1, 2, 2))])
def test_every_state_of_the_full_model_is_weighed_once(flat, sizes):
    rng = np.random.default_rng(1)
    t = positions_with_gaps(10, rng)
    model = {"flat_start": flat, "flat_end": flat, "min_segment": 4}
    case = Case(Series("", t, bent_values(t, rng)), model, NOISES[3:5], sizes=sizes).with_uneven_odds(rng)
    prior, (kind, position) = case.target.prior, case.target.candidates[:2]
    assert prior.most.min() >= 1
    by_kind = [
        [
            (chosen, size)
            for count in range(prior.most[each] + 1)
            for chosen in itertools.combinations(np.flatnonzero(kind == each), count)
            for size in range(prior.n_sizes[each] if count else 1)
            if each != KNOT or all(np.diff(position[list(chosen)]) >= 4)
        ]
        for each in range(3)
    ]
    states = [
        case.state(sum((chosen for chosen, _ in parts), ()), noise, transform, [size for _, size in parts])
        for *parts, noise, transform in itertools.product(*by_kind, range(2), range(2))
    ]
    counts, inclusion, last = np.zeros((2, prior.most[KNOT] + 1)), np.zeros(len(kind)), np.zeros(len(kind))
    for state, weight in zip(states, dense.normalised([case.score(state) for state in states]), strict=True):
        counts[state[TRANSFORM], state[COUNT + KNOT]] += weight
        inclusion[chosen_in(state)] += weight
        last[chosen_in(state)[: state[COUNT + KNOT]][-1:]] += weight

    search_result = exact(case)
    for found, expected in (
        (search_result.counts, counts),
        (search_result.inclusion, inclusion),
        (search_result.last_knot, last),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_weights_that_span_thousands_of_orders_of_magnitude_are_kept_in_range():
    t = np.arange(1.0, 401)
    y = np.abs(t - 380.3) + np.abs(t - 390.5) + np.random.default_rng(0).normal(0, 0.05, 400)
    case = Case(Series("", t, y), KNOTS_ONLY | {"knots": 2}, flat_knots=True)
    near = dense.placements(range(372, 396), 2)
    weights = dense.normalised([case.dense_score(case.state(chosen)) for chosen in near])
    expected = np.bincount(np.ravel(near), np.repeat(weights, 2), minlength=398)
    np.testing.assert_allclose(exact(case).inclusion, expected, atol=1e-7)


def test_the_pool_is_an_unbiased_sample_of_the_posterior():
    t = np.arange(1.0, 31)
    case = Case(
        Series("", t, bent_values(t, np.random.default_rng(0), 0.1)), KNOTS_ONLY | {"knots": 3}, flat_knots=True
    )
    shares = []
    for seed in range(400):
        marginals, sample = enumerate_states(case.target, 10, seeded_rng(seed, ""))
        assert len(sample.weights) <= 40
        included = np.bincount(
            sample.states[:, CHOSEN : CHOSEN + 3].ravel(), np.repeat(sample.weights, 3), minlength=28
        )
        shares.append(included / marginals.counts.sum())
    errors = np.std(shares, axis=0) / np.sqrt(len(shares))
    assert np.all(np.abs(np.mean(shares, axis=0) - exact(case).inclusion) < 4 * errors)


def test_thinning_a_full_reservoir_keeps_each_states_expected_weight():
    weights = np.random.default_rng(0).lognormal(0, 1.5, 60)
    kept = np.zeros((500, len(weights)))
    for seed, row in enumerate(kept):
        rng = seeded_rng(seed, "")
        reservoir = new_reservoir(4, 1, rng)
        for i, total in enumerate(weights.cumsum()):
            keep(reservoir, np.array([i]), weights[i], total / 4, rng)
        row[reservoir.states[: reservoir.filled[0], 0]] = reservoir.weights[: reservoir.filled[0]]
    errors = np.sqrt(weights * weights.sum() / 4 / len(kept))
    assert np.all(np.abs(kept.mean(axis=0) - weights) < 4 * errors)


@pytest.mark.parametrize("seed", range(24))
def test_the_local_search_finds_the_enumerated_mle_from_a_poor_start(seed):
    rng = np.random.default_rng(seed)
    t, count = positions_with_gaps(45, rng), 3 + seed % 2
    y = [rng.normal(size=45), rng.normal(size=45).cumsum(), np.sin(t / 7) + rng.normal(0, 0.02, 45)][seed % 3]
    case = Case(Series("", t, y), KNOTS_ONLY | {"knots": count, "min_segment": 1 + seed % 5 // 3}, flat_knots=True)
    found = least_squares(case.target, 5 * np.arange(1, count + 1)[None], seeded_rng(seed, ""))
    assert case.regression(found).squares == pytest.approx(case.regression(exact(case).best).squares, rel=1e-9)
