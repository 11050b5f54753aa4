import numpy as np
import pytest

from knotwise.model.summaries.shocks import Shock, change_probabilities, probable_shocks, shock_sizes
from knotwise.model.terms.candidates import JUMP, KINDS, OUTLIER
from tests.model.cases import random_case
from tests.model.summaries.test_knots import draws_with


@pytest.mark.parametrize("seed", range(4))
def test_candidates_add_up_at_their_nearest_observation(seed):
    problem = random_case(seed).problem
    candidates, positions = problem.target.candidates, problem.design.positions
    inclusion, expected = np.random.default_rng(seed).random(len(candidates.kind)), np.zeros((KINDS, len(positions)))
    np.add.at(expected, (candidates.kind, candidates.nearest), inclusion)
    expected[JUMP, problem.design.fixed_jumps] = 1
    np.testing.assert_allclose(change_probabilities(problem, inclusion), expected.clip(max=1))


def test_a_jump_gathers_its_neighbours_but_not_a_second_jump():
    chances = np.zeros((KINDS, 20))
    chances[JUMP, [2, 3, 4, 10, 11, 15, 18]] = 0.125, 0.25, 0.125, 0.9, 0.8, 0.4, 1
    chances[OUTLIER, [6, 7]] = 0.5, 0.49
    *found, fixed = probable_shocks(chances, np.array([18]), 2)
    assert found == [(3, JUMP, 2, 4, 0.5), (6, OUTLIER, 6, 6, 0.5), (10, JUMP, 10, 10, 0.9), (11, JUMP, 11, 11, 0.8)]
    np.testing.assert_array_equal(fixed, [18, JUMP, 18, 18, np.nan])


def test_a_shock_has_the_total_size_of_those_within_its_reach():
    rng = np.random.default_rng(0)
    kind, at, size = rng.choice([-1, JUMP, OUTLIER], (4, 50)), rng.integers(8, size=(4, 50)), rng.normal(size=(4, 50))
    draws = draws_with(np.ones((50, 1)))._replace(shock_kind=kind, shock_at=at, shock_size=size)
    there = (kind == JUMP) & (at >= 2) & (at <= 4) & (np.arange(4) >= 1)[:, None]
    expected = (size * there).sum(axis=0)[there.any(axis=0)]
    np.testing.assert_allclose(shock_sizes(draws, Shock(3, JUMP, 2, 4, 0.7), n_fixed=1), expected)
