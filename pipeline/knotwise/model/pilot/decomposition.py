"""The pilot fit under one transform: a robust wandering level and the terms of `Terms`, fitted in turn."""

import math
import statistics
from copy import copy

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.model.noise.variances import Variances
from knotwise.model.pilot.calendar.drift import seasonal_drift
from knotwise.model.pilot.calendar.holidays import recurring_block
from knotwise.model.pilot.calendar.seasons import SUNDAY, Calendar
from knotwise.model.pilot.counts import Counts
from knotwise.model.pilot.ridge import FLAT, Block, Ridge
from knotwise.model.pilot.robust import OUTLIER, RobustLevel, scale_variances
from knotwise.model.pilot.smoother import Smoothed
from knotwise.model.pilot.terms import LONG, Terms
from knotwise.model.pilot.volatility import estimate_volatility, forecast_volatility, phase_variances
from knotwise.model.terms.series import Series

FEW_OUTLIERS, CLEAR_OUTLIER = 3, 3.5
"""The search weighs a few itself, which is more exact. The second is in standard deviations."""
SEASONS = ("season", "design season")
_LEAST_DRIFT_EVIDENCE = 5.0
_UPDATES, _LEAST_INFORMATIVE = 2, 0.15
_RECENT = 7
_UNDECIDED, _ALIKE = 3, 0.7
"""How many observations make the end, and the share of their departure that makes an earlier one its like."""
_COUNT_TAILS = 1.25
"""Counts are skewed, so more of them must keep their full weight if the mean is to have no bias."""


def usual_of_late(variances: Variances) -> float:
    return statistics.median(variances.totals[-_RECENT:].tolist())  # type: ignore[no-any-return]


def start_regression(terms: Terms, level: RobustLevel, is_unweighted: bool) -> Ridge | None:
    if not terms.blocks:
        return None
    if is_unweighted and terms.regressions:
        return terms.regressions["first"]
    n = len(level.time_index)
    drift = (terms.times - terms.times[:n].mean()) / (terms.times[n - 1] - terms.times[0])
    ridge = Ridge([Block("slope", drift[None], FLAT, least_evidence=-math.inf), *terms.blocks])
    ridge.whiten(level.filters(), level.least_variance)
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
        self.drift: Floats | None = None
        """That of the season's shape, into the future too."""
        if self.ridge is not None:
            self.ridge.fit(values)
            self.fitted = self.ridge.terms[: self.n]
        self.smoothed = self._smooth(choose_model=True)

    def copy(self) -> "Decomposition":
        """Its arrays are replaced, and not changed, by later steps."""
        other = copy(self)
        other.level, other.ridge = copy(self.level), copy(self.ridge)
        return other

    def log_likelihood(self) -> float:
        """With heavy tails, and with a changing noise size if that is more probable."""
        squares, precision = self.smoothed.innovations[1:] ** 2, self.smoothed.inverse_sd[1:] ** 2
        if period := self.shortest_period:
            phases = self.phases(period)[1 : self.n]
            if (
                factors := phase_variances(
                    squares / (2 * np.partition(squares, self.n // 2)[self.n // 2] + 1e-300), phases, period
                )
            ) is not None:
                squares, precision = squares / factors[phases], precision / factors[phases]
        return estimate_volatility(squares).log_likelihood + 0.5 * float(np.log(precision).sum())

    def refine(self, robust: bool, automatic: bool) -> None:
        """`robust` allows for volatility and outliers, and `automatic` for terms that the settings do not name."""
        if self.counts is not None and self.ridge is not None:  # Before the linearisation has come to depend on them.
            self._regress(self.ridge, _UPDATES)
            self.smoothed = self._smooth(choose_model=True)
        for _ in range(0 if self.counts is None else 3):
            self._relinearise()
            if self.ridge is not None:
                self._regress(self.ridge, 0)
            self.smoothed = self._smooth(choose_model=True)
        stands_out = self._reweight(robust)
        if self.ridge is not None:
            if automatic:
                self._add_terms(self.ridge)
            self._fit_terms(self.ridge, _UPDATES, automatic)
        if stands_out or self.ridge is not None:
            self._reweight(robust)
        if automatic and self.ridge is not None and len(self.whole_periods) > 1:
            # The hours of a week are many columns, seen few times each, so they depend much on the final weights.
            self._fit_terms(self.ridge, 1, automatic)

    def _fit_terms(self, ridge: Ridge, updates: int, automatic: bool) -> None:
        self._regress(ridge, updates)
        if automatic:
            self._follow_drift(ridge)
        self.smoothed = self._smooth(choose_model=True)

    def _regress(self, ridge: Ridge, updates: int) -> None:
        """With any updates of the penalties, the terms that the data do not support are dropped too."""
        ridge.whiten(self.level.filters(), self.level.least_variance)
        ridge.fit(self.values, updates)
        if updates:
            ridge.drop_unsupported()
        self.fitted = ridge.terms[: self.n]

    def _smooth(self, choose_model: bool) -> Smoothed:
        if choose_model:
            self.level.choose_model(self.values - self.fitted)
        return self.level.smooth(self.values - self.fitted)

    def _relinearise(self) -> None:
        if self.counts is not None:
            left_out = self.values - self.smoothed.outlier_score / self.smoothed.outlier_information
            self.counts.move_to(self.smoothed.level + self.fitted, left_out)
            self.values, (self.level.given, self.level.least_variance) = (
                self.counts.working_response(),
                self.counts.variances(),
            )

    def _reweight(self, robust: bool) -> bool:
        """Shocks come first, or the noise's size would rise to cover them. False if nothing stands out."""
        level, counts = self.level, self.counts
        residuals = level.standardise(self.smoothed)
        if level.is_exact:
            return False
        self._flag(robust)
        if level.n_shifts or (robust and np.abs(residuals).max() > CLEAR_OUTLIER):
            self.smoothed = self._smooth(choose_model=True)
            residuals = level.standardise(self.smoothed)
        informative = (
            ~self.terms.is_rare[: self.n] if counts is None else ~(self.terms.is_rare[: self.n] | counts.is_sparse)
        )
        if robust and np.count_nonzero(informative) > _LEAST_INFORMATIVE * self.n:
            before = level.volatility
            level.update_volatility(residuals, informative)
            if period := self.shortest_period:
                ratio = (1.0 if before is None else before) / (1.0 if level.volatility is None else level.volatility)
                level.update_phase_factors(residuals * np.sqrt(ratio), self.phases(period)[: self.n], period)
        many = robust and np.count_nonzero(np.abs(residuals) > CLEAR_OUTLIER) > FEW_OUTLIERS
        if not (level.n_shifts or level.is_uneven or many or counts):
            return False
        self._relinearise()
        self.smoothed = self._smooth(choose_model=True)
        level.standardise(self.smoothed)
        self._flag(robust)
        self.smoothed = self._smooth(choose_model=False)
        return True

    def _flag(self, with_outliers: bool) -> None:
        level = self.level
        if self.counts is not None:  # Most small counts are zero, so their quantiles say little of σ.
            level.sigma = math.sqrt(max(float(np.mean(self.smoothed.innovations**2)), level.least_variance))
        level.flag(self.smoothed, level.sigma * (1.0 if self.counts is None else _COUNT_TAILS), with_outliers)

    def judge_the_end(self) -> None:
        """The last observations may be outliers or a new level, which is for the search to weigh.

        Its prior expects few outliers, and none in a row. So where the series has come back from a like run before, as
        from a snowstorm, they are weighted down here.
        """
        level, rest, start = self.level, self.values - self.fitted, self.n - _UNDECIDED
        level.outliers[start:] = 0.0
        if start <= _UNDECIDED or not level.outliers.any():
            return
        shifted = level.shifted[start - 1]
        departures = rest[start:] - self.smoothed.level[start - 1]
        squares, total = (departures / level.sigma) ** 2, departures.sum()
        stand_out = squares > OUTLIER**2 * level.variances().totals[start:]
        earlier = np.convolve((rest - self.smoothed.level)[:start], np.ones(_UNDECIDED), "valid")
        if stand_out.any() and (earlier * total).max() > _ALIKE * total**2:
            level.outliers[start:], level.shifts[start:], level.shifted[start:] = squares * stand_out, 0.0, shifted
            self.smoothed = self._smooth(choose_model=False)

    @property
    def shortest_period(self) -> int:
        """If it is a whole number of steps, and there is a season. Otherwise 0."""
        period = min(self.terms.periods, default=0.0)
        has_season = self.ridge is not None and self.ridge.where(*SEASONS).any()
        return round(period) if has_season and period == round(period) else 0

    @property
    def whole_periods(self) -> list[int]:
        return sorted(round(each) for each in self.terms.periods if each == round(each))

    def phases(self, period: int) -> Ints:
        return np.rint(self.terms.times).astype(np.int64) % period

    def _add_terms(self, ridge: Ridge) -> None:
        """Those that only a first fit can supply."""
        n, times, dates, blocks = self.n, self.terms.times, self.series.dates, []
        season = ridge.predict(ridge.where(*SEASONS) * ridge.reliability)
        if season.any() and n <= LONG:  # Too few cycles for `seasonal_drift` to follow a steady change.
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
        self.drift = None
        if not ridge.where(*SEASONS).any() or self.level.is_exact:
            return
        weights, steps = 1 / self.level.variances().totals, np.rint(self.terms.times).astype(np.int64)
        for period in self.whole_periods:
            residuals = self.values - self.fitted - self.level.shifted
            if (drift := seasonal_drift(residuals, weights, steps, period)) is not None:
                self.fitted, self.drift = (
                    self.fitted + drift[: self.n],
                    drift if self.drift is None else self.drift + drift,
                )

    def future_variances(self, horizon: int) -> Variances:
        """The terms that the design does not hold add the variance of their estimates."""
        level, n = self.level, self.n
        given = Variances(np.full(horizon, usual_of_late(level.given)), np.zeros(horizon))
        volatility = None if level.volatility is None else forecast_volatility(level.volatility, horizon)
        by_phase = (
            None if level.phase_factors is None else level.phase_factors[self.phases(len(level.phase_factors))[n:]]
        )
        innovation, additive = scale_variances(given, volatility, by_phase)
        if self.ridge is not None and (shrunk := self.ridge.is_shrunk).any():
            ahead = self.ridge.columns[n:] * shrunk
            additive = additive + ((ahead @ self.ridge.covariance) * ahead).sum(axis=1)
        return Variances(innovation, additive)
