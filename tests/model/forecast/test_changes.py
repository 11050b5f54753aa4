"""Simulated changes against the moments of a compound Poisson process."""

import numpy as np
import pytest

from knotwise.model.draws.draws import Draws
from knotwise.model.forecast.changes import Hazards, add_changes
from knotwise.model.numerics.random_numbers import normal_table, seeded_rng
from knotwise.model.terms.candidates import JUMP, KINDS, KNOT, OUTLIER

COUNT, HORIZON, DAMPING = 40_000, 6, 0.8


def same_draws():
    """Each has σ = 2, a knot of 3, a jump of 5 and an outlier of 7."""

    def rows(*values):
        return np.repeat(np.array(values)[:, None], COUNT, axis=1)

    return Draws(
        model=rows(0)[0],
        sigma=rows(2.0)[0],
        intercept=rows(0.0)[0],
        n_knots=rows(1)[0],
        knots=rows(4.0),
        slopes=rows(1.0, 4.0),
        shock_kind=rows(JUMP, OUTLIER),
        shock_at=rows(0, 1),
        shock_size=rows(5.0, -7.0),
        season=np.empty((0, COUNT)),
        noise_state=rows(0.0),
    )


@pytest.mark.parametrize(("kind", "seen", "size"), [(KNOT, 1.0, 3), (JUMP, 0.7, 5), (OUTLIER, 1.3, 7)])
def test_changes_come_at_the_rate_and_size_that_were_seen(kind, seen, size):
    weights = np.array([[0.7, 0.1], [0.2, 1.3]])
    hazards = Hazards(0.5 * (np.arange(KINDS) == kind), np.full(KINDS, 1.5), 10.0, weights)
    values = np.zeros((HORIZON, COUNT))
    add_changes(values, same_draws(), hazards, DAMPING, seeded_rng(0, ""), normal_table(COUNT))

    rate, square = (seen + 0.5) / 10, (seen * size**2 + (1.5 * 2) ** 2) / (seen + 1)
    ages = np.arange(HORIZON)
    response = {KNOT: np.cumsum(DAMPING ** (ages + 1)), JUMP: np.ones(HORIZON), OUTLIER: ages == 0}[kind]
    untouched = np.exp(-rate * np.cumsum(response != 0))
    for found, expected in ((values, 0), (values**2, rate * square * np.cumsum(response**2)), (values == 0, untouched)):
        assert np.all(np.abs(found.mean(axis=1) - expected) < 4 * found.std(axis=1) / np.sqrt(COUNT))
