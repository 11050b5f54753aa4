"""The mean of sparse counts, by exponential smoothing: the Poisson–gamma filter of Harvey and Fernandes (1989).

A few events say little of a trend in logs, and its end can lie far from their recent average, which forecasts better.
"""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.numerics.compiler import kernel

_MEMORIES = np.array([3.0, 6.0, 12.0, 25.0, 50.0, 100.0, 1e9])
"""In observations."""
_TEMPERING = 0.5


def smoothed_rate(counts: Floats, exposure: Floats, overdispersion: float) -> float:
    """The last rate per unit of exposure, averaged over the memories by their quasi-likelihoods."""
    rates, log_likelihoods = discounted_rates(counts, exposure, np.exp(-1 / _MEMORIES), overdispersion + 1e-9)
    weights = np.exp(_TEMPERING * (log_likelihoods - log_likelihoods.max()))
    return float(weights @ rates / weights.sum())


@kernel
def discounted_rates(
    counts: Floats, exposure: Floats, discounts: Floats, overdispersion: float
) -> tuple[Floats, Floats]:
    """For each discount, the last rate, and the negative binomial log likelihood of its one-step forecasts.

    Every rate is drawn towards the overall one by a tenth of an observation.
    """
    rates, log_likelihoods, events, at_risk = np.empty(len(discounts)), np.zeros(len(discounts)), 0.0, 0.0
    for j in range(len(counts)):
        events, at_risk = events + 0.1 * counts[j] / len(counts), at_risk + 0.1 * exposure[j] / len(counts)
    for k, discount in enumerate(discounts):
        total, weight = 0.0, 0.0
        for j in range(len(counts)):
            mean = exposure[j] * (total + events) / (weight + at_risk)
            spread = math.log1p(overdispersion * mean)
            log_likelihoods[k] += counts[j] * (math.log(mean) - spread) - spread / overdispersion
            total, weight = discount * total + counts[j], discount * weight + exposure[j]
        rates[k] = (total + events) / (weight + at_risk)
    return rates, log_likelihoods
