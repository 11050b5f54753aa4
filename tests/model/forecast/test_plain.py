"""The noise's future paths against its dense distribution given its past."""

import numpy as np
import pytest

from knotwise.model.forecast.plain import continue_noise
from knotwise.model.noise.family import family
from knotwise.model.noise.filters import kalman_filters, whiten_column
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.random_numbers import normal_table, seeded_rng
from tests.model.draws.test_level import COUNT, SIGMA, same_draws
from tests.model.noise.dense_components import covariances, random_setting

N, HORIZON = 20, 4


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("model", [1, 7, *np.flatnonzero(family().nugget)[::2]])
def test_the_paths_have_the_dense_conditional_distribution(model, is_even):
    rng, noise = np.random.default_rng(model), family()
    noise = noise._replace(nugget=10 * noise.nugget)  # Large enough to be missed if it were left out.
    time_index, variances = random_setting(rng, N + HORIZON)
    time_index[N:] = time_index[N - 1] + 1 + np.arange(HORIZON)
    variances = Variances.constant(N + HORIZON) if is_even else variances
    past, future = (Variances._make(each[part] for each in variances) for part in (slice(N), slice(N, None)))
    values, state = rng.normal(size=N).cumsum(), np.empty((2, 2))
    filtering = kalman_filters(noise, past, time_index[:N])
    whiten_column(filtering.filters, model, values, np.empty(N), state)
    draws = same_draws(model)._replace(noise_state=np.repeat(state[N % 2, :, None], COUNT, axis=1))
    paths, persistent = continue_noise(
        noise, filtering.uncertainty, draws, future, seeded_rng(0, ""), normal_table(COUNT)
    )

    total, cross, _ = covariances(noise, model, time_index, variances)
    carry = np.linalg.solve(total[:N, :N], total[:N, N:]).T
    np.testing.assert_allclose(paths.mean(axis=1), carry @ values, atol=1e-8)  # The noise of a pair cancels.
    np.testing.assert_allclose(persistent[:, 0], cross[N:, :N] @ np.linalg.solve(total[:N, :N], values), atol=1e-8)
    covariance = SIGMA**2 * (total[N:, N:] - carry @ total[:N, N:])
    sd = np.sqrt(covariance.diagonal())
    assert np.all(np.abs(np.cov(paths) - covariance) < 4 * np.outer(sd, sd) * np.sqrt(4 / COUNT))
