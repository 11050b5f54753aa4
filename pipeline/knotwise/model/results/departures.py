"""The one event behind every bend and jump alert: the level has left its course, and will stay off it.

It has left if there was a knot or a jump, or if it has wandered much further than it usually does. It will stay off if
this is no spell, to judge by the series' own departures, and if it does not wander back.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import mean_parts, trend_curves
from knotwise.model.draws.level import thin
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import ranks_for
from knotwise.model.pilot.spells import staying_probability, staying_steps
from knotwise.model.results.observations import all_terms
from knotwise.model.summaries.course import course_slope, usual_move
from knotwise.model.summaries.units import approach

_FAR, _SHORT_PAST = 3.0, 4.0
"""So many usual moves are far: a walk that is looked at every night often makes two. They count as larger by the
second, times the change's age over the length of its past."""
_CLEAR = 2.2
"""And so many standard errors of the level."""
_CALENDAR_DOUBT = 0.6
"""The error in what the calendar has done since a change, as a share of it, had its longest cycle been seen once."""


class Departure(NamedTuple):
    impact: list[float]
    """The level now less its course, with bounds, in the value's units."""
    percent: float
    p_far: float
    p_staying: float


class Past:
    """The level and its parts, on the standardised scale."""

    def __init__(self, posterior: Posterior, settings: Settings) -> None:
        series, prepared, level, n = posterior.series, posterior.prepared, posterior.level, len(posterior.series.values)
        self._posterior, self._settings = posterior, settings
        self._lookback = settings.alerts.lookback(series.steps_per_year)
        self._draws = trend_curves(thin(posterior.draws, n), series.positions) if level is None else level.draws
        self.level = self._draws.mean(axis=1) if level is None else level.median
        self._spells = np.zeros(n) if prepared.spells is None else prepared.spells
        self._steady = self.level - self._spells - mean_parts(posterior.draws, series.positions)[1]
        self._values = (
            prepared.values[posterior.transform_index] - (posterior.season + posterior.effects)[:n] + self._spells
        )
        self._exposure = np.ones(n) if series.exposure is None else series.exposure[:n]
        whole = posterior.whole
        self._exposure_now = 1.0 if whole.exposure is None else whole.exposure[len(whole.values) - 1]

    def departure(self, since: int, onset: int, start: int) -> Departure:
        """These are observations: the change before's, the first that may be off course, and the first that is."""
        posterior, n, ahead = self._posterior, len(self.level), staying_steps(self._lookback)
        positions, before = posterior.series.positions, slice(min(max(onset - 2 * ahead, since), onset - 1), onset)
        slope, memory = course_slope(positions[:onset], self._steady[:onset], self._lookback)
        slope *= self._slowing(onset, slope)
        usual = self._draws[before].mean(axis=0) - self._spells[before].mean()
        usual += slope * (positions[onset - 1] - positions[before].mean())
        course = usual - slope * memory * math.expm1((positions[onset - 1] - positions[-1]) / memory)
        move = usual_move(self._steady[:onset], n - onset)

        level, now = self._in_units(self.level[-1:]).item(), self._in_units(self._draws[-1])
        reach = float(np.ptp(np.append(posterior.series.values / self._exposure, 0.0)))  # No more than it has been.
        expected = self._in_units(course + move * _normal_scores(len(course)), usual).clip(level - reach, level + reach)
        heading = float(np.median(expected))
        _, lower, upper = np.sort(now - expected)[ranks_for(len(now), (self._settings.output.level,)).rank].tolist()
        impact = self._exposure_now * np.array(
            [level - heading, min(lower, level - heading), max(upper, level - heading)]
        )

        units = posterior.units
        size = self.level[-1] - float(units.scores(np.array(max(heading, 1e-9 * level) if units.is_log else heading)))
        doubt = math.hypot(self._draws[-1].std(), usual.std(), self._calendar_error(before, start, level)) + 1e-300
        far = math.hypot(_FAR * move * (1 + _SHORT_PAST * (n - onset) / onset), _CLEAR * doubt)
        share = (level - heading) / heading if heading > max(0.01 * level, 0.0) else math.nan
        p_staying = staying_probability(self._values, max(n - start, 1), size + 1e-300, self._lookback, share)
        return Departure(
            impact.tolist(),
            100 * share,
            0.0 if posterior.level is None else NormalDist().cdf((abs(size) - far) / doubt),
            p_staying * NormalDist().cdf(abs(size) / math.hypot(doubt, usual_move(self._steady[:onset], ahead))),
        )

    def _slowing(self, onset: int, slope: float) -> float:
        """The slope at `onset` over its mean in the lookback before, were the gap to a bound closing exponentially."""
        if (bounds := self._settings.model.bounds) is None:
            return 1.0
        levels = self._in_units(self.level[[max(onset - 1 - self._lookback, 0), onset - 1]])
        then, now = np.abs(bounds[slope > 0] / self._exposure_now - levels).tolist()
        return now * math.log(then / now) / (then - now) if 0 < now < then else 1.0

    def _calendar_error(self, before: slice, start: int, level: float) -> float:
        """A rise at Christmas may be only a dip that is shallower than the last two."""
        series, units = self._posterior.series, self._posterior.units
        terms, n = all_terms(self._posterior), len(self.level)
        periods, steps = self._posterior.prepared.terms.periods, staying_steps(self._lookback)
        if not periods:
            return 0.0
        late = slice(max(min(max(n - steps, start), n - steps // 2), 0), n)
        moved = float((terms.season + terms.effects)[late].mean() - (terms.season + terms.effects)[before].mean())
        moved *= 1.0 if terms.is_factor == units.is_log else level if terms.is_factor else 1 / (level + 1e-300)
        return _CALENDAR_DOUBT * abs(moved) / units.unit / math.sqrt(max(series.positions[-1] / max(periods), 1.0))

    def _in_units(self, scores: Floats, start: Floats | None = None) -> Floats:
        """As `trend` is, for a unit of exposure. A course that began at `start` slows down towards a bound."""
        units, bounds = self._posterior.units, self._settings.model.bounds
        values = np.maximum(units.values(scores), 0.0 if units.never_negative else -math.inf)
        if bounds is None:
            return np.asarray(values)
        least, most = bounds[0] / self._exposure_now, bounds[1] / self._exposure_now
        return values.clip(least, most) if start is None else approach(values, units.values(start), (least, most))


@cache
def _normal_scores(count: int) -> Floats:
    """In an order of their own, so that they are independent of the draws."""
    return np.random.RandomState(0).permutation(
        np.array([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    )
