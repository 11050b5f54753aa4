import numpy as np
import pytest

from knotwise.model.noise.models import Arima
from knotwise.model.terms.candidates import JUMP, KNOT, OUTLIER
from knotwise.model.terms.series import Series
from tests.model import dense
from tests.model.cases import NOISES, Case, bent_values, positions_with_gaps, random_case

KNOTS_ONLY = {"jumps": False, "outliers": False, "transform": "none", "margin": 1, "min_segment": 1}


@pytest.mark.parametrize("seed", range(64))
def test_any_state_scores_as_in_the_dense_twin_up_to_one_constant(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    states = [case.random_state(rng) for _ in range(25)]
    fast, slow = np.array([(case.score(state), case.dense_score(state)) for state in states]).T
    np.testing.assert_array_equal(np.isfinite(fast), np.isfinite(slow))
    differences = fast[np.isfinite(slow)] - slow[np.isfinite(slow)]
    assert len(differences) >= 10
    # Between two flat ends with no fixed knot, the constraint on the slopes is a heavy pseudo-observation.
    assert np.ptp(differences) < (2e-3 if case.problem.design.tied else 1e-6)


@pytest.mark.parametrize("noise", [Arima(ar=(0.98,)), Arima(ma=(-0.97,)), Arima(d=1, ma=(-0.9,)), Arima(d=2)])
def test_long_memories_reach_across_a_long_series(noise):
    rng = np.random.default_rng(0)
    t = positions_with_gaps(300, rng)
    case = Case(Series("", t, bent_values(t, rng, 0.02)), {}, [noise])
    states = [case.random_state(rng) for _ in range(30)]
    assert np.ptp([case.score(state) - case.dense_score(state) for state in states]) < 1e-5


@pytest.mark.parametrize("seed", range(16))
def test_a_knots_size_is_measured_against_the_best_placed_hinge(seed):
    case = random_case(seed)
    t, grid = case.series.positions, case.target.candidates.position[case.target.candidates.kind == KNOT]
    trend = case.trend._replace(knots=grid, flat_end=case.trend.flat_end and not case.problem.design.tied)
    for noise, information in zip(case.noises, case.target.evidence.information, strict=True):
        design, roles = dense.columns(trend, t, noise.d)
        base, hinges = (noise.whitener @ design[:, chosen] for chosen in (roles != "knot", roles == "knot"))
        left_over = hinges - base @ np.linalg.lstsq(base, hinges)[0]
        assert information[KNOT] == pytest.approx((left_over**2).sum(axis=0).max(), rel=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_the_candidates_are_the_knot_grid_and_the_observations(seed):
    case = random_case(seed)
    t, model, (kind, position) = case.series.positions, case.model, case.target.candidates[:2]
    grid = dense.knot_grid(t, model.margin, model.grid_step, model.min_segment, case.series.fixed_knots)
    np.testing.assert_allclose(position[kind == KNOT], grid)
    np.testing.assert_array_equal(position[kind == OUTLIER], t)
    np.testing.assert_array_equal(position[kind == JUMP], np.setdiff1d(t[2:], case.series.fixed_jumps))


@pytest.mark.parametrize("model", [{}, {"min_segment": 0}, {"grid_step": 0.7}, {"flat_start": True, "flat_end": True}])
def test_the_priors_add_up_to_one(model):
    t = np.arange(1.0, 17)
    case = Case(Series("", t, bent_values(t, np.random.default_rng(0))), model)
    prior, (kind, position) = case.target.prior, case.target.candidates[:2]
    for each, apart in ((KNOT, case.model.min_segment), (JUMP, 0), (OUTLIER, 0)):
        ways = [len(dense.placements(position[kind == each], count, apart)) for count in range(prior.most[each] + 1)]
        assert ways @ np.exp(prior.log_placement[each, : len(ways)]) == pytest.approx(1)
        assert np.exp(prior.log_size[each, : prior.n_sizes[each]]).sum() == pytest.approx(1)


@pytest.mark.parametrize("noise", NOISES)
def test_exactly_the_singular_placements_around_a_gap_are_ruled_out(noise):
    t = np.array([1.0, 5, 6, 7, 8, 14, 15, 16, 20])
    case = Case(Series("", t, bent_values(t, np.random.default_rng(0))), KNOTS_ONLY | {"knots": 3}, [noise], True)
    states = [case.state(chosen) for chosen in dense.placements(range(18), 3)]
    singular = [case.regression(state).singular for state in states]
    assert 0 < sum(singular) < len(states)
    assert [case.score(state) == -np.inf for state in states] == singular


def test_knots_closer_than_the_least_segment_are_ruled_out():
    t = np.arange(1.0, 21)
    case = Case(Series("", t, bent_values(t, np.random.default_rng(0))), KNOTS_ONLY | {"min_segment": 3})
    allowed = [np.isfinite(case.score(case.state([8, other]))) for other in range(4, 13)]
    assert allowed == [True, True, False, False, False, False, False, True, True]
