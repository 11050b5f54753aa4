import numpy as np
import pytest
from scipy import stats

from knotwise.model.draws.curves import trend_at
from knotwise.model.draws.draws import draw
from knotwise.model.marginal.score import MODEL, TRANSFORM, WeightedSample
from knotwise.model.numerics.quantiles import ranks_for
from knotwise.model.numerics.random_numbers import seeded_rng
from knotwise.model.summaries.bands import trend_bands
from knotwise.model.terms.candidates import JUMP
from tests.model.cases import random_case


def curves_and_slopes(draws, t):
    """Each of shape (observations, draws), written out from the draws' parameters. The slopes are those on arriving."""
    changes, past = np.diff(draws.slopes, axis=0), t[:, None, None] - draws.knots
    jumps = (draws.shock_kind == JUMP) * draws.shock_size * (np.arange(len(t))[:, None, None] >= draws.shock_at)
    curves = draws.intercept + t[:, None] * draws.slopes[0] + (changes * past.clip(0)).sum(axis=1) + jumps.sum(axis=1)
    return curves, draws.slopes[0] + (changes * (past > 0)).sum(axis=1)


def plain_states(case, count, rng):
    states = np.array([case.random_state(rng) for _ in range(count)])
    states[:, TRANSFORM] = 0
    return states[[np.isfinite(case.score(state)) for state in states]]


def draws_from(case, states, count, noisy=True):
    return draw(
        case.problem, WeightedSample(states, np.ones(len(states))), count, noisy, seeded_rng(0, case.series.key)
    )


@pytest.mark.parametrize("seed", range(32))
def test_without_noise_a_draw_is_the_dense_fit(seed):
    case = random_case(seed)
    states, transform = plain_states(case, 10, np.random.default_rng(seed)), case.transforms[0]
    draws, tolerance = draws_from(case, states, len(states), noisy=False), 1e-2 if case.problem.design.tied else 1e-6
    fits = [case.regression(state) for state in states[np.argsort(states[:, MODEL], kind="stable")]]
    curves = transform.values(curves_and_slopes(draws, case.series.positions)[0])
    np.testing.assert_allclose(curves.T, [fit.curve()[0] for fit in fits], atol=tolerance)
    np.testing.assert_allclose(
        transform.unit * draws.sigma, [(fit.squares / fit.degrees_of_freedom) ** 0.5 for fit in fits], tolerance
    )
    seasons = [fit.coefficients[fit.roles == "season"] for fit in fits]
    np.testing.assert_allclose(transform.unit * draws.season.T, seasons, atol=tolerance)


@pytest.mark.parametrize("seed", range(32))
def test_draws_at_one_state_have_the_dense_distribution(seed):
    case, count = random_case(seed), 4000
    state, transform = plain_states(case, 5, np.random.default_rng(seed))[0], case.transforms[0]
    draws, fit = draws_from(case, state[None], count), case.regression(state)
    sigma = transform.unit * draws.sigma
    assert stats.kstest(fit.squares / sigma**2, stats.chi2(fit.degrees_of_freedom).cdf).pvalue > 1e-4

    mean, covariance = fit.curve()
    deviations = (transform.values(curves_and_slopes(draws, case.series.positions)[0]) - mean[:, None]) / sigma
    sd = np.sqrt(np.diag(covariance)) + 0.01
    assert np.all(np.abs(deviations.mean(axis=1)) < 4 * sd / np.sqrt(count))
    # Mirrored pairs count once towards a second moment.
    error = np.outer(sd, sd) * np.sqrt(2 / (count / 2))
    assert np.all(np.abs(deviations @ deviations.T / count - covariance) < 4.5 * error)


def test_each_state_gets_its_share_of_the_draws():
    case = random_case(0)
    states = np.array([case.state([], model) for model in range(6)])
    weights = np.array([3, 0, 1e-3, 2.5, 0.4, 1])
    draws = draw(case.problem, WeightedSample(states, weights), 1000, True, seeded_rng(0, ""))
    assert np.abs(np.bincount(draws.model) - 1000 * weights / weights.sum()).max() < 1


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("log_unit", [0.0, 0.7])
def test_bands_are_the_order_statistics_of_explicit_curves(seed, log_unit):
    case, count = random_case(seed), [10, 201, 1000][seed % 3]
    t, ranks = case.series.positions, ranks_for(count, (0.9,))
    draws = draws_from(case, plain_states(case, 30, np.random.default_rng(seed)), count)
    curves, slopes = curves_and_slopes(draws, t)
    slopes = log_unit * slopes * np.exp(log_unit * curves) if log_unit else slopes

    np.testing.assert_allclose(trend_at(draws, t, t), curves, atol=1e-9)
    bands = trend_bands(draws, t, ranks, log_unit)
    np.testing.assert_allclose(bands[:3], np.sort(curves)[:, ranks.rank].T, atol=1e-6 * np.ptp(curves))
    np.testing.assert_allclose(bands[3], np.sort(slopes)[:, ranks.rank[0]], rtol=1e-6, atol=1e-9)
