"""How far off a counterfactual may be, judged by the "effects" that the same method finds where there were none.

Placebos in time move the start back, and know this series. Placebos across controls keep the start, and know these
dates (Abadie, Diamond and Hainmueller, 2010 and 2015).
"""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats, Ints

IN_TIME, ACROSS_CONTROLS = 24, 16
UNTOUCHED_SHARE = 0.4
"""The early part of the history, in which no placebo starts."""
FEWEST_ROWS = 3
_EXTREME = 4.0
"""In robust standard deviations. One control's accident must not widen every interval."""


class Spread(NamedTuple):
    """Standard errors, for each row from the start on."""

    step: Floats
    mean: Floats
    """Of the mean of the rows up to this one."""
    dof: float

    def times(self, factor: float) -> "Spread":
        return Spread(factor * self.step, factor * self.mean, self.dof)


class InTime(NamedTuple):
    lags: Ints
    """How many rows before the real start each began, increasing."""
    errors: Floats
    """Shape (placebos, rows). NaN from where each reaches the real start."""

    @property
    def means(self) -> Floats:
        """Each one's error, over as many rows as it has."""
        return np.asarray(np.nanmean(self.errors, axis=1))


def lags_for(start: int) -> Ints:
    furthest = start - max(round(UNTOUCHED_SHARE * start), FEWEST_ROWS)
    return np.unique(np.ceil(np.arange(1, IN_TIME + 1) * furthest / IN_TIME).astype(np.int64))[: max(furthest, 0)]


def in_time(lags: Ints, errors: list[Floats], horizon: int) -> InTime:
    padded = np.full((len(lags), horizon), np.nan)
    for row, each in zip(padded, errors, strict=True):
        row[: len(each)] = each
    return InTime(lags, padded)


def running_means(errors: Floats) -> Floats:
    return np.asarray(errors.cumsum(axis=1) / np.arange(1, errors.shape[1] + 1))


def across_controls(errors: Floats) -> Spread:
    """From errors of shape (controls, rows). Controls lean on each other, so two count as one."""

    def root_mean_square(each: Floats) -> Floats:
        limit = _EXTREME * 1.48 * np.median(np.abs(each), axis=0)
        limit[limit == 0] = np.inf
        return np.asarray(np.sqrt((np.minimum(np.abs(each), limit) ** 2).mean(axis=0)))

    return Spread(root_mean_square(errors), root_mean_square(running_means(errors)), len(errors) / 2)


def random_walk(step: float, horizon: int) -> Spread:
    """What to assume, for want of any evidence, of how errors grow."""
    rows = np.arange(1, horizon + 1)
    return Spread(step * np.sqrt(rows), step * np.sqrt((rows + 1) * (2 * rows + 1) / (6 * rows)), 0.0)


def calibrated(placebos: InTime, other: Spread) -> Spread:
    """The mean of two estimates of each standard error, weighted by their degrees of freedom.

    Beyond the rows that the history can test twice over, the errors in time grow as the other estimate's do.
    """
    if not len(placebos.lags):
        return other._replace(dof=max(other.dof, 1))
    horizon, furthest = placebos.errors.shape[1], int(placebos.lags[-1])
    tested = min(horizon, max(furthest // 2, 1))
    # Overlapping windows hold half as much again as those that fit end to end.
    dof = min(1.5 * (furthest - tested) / tested + 1, float((placebos.lags >= tested).sum()))

    def blended(errors: Floats, others: Floats) -> Floats:
        own, variances = _smoothed(np.nanmean(errors[:, :tested] ** 2, axis=0)), _smoothed(others**2)
        growth = variances[tested:] / variances[tested - 1] if variances[tested - 1] else np.ones(horizon - tested)
        own = np.append(own, own[-1] * growth)
        return np.asarray((dof * np.sqrt(own) + other.dof * np.sqrt(variances)) / (dof + other.dof))

    step, mean = blended(placebos.errors, other.step), blended(running_means(placebos.errors), other.mean)
    return Spread(step, mean, dof + other.dof)


def _smoothed(variances: Floats) -> Floats:
    """Each as the mean of those within a quarter of its own row number, as far as they reach on both sides."""
    rows, sums = np.arange(len(variances)), np.append(0, variances.cumsum())
    reach = np.minimum((rows + 1) // 4, rows[::-1])
    return np.asarray(np.maximum(sums[rows + reach + 1] - sums[rows - reach], 0) / (2 * reach + 1))


def correlation(placebos: list[InTime], sizes: Floats) -> float:
    """The one correlation between errors of these sizes that gives their sum the variance that it had in the placebos.

    Placebos are paired by their lags, so spells that overlap or follow each other do so in the placebos too.
    """
    tested = [(each, size) for each, size in zip(placebos, sizes, strict=True) if len(each.lags) and size > 0]
    if len(tested) < 2:
        return 1.0
    lags = sorted((each.lags for each, _ in tested), key=lambda lags: (len(lags), lags[-1]))[len(tested) // 2]
    errors, present = np.zeros((2, len(tested), len(lags)))
    for row, (each, size) in enumerate(tested):
        distances, means = np.abs(each.lags[:, None] - lags), each.means
        present[row] = size * (distances.min(axis=0) <= lags[0] / 2)
        errors[row] = present[row] * means[distances.argmin(axis=0)] / (np.sqrt(np.mean(means**2)) or 1)
    found, most = ((each.sum(axis=0) ** 2).sum() - (each**2).sum() for each in (errors, present))
    return float(np.clip(found / most, 0, 1)) if most > 0 else 1.0
