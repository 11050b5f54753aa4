import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from knotwise.batch.hierarchy.projection import Forecasts, multipliers, summing_matrix
from knotwise.batch.hierarchy.structure import Hierarchy

SUMMING = np.vstack([np.ones(12), np.kron(np.eye(3), np.ones(4)), np.kron(np.ones(3), np.eye(4))])


def problem(seed, floor=-np.inf, ceiling=np.inf):
    random = np.random.default_rng(seed)
    means = random.lognormal(0, 1, 12).clip(max=ceiling)
    sums = (SUMMING @ means * random.uniform(0.3, 1.5, len(SUMMING))).clip(max=ceiling)
    return [
        Forecasts(each, random.lognormal(0, 1.5, len(each)), np.full(len(each), floor), np.full(len(each), ceiling))
        for each in (means, sums)
    ]


def solved(members, totals):
    summing = summing_matrix(*np.nonzero(SUMMING), SUMMING.shape)
    return members.moved(SUMMING.T @ multipliers(summing, members, totals))


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1, 1e12, 1e190]))
def test_without_bounds_it_is_generalised_least_squares_at_any_scale(seed, scale):
    members, totals = problem(seed)
    design, precision = np.vstack([SUMMING, np.eye(12)]), 1 / np.append(totals.weight, members.weight)
    expected = np.linalg.solve(
        design.T * precision @ design, design.T * precision @ np.append(totals.mean, members.mean)
    )
    scaled = (each._replace(mean=each.mean * scale, weight=each.weight * scale**1.5) for each in (members, totals))
    assert solved(*scaled) / scale == pytest.approx(expected, abs=1e-6)


@given(st.integers(0, 10**6), st.sampled_from([np.inf, 6.0]))
def test_within_bounds_no_general_solver_does_better(seed, ceiling):
    members, totals = problem(seed, 0.0, ceiling)

    def loss(x):
        return ((x - members.mean) ** 2 / members.weight).sum() + (
            (SUMMING @ x - totals.mean) ** 2 / totals.weight
        ).sum()

    below = {"type": "ineq", "fun": lambda x: min(ceiling, 1e6) - SUMMING @ x}
    best = minimize(loss, np.zeros(12), bounds=[(0, None)] * 12, constraints=below, tol=1e-10).x
    found = solved(members, totals)
    assert found.min() >= 0 and (SUMMING @ found).max() <= ceiling * (1 + 1e-7)
    assert loss(found) <= loss(best) * (1 + 1e-5) or (SUMMING @ best).max() > ceiling + 1e-6


def test_what_has_no_weight_stays_and_the_rest_meet_it():
    members, totals = problem(1, 0.0)
    members.weight[:3], totals.weight[0], totals.mean[0] = 0, 0, 40
    found = solved(members, totals)
    assert found[:3].tolist() == members.mean[:3].tolist()
    assert found.sum() == pytest.approx(40, rel=1e-6)


def test_members_are_found_by_their_ids_with_null_as_a_value():
    rows = [("(all)", "(all)"), ("(all)", None), ("(all)", "n"), ("a", "n"), ("b", None), ("c", "n"), ("d", "lost")]
    hierarchy = Hierarchy.of(pa.table(list(zip(*rows, strict=True)), ["shop", "region"]))
    assert [hierarchy.members_of(total).tolist() for total in range(4)] == [[3, 4, 5, 6], [4], [3, 5], []]
    assert [each.tolist() for each in hierarchy.pairs(np.array([2, 1]))] == [[0, 0, 1], [3, 5, 4]]
