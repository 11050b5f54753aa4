"""The tableau of forward selection against scores worked out one state at a time."""

import numpy as np
import pytest

from knotwise.model.search.mcmc.density import tabulate
from knotwise.model.search.mcmc.selection import birth_chances, forward_selection
from knotwise.model.terms.series import Series
from tests.model.cases import DRIFTING_NOISES, NOISES, Case, bent_values, positions_with_gaps


@pytest.mark.parametrize("noises", [NOISES, DRIFTING_NOISES])
def test_the_odds_of_each_birth_are_the_ratio_of_the_scores(noises):
    rng = np.random.default_rng(0)
    t = positions_with_gaps(150, rng)
    values = bent_values(t, rng, 3.0) + 25 * (t > t[40]) + 25 * (t == t[100])
    case = Case(Series("", t, values), {"transform": "none", "min_segment": 4}, noises)
    density = tabulate(case.target)
    starts = forward_selection(case.target, density, np.arange(len(noises)), knots=1)
    for row in range(starts.size):
        state = starts.take(np.array([row]))
        [fields], chances = state.fields, birth_chances(case.target, density, state)
        chosen, setting = state.changes[0, : fields["n_changes"]], (fields["model"], 0, fields["sizes"])
        others = np.flatnonzero(fields["counts"][case.target.candidates.kind] > 0)
        scores = np.array([case.score(case.state([*chosen, a], *setting)) for a in others])
        log_odds = scores - case.score(case.state(chosen, *setting))
        assert ((chances[others] == 0) == np.isinf(log_odds)).all()
        found = chances[others][np.isfinite(log_odds)]
        assert np.log(found / (1 - found)) == pytest.approx(log_odds[np.isfinite(log_odds)], abs=1e-3)


def test_the_changes_of_a_plain_series_are_selected_under_independent_noise():
    t = np.arange(1.0, 201)
    values = 2 * (t - 150).clip(0) + 30 * (t > 40) + 30 * (t == 100) + np.random.default_rng(0).normal(size=200)
    target = Case(Series("", t, values), {"transform": "none"}).target
    start = forward_selection(target, tabulate(target), np.arange(1))
    positions = target.candidates.position[start.changes[0, : start.fields["n_changes"][0]]]
    assert {41, 100} <= set(positions)
    assert np.abs(positions - 150).min() <= 5
