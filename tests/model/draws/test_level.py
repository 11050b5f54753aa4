import numpy as np
import pytest

from knotwise.model.draws.curves import trend_at, trend_curves
from knotwise.model.draws.draws import Draws
from knotwise.model.draws.level import draw_levels, thin
from knotwise.model.noise.family import family
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.terms.candidates import OUTLIER
from tests.model.cases import random_case
from tests.model.draws.test_draws import draws_from, plain_states
from tests.model.noise.dense_components import covariances, random_setting

COUNT, SIGMA = 2000, 0.7


def same_draws(model):
    """The line 1 + t / 10, a season of 2, and an outlier of 5 at the fourth observation."""

    def rows(*values):
        return np.repeat(np.array(values)[:, None], COUNT, axis=1)

    single = (rows(each)[0] for each in (model, SIGMA, 1.0, 0))
    return Draws(*single, np.empty((0, COUNT)), rows(0.1), rows(OUTLIER), rows(3), rows(5.0), rows(2.0), rows(0.0, 0.0))


@pytest.mark.parametrize("model", np.flatnonzero(family().persistent.any(axis=1)))
def test_the_level_has_the_dense_conditional_distribution(model):
    rng, noise = np.random.default_rng(model), family()
    time_index, variances = random_setting(rng, 20)
    t, values, season = time_index.astype(float), rng.normal(size=20).cumsum(), rng.normal(size=(1, 20))
    levels = draw_levels(same_draws(model), values, season, (t, time_index), noise, variances, seeded_rng(0, ""))

    total, cross, own = covariances(noise, model, time_index, variances, np.r_[1e6, np.zeros(19)])
    line, weights = 1 + t / 10, np.linalg.solve(total, cross.T).T
    mean = line + weights @ (values - line - 2 * season[0] - 5 * (np.arange(20) == 3))
    covariance = SIGMA**2 * (own - weights @ cross.T)
    np.testing.assert_allclose(levels.mean(axis=1), mean, atol=1e-3)  # The noise of a pair cancels.
    sd = np.sqrt(covariance.diagonal().clip(0)) + 1e-3
    assert np.all(np.abs(np.cov(levels) - covariance) < 4.5 * np.outer(sd, sd) * np.sqrt(4 / COUNT))


@pytest.mark.parametrize("seed", range(8))
def test_the_curves_are_the_trend_at_each_observation(seed):
    case = random_case(seed)
    draws, t = draws_from(case, plain_states(case, 20, np.random.default_rng(seed)), 50), case.series.positions
    np.testing.assert_allclose(trend_curves(draws, t), trend_at(draws, t, t), atol=1e-9)


def test_thinning_keeps_pairs_from_all_over():
    kept = thin(same_draws(0)._replace(intercept=np.arange(float(COUNT))), 100).intercept
    assert np.all(kept[::2] % 2 == 0) and np.all(kept[1::2] == kept[::2] + 1)
    assert kept.mean() == pytest.approx(COUNT / 2, rel=0.01)
