"""Counts, by penalised quasi-likelihood (Breslow and Clayton, 1993).

A count y with mean μ has the negative binomial variance μ + α μ². Linearised around a pilot's μ, its log is the working
response log μ + (y − μ) / μ, with variance 1 / μ + α. That is linear in y, so it has no bias where counts are small.
"""

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.model.noise.variances import Variances
from knotwise.model.numerics.compiler import leaf
from knotwise.model.numerics.elementary import log1p

_SMALL = 10
"""Counts are small if any is zero, or a quarter of them are at most this."""
_LARGEST = 1e12
_LEAST_DISPERSION = 0.3
"""Whole numbers that vary far less than Poisson counts do are rounded measurements."""
_LEAST_MEAN, _MOST_STEP = 0.02, 2.0
"""The first is a share of the series' mean or of 1, whichever is less. The second limits an iteration, in logs."""
_FIRST_WINDOW, _MOST_SHARED = 15, 0.5
_LARGEST_TRUSTED, _LARGEST_FOR_DISPERSION = 3.0, 5.0
_SPARSE, _MOST_OVERDISPERSION, _RECENT_EVENTS = 3.0, 20.0, 30.0
MOST_NEGATIVE = 0.02
"""The share of counts that may be negative, as corrections of earlier ones are."""


def look_like_counts(values: Floats, has_exposure: bool, dwindles: bool = False) -> bool:
    """`dwindles` says that zeros out of season were taken out, so that one small count is enough."""
    if values[0] != round(values[0]) or (values != np.rint(values)).any() or np.mean(values < 0) > MOST_NEGATIVE:
        return False
    if values.max() > _LARGEST:
        return False
    values = np.maximum(values, 0.0)
    if has_exposure:
        return True
    if values.all() and np.count_nonzero(values <= _SMALL) < (1 if dwindles else len(values) / 4):
        return False
    means = (values[2:] + values[1:-1] + values[:-2]) / 3
    return bool(np.mean(np.diff(values, 2)[means > 0] ** 2 / (6 * means[means > 0])) > _LEAST_DISPERSION)


def without_wildest(counts: Floats) -> Floats:
    """The largest is cut to three times the next: a burst that has no like is no part of the mean."""
    counts = np.maximum(counts, 0.0)
    return np.asarray(np.minimum(counts, 3 * max(np.partition(counts, -2)[-2], 1.0)))


class Counts:
    def __init__(self, values: Floats, exposure: Floats, weights: Floats) -> None:
        self.values, self.exposure, self._weights = values, exposure, weights
        overall = values.sum() / exposure.sum()
        self._lowest = np.log(_LEAST_MEAN * overall / max(values.mean(), 1.0))
        self._highest = np.log(np.max(values / exposure))
        dispersion = max(float(np.mean(np.diff(values) ** 2) / 2 / values.mean()), 1.0)
        width = _FIRST_WINDOW * max(dispersion / values.mean(), 1.0)  # Enough to hold that many arrivals.
        window = np.ones(min(round(width), len(values)))
        nearby = np.convolve(values, window, "same") / np.convolve(exposure, window, "same")
        self.log_rate = np.log(0.7 * nearby + 0.3 * np.minimum(overall, nearby + 1 / exposure))
        self.overdispersion = 0.0
        self._update_overdispersion(self.mean)

    @property
    def mean(self) -> Floats:
        return np.asarray(np.exp(self.log_rate) * self.exposure)

    @property
    def is_sparse(self) -> Bools:
        """Where a residual says next to nothing of the noise's size."""
        return self.mean < _SPARSE

    @property
    def is_skewed(self) -> Bools:
        """Where a count many times its mean is no rarity, so that two on one date are no sign of a yearly effect."""
        return np.asarray(1 / self.mean + self.overdispersion > 1 / _SPARSE)

    def move_to(self, log_rate: Floats, left_out: Floats) -> None:
        """`left_out` is each log rate as the other observations predict it, which no overfitting flatters."""
        lowest = np.maximum(self.log_rate - _MOST_STEP, self._lowest)
        highest = np.minimum(self.log_rate + _MOST_STEP, self._highest)
        self.log_rate = log_rate.clip(lowest, highest)
        self._update_overdispersion(np.exp(left_out.clip(lowest, highest)) * self.exposure)

    def _update_overdispersion(self, mean: Floats) -> None:
        self._predicted, self.overdispersion = mean, self._estimate(mean, self.overdispersion, 1.0)

    def _estimate(self, mean: Floats, overdispersion: float, weights: Floats | float) -> float:
        """One step towards the moment estimate, at which the squared Pearson residuals average 1."""
        weights = weights * (1 + overdispersion * mean) ** -2
        squares = _trimmed_errors(self.values, mean, overdispersion, _LARGEST_FOR_DISPERSION) ** 2
        return min(max(float(weights @ (squares - mean) / (weights @ mean**2)), 0.0), _MOST_OVERDISPERSION)

    def recent_overdispersion(self) -> float:
        """For forecasts. It looks back over a number of events, and so further for sparse counts."""
        ages = np.minimum(self._predicted, 1.0)[::-1].cumsum()[::-1]
        weights, overdispersion = np.exp(-ages / _RECENT_EVENTS), self.overdispersion
        for _ in range(3):
            overdispersion = self._estimate(self._predicted, overdispersion, weights)
        return overdispersion

    def working_response(self) -> Floats:
        mean = self.mean
        return np.asarray(
            self.log_rate + _trimmed_errors(self.values, mean, self.overdispersion, _LARGEST_TRUSTED) / mean
        )

    def variances(self) -> tuple[Variances, float]:
        """And the least σ². Most sparse counts are zero, and would pass for little noise if σ were free.

        The noise model stands for the overdispersion and up to half the Poisson variance, within a limit that keeps
        bursts out of the level. The rest is additive.
        """
        poisson = 1 / self.mean
        rank = len(poisson) // 10
        shared = np.minimum(poisson, np.partition(poisson, rank)[rank]) / 2
        innovation = np.minimum(self.overdispersion + shared, _MOST_SHARED)
        unit = float(innovation.max())
        variances = Variances(
            innovation / unit / self._weights, (poisson + self.overdispersion - innovation) / unit / self._weights
        )
        return variances, unit * float(self.is_sparse.mean())


def _trimmed_errors(counts: Floats, mean: Floats, overdispersion: float, trusted: float) -> Floats:
    """A small count's tail is long. Past `trusted` deviations, an error is cut to about its deviance residual."""
    size, errors = 1 / max(overdispersion, 1e-8), counts - mean
    halved = counts * np.log(np.maximum(counts, 1e-300) / mean) - (counts + size) * np.log1p(errors / (mean + size))
    limit = np.maximum(np.sqrt(2 * np.maximum(halved, 0.0)) + 0.5, trusted)
    return np.asarray(np.minimum(errors, limit * np.sqrt(mean + mean**2 / size)))


@leaf
def to_log_rates(levels: Floats, centre: Floats) -> None:
    """Correct draws of the working response's level, in place.

    It is linear in the count, so far above the rate at which it was linearised it overstates the log. There it is read
    on the square-root scale, where a count is nearly normal.
    """
    for j in range(len(levels)):
        row, middle = levels[j], centre[j]
        for d in range(len(row)):
            row[d] = min(row[d], middle) + 2 * log1p(max(row[d] - middle, 0.0) / 2)


def relative_rates(departures: Floats) -> Floats:
    """The factors that departures of the working response stand for, as in `to_log_rates`."""
    return np.asarray(np.exp(np.minimum(departures, 0.0)) * (1 + np.maximum(departures, 0.0) / 2) ** 2)
