"""Noise with uneven variances and level shifts as an explicit sum of disturbances: the filters' slow twin."""

import numpy as np

from knotwise.model.noise.variances import Variances


def random_setting(rng, length=30):
    """A time index with gaps, and variances for it."""
    time_index = np.cumsum(rng.choice([1, 2, 4], length, p=[0.8, 0.15, 0.05]))
    additive = rng.exponential(2, length) * (rng.random(length) < 0.3)
    return time_index - time_index[0] + 1, Variances(rng.uniform(0.3, 3, length), additive)


def responses(noise, model, time_index, variances):
    """The noise without its additive part, and its persistent part, as linear maps of independent standard normals."""
    size = noise.ar_coefficients.shape[1]
    transition = np.eye(size, k=1)
    transition[:, 0] = noise.ar_coefficients[model]
    spread, axes = np.linalg.eigh(noise.covariance[model] * variances.innovation[0])
    width, used = size + 2 * time_index[-1], size
    state, states = np.zeros((size, width)), []
    state[:, :size] = axes * np.sqrt(spread.clip(0))
    for j, gap in enumerate(np.diff(time_index, prepend=time_index[0])):
        for _ in range(gap):
            state = transition @ state
            state[:, used : used + 2] = noise.loading[model] * np.sqrt(variances.innovation[j])
            used += 2
        states.append(state)
    return np.array(states)[:, 0], noise.persistent[model] @ np.array(states)


def covariances(noise, model, time_index, variances, shifts=None):
    """That of the noise, that of its persistent part with it, and that of the persistent part."""
    whole, persistent = responses(noise, model, time_index, variances)
    shifted = 0.0 if shifts is None else np.tri(len(shifts)) * shifts @ np.tri(len(shifts)).T
    shifted = shifted * noise.order[model, 1]
    total = whole @ whole.T + np.diag(variances.additive + noise.nugget[model] * variances.innovation) + shifted
    return total, persistent @ whole.T + shifted, persistent @ persistent.T + shifted
