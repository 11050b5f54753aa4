"""The pilot fit under one transform: a robust wandering level and the terms of `Terms`, fitted in turn."""

import math
from copy import copy

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.pilot.calendar.changing import Weights, season_change
from knotwise.model.pilot.calendar.drift import Walk, cycle_means
from knotwise.model.pilot.calendar.holidays import recurring_block
from knotwise.model.pilot.calendar.seasons import SUNDAY, Calendar, phases_of
from knotwise.model.pilot.counts import Counts
from knotwise.model.pilot.ridge import FLAT, Block, Ridge
from knotwise.model.pilot.robust import RobustLevel
from knotwise.model.pilot.smoother import Smoothed
from knotwise.model.pilot.terms import Terms
from knotwise.model.pilot.volatility import estimate_volatility, phase_variances
from knotwise.model.stages import Stage, Staged
from knotwise.model.terms.series import Series

FEW_OUTLIERS, CLEAR_OUTLIER = 3, 3.5
"""The second is in standard deviations."""
SEASONS = ("season", "design season")
_UPDATES, _LEAST_INFORMATIVE = 2, 0.15
_COUNT_TAILS = 1.25
"""Counts are skewed, so more of them must keep their full weight if the mean is to have no bias."""
_LEAST_DRIFT_EVIDENCE = 5.0
_FEW_COLUMNS, _NO_SIGNAL = 20, 6.0
"""The second is a t², and how far their sum may exceed its expectation."""
_LEAST_CYCLES, _SHORT_PERIOD, _RESIZED = 2.5, 24, 1.25


def start_regression(terms: Terms, level: RobustLevel, is_unweighted: bool) -> Ridge | None:
    if not terms.blocks:
        return None
    if is_unweighted and terms.regressions:
        return terms.regressions["first"]
    n = len(level.time_index)
    drift = (terms.times - terms.times[:n].mean()) / (terms.times[n - 1] - terms.times[0])
    ridge = Ridge([Block("design slope", drift[None], FLAT, least_evidence=-math.inf), *terms.blocks])
    ridge.whiten(level.filters(), 0.0)
    if is_unweighted:
        terms.regressions["first"] = ridge
    return ridge


class Decomposition:
    """Making one takes the first step, which is enough to compare transforms. `refine` takes the rest."""

    def __init__(
        self,
        series: Series,
        terms: Terms,
        values: Floats,
        level: RobustLevel,
        ridge: Ridge | None,
        counts: Counts | None = None,
    ) -> None:
        self.series, self.terms, self.values, self.level, self.counts = series, terms, values, level, counts
        self.ridge, self.n = copy(ridge), len(values)
        self.fitted = np.zeros(self.n)
        """The sum of all terms but the level, at the observations."""
        self.drift = np.zeros(len(terms.times))
        """How the season differs from the regression's, into the future too."""
        if self.ridge is not None:
            self.ridge.fit(values)
            self.fitted = self.ridge.terms[: self.n]
        self.smoothed = self.smooth()

    def copy(self) -> "Decomposition":
        """Its arrays are replaced, and not changed, by later steps."""
        other = copy(self)
        other.level, other.ridge = copy(self.level), copy(self.ridge)
        return other

    def log_likelihood(self) -> float:
        """With heavy tails, and with a changing noise size if that is more probable."""
        squares, precision = self.smoothed.innovations[1:] ** 2, self.smoothed.inverse_sd[1:] ** 2
        if period := self.shortest_period:
            phases, usual = self.phases(period)[1 : self.n], np.partition(squares, self.n // 2)[self.n // 2]
            if (factors := phase_variances(squares / (2 * usual + 1e-300), phases, period)) is not None:
                squares, precision = squares / factors[phases], precision / factors[phases]
        return estimate_volatility(squares).log_likelihood + 0.5 * float(np.log(precision).sum())

    def refine(self, robust: bool, automatic: bool) -> Staged[None]:
        """`robust` allows for volatility and outliers, and `automatic` for terms that the settings do not name."""
        yield Stage.PILOT_WEIGHTS
        if self.counts is not None and self.ridge is not None:  # Before the linearisation has come to depend on them.
            self._regress(self.ridge, _UPDATES)
            self.smoothed = self.smooth()
        for _ in range(0 if self.counts is None else 3):
            self._relinearise()
            if self.ridge is not None:
                self._regress(self.ridge, 0)
            self.smoothed = self.smooth()
        stands_out = self._reweight(robust)
        if self.ridge is not None and self.terms.may_drift and not stands_out and self._shows_nothing(self.ridge):
            self.ridge, self.fitted = None, np.zeros(self.n)
            self.smoothed, stands_out = self.smooth(), True
        if self.ridge is not None:
            yield Stage.PILOT_TERMS
            if automatic:
                self._add_terms(self.ridge)
            self._fit_terms(self.ridge, _UPDATES, automatic)
        if stands_out or self.ridge is not None:
            self._reweight(robust)
        # The hours of a week are many columns, seen few times each, so they depend much on the final weights.
        is_hourly = automatic and sum(each == round(each) for each in self.terms.periods) > 1
        if self.ridge is not None and (self.drift.any() or is_hourly):
            self._fit_terms(self.ridge, int(is_hourly), automatic)
            if self.terms.may_drift:
                self._reweight(robust)

    def _shows_nothing(self, ridge: Ridge) -> bool:
        """A quick look at a few optional columns, which spares most plain series the learning of their penalties."""
        if len(ridge.owner) > _FEW_COLUMNS or any(block.least_evidence == -math.inf for block in ridge.blocks[1:]):
            return False
        ridge.whiten(self.level.filters(), self.level.least_variance)
        ridge.fit(self.values)
        squares = np.cumsum(ridge.coefficients[1:] ** 2 / ridge.covariance.diagonal()[1:] / ridge.variance)
        return bool(np.diff(squares, prepend=0.0).max() < _NO_SIGNAL and squares[-1] < len(squares) + _NO_SIGNAL)

    def smooth(self, choose_model: bool = True) -> Smoothed:
        if choose_model:
            self.level.choose_model(self.values - self.fitted)
        return self.level.smooth(self.values - self.fitted)

    def _fit_terms(self, ridge: Ridge, updates: int, automatic: bool) -> None:
        self._regress(ridge, updates)
        is_skewed = self.counts is not None and self.counts.is_skewed.mean() > 0.5
        if automatic and self.terms.may_drift and not (self.level.is_exact or is_skewed):
            self._follow_drift(ridge)
        self.smoothed = self.smooth()

    def _regress(self, ridge: Ridge, updates: int) -> None:
        """With any updates of the penalties, the terms that the data do not support are dropped too."""
        ridge.whiten(self.level.filters(), self.level.least_variance)
        ridge.fit(self.values - self.drift[: self.n], updates)
        if updates:
            ridge.drop_unsupported()
        self.fitted = ridge.terms[: self.n]

    def _relinearise(self) -> None:
        if self.counts is not None:
            left_out = self.values - self.smoothed.outlier_score / self.smoothed.outlier_information
            self.counts.move_to(self.smoothed.level + self.fitted, left_out)
            self.values = self.counts.working_response()
            self.level.given, self.level.least_variance = self.counts.variances()

    def _reweight(self, robust: bool) -> bool:
        """Shocks come first, or the noise's size would rise to cover them. False if nothing stands out."""
        level, counts = self.level, self.counts
        residuals = level.standardise(self.smoothed)
        if level.is_exact:
            return False
        self._flag(robust)
        if level.n_shifts or (robust and np.abs(residuals).max() > CLEAR_OUTLIER):
            self.smoothed = self.smooth()
            residuals = level.standardise(self.smoothed)
        informative = ~self.terms.is_rare[: self.n] & (True if counts is None else ~counts.is_sparse)
        if robust and np.count_nonzero(informative) > _LEAST_INFORMATIVE * self.n:
            before = level.volatility
            level.update_volatility(residuals, informative)
            if period := self.shortest_period:
                ratio = (1.0 if before is None else before) / (1.0 if level.volatility is None else level.volatility)
                level.update_phase_factors(residuals * np.sqrt(ratio), self.phases(period)[: self.n], period)
            else:
                level.clear_phase_factors()
        many = robust and np.count_nonzero(np.abs(residuals) > CLEAR_OUTLIER) > FEW_OUTLIERS
        if not (level.n_shifts or level.is_uneven or many or counts):
            return False
        self._relinearise()
        self.smoothed = self.smooth()
        level.standardise(self.smoothed)
        self._flag(robust)
        self.smoothed = self.smooth(choose_model=False)
        return True

    def _flag(self, with_outliers: bool) -> None:
        level = self.level
        if self.counts is not None:  # Most small counts are zero, so their quantiles say little of σ.
            level.sigma = math.sqrt(max(float(np.mean(self.smoothed.innovations**2)), level.least_variance))
        level.flag(self.smoothed, level.sigma * (1.0 if self.counts is None else _COUNT_TAILS), with_outliers)

    @property
    def shortest_period(self) -> int:
        """If it is a whole number of steps, and there is a season. Otherwise 0."""
        period = min(self.terms.periods, default=0.0)
        has_season = self.ridge is not None and self.ridge.where(*SEASONS).any()
        return round(period) if has_season and period == round(period) else 0

    def phases(self, period: float) -> Ints:
        return phases_of(self.terms.times, period)

    def _add_terms(self, ridge: Ridge) -> None:
        """Those that only a first fit can supply."""
        n, dates, blocks = self.n, self.series.dates, []
        season, times = ridge.predict(ridge.where(*SEASONS) * ridge.reliability), self.terms.times
        if season.any() and len(self.terms.periods) == 1:  # A steady change goes on, which a walk's would not.
            elapsed = np.minimum((times - times[:n].mean()) / (times[n - 1] - times[0]), 1.0)
            shapes = np.array([season, np.gradient(season)])  # The first changes its size, the second its phase.
            columns = np.vstack([shapes * elapsed, shapes * (elapsed**2 - np.mean(elapsed[:n] ** 2))])
            blocks.append(Block("drift", columns, least_evidence=_LEAST_DRIFT_EVIDENCE))
        if season.any() and dates is not None and dates.step < 1 and self.terms.is_holiday[:n].any():
            blocks.append(self._as_on_sunday(season, Calendar.of(dates.days), round(1 / dates.step)))
        if dates is not None and dates.step <= 1 and self.series.periods and dates.days[n - 1] - dates.days[0] > 366:
            residuals = self.level.standardise(self.smoothed)
            if self.counts is not None:
                residuals[self.counts.is_skewed] = 0.0
            blocks += filter(None, [recurring_block(residuals, dates, self.terms.is_holiday)])
        if blocks:
            ridge.add(blocks)

    def _as_on_sunday(self, season: Floats, calendar: Calendar, period: int) -> Block:
        """A holiday takes some share of a Sunday's daily shape."""
        phases, sunday = self.phases(max(period, 1)), calendar.weekday == SUNDAY
        shape = np.bincount(phases, season * sunday) / np.maximum(np.bincount(phases, sunday), 1)
        return Block("holidays", ((shape[phases] - season) * self.terms.is_holiday)[None], 1.0, True, -math.inf)

    def _follow_drift(self, ridge: Ridge) -> None:
        """The shortest period's size, and then each period's shape. An outlier that recurs is a change of shape."""
        n, level, times = self.n, self.level, self.terms.times
        precisions, robust = 1 / (level.sigma**2 * level.variances(False).totals), 1 / level.variances().totals
        # A holiday's misfit is no change of season, and a phase may be noisy only because it drifts.
        weights = np.where(self.terms.is_rare[:n], 1e-3, 1.0) * precisions
        if (factors := level.phase_factors) is not None:
            weights *= np.sqrt(np.maximum(factors, 1.0))[self.phases(len(factors))[:n]]
        self.drift, season = np.zeros(len(times)), ridge.predict(ridge.where("season"))
        periods = [each for each in sorted(self.terms.periods) if each <= n / _LEAST_CYCLES]
        for period in periods[:1] + [each for each in periods[1:] if each == round(each)]:
            rest, length = self.values - self.fitted - self.drift[:n], float(round(period))
            if period <= _SHORT_PERIOD or period == length:
                rest -= level.shifted + cycle_means(rest - level.shifted, robust, times[:n], length)
            else:  # The level's wandering within so long a cycle would pass for a shape.
                rest -= self.smoothed.level
            shape = season - cycle_means(season, np.ones(len(times)), times, length)
            change, sizes = season_change(
                rest, Weights(precisions, weights), times, period, shape, period == periods[0]
            )
            if sizes is not None:
                change -= self._resize(ridge, sizes, period) * shape
            if change.any():
                change[:n] -= cycle_means(change[:n], np.ones(n), times[:n], length)
                self.drift += change
        self.fitted = self.fitted + self.drift[:n]

    def _resize(self, ridge: Ridge, sizes: Walk, period: float) -> Floats | float:
        """Where the season's size changes at a level shift, so does all the calendar's. Returns that change."""
        near = np.abs(sizes.breaks[:, None] - np.flatnonzero(self.level.shifts)[1:]) <= 2 * period
        edges = np.unique([0, *sizes.breaks[near.any(axis=1)].tolist(), self.n])
        means = np.maximum(1 + np.add.reduceat(sizes.path[: self.n], edges[:-1]) / np.diff(edges), 0.05)
        if means.max() < _RESIZED * means.min():
            return 0.0
        factors = np.append(np.repeat(means, np.diff(edges)), np.full(len(sizes.path) - self.n, means[-1]))
        ridge.resize(factors)
        self.fitted = ridge.terms[: self.n]
        return np.asarray(factors - 1)
