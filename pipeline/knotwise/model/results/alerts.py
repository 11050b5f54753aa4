"""A series' candidates for `alerts`. Each bend or jump is one event: the level has left its course, to stay off it.

Its probability is the product of three: that there was a change, from the draws; that it is no spell, from the series'
own departures; and that the level will not wander most of the way back.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import mean_parts, trend_curves
from knotwise.model.draws.level import thin
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import ranks_for
from knotwise.model.pilot.spells import staying_probability, staying_steps, usual_steps
from knotwise.model.results.observations import all_terms, outlier_probabilities
from knotwise.model.results.reported import Reported
from knotwise.model.summaries.course import course_slope, usual_move
from knotwise.model.summaries.recent_changes import (
    Changes,
    Events,
    across_draws,
    changes_in_draws,
    chosen,
    recent_events,
)
from knotwise.model.summaries.units import approach
from knotwise.model.terms.candidates import SLACK, nearest_observation
from knotwise.summary import Columns, bounded

_LEAST_CHANGE, _LEAST_PROBABILITY = 0.4, 0.2
"""Too little to raise an alert, but enough to keep one open."""
_MEASURES = (*bounded("time"), *bounded("impact"), "impact_pct", "slope_before", "slope_after")
_LEFT = 1 / 3
"""The share of its impact that a change must keep to have stayed."""


class Alert(NamedTuple):
    probability: float
    kind: str
    direction: str
    measures: list[float]
    """`_MEASURES`, so the first is its time."""


def alert_rows(alerts: list[Alert]) -> Columns:
    if not alerts:
        return {}
    probability, kind, direction, measures = zip(*alerts, strict=True)
    return {"probability": probability, "kind": kind, "direction": direction, _MEASURES: np.array(measures).T}


def find_changes(posterior: Posterior, settings: Settings, reported: list[Reported]) -> list[Alert]:
    """In time order. They are sought over two lookbacks, so that none loses probability as it nears the first."""
    design, n_draws = posterior.problem.design, len(posterior.draws.sigma)
    lookback, positions = settings.alerts.lookback(posterior.series.steps_per_year), design.positions
    events = recent_events(
        posterior.draws, positions, design.fixed_knots, len(design.fixed_jumps), 2 * lookback + SLACK
    )
    if np.count_nonzero(events.slope_change) + np.count_nonzero(events.size) < _LEAST_CHANGE * n_draws:
        return []
    changes, kinds = changes_in_draws(events, lookback), settings.alerts.kinds
    if not ("jump" in kinds and "bend" in kinds):
        changes = chosen(changes, np.where(changes.is_jump, "jump" in kinds, "bend" in kinds))
    found = sorted(across_draws(changes, n_draws, lookback, _LEAST_CHANGE), key=lambda each: -each.age.mean())
    if not found:
        return []
    measurer, alerts, since = _Measurer(posterior, settings, lookback), dict[float, Alert](), 0
    for change in found:
        alert = measurer.measure(events, change, reported, since)
        since = int(positions.searchsorted(alert.measures[0]))
        if alert.probability >= _LEAST_PROBABILITY and positions[-1] - alert.measures[0] <= 1.1 * lookback:
            alerts.setdefault(alert.measures[0], alert)
    return sorted(alerts.values(), key=lambda each: each.measures[0])


class _Measurer:
    def __init__(self, posterior: Posterior, settings: Settings, lookback: int) -> None:
        self.posterior, self.settings, self.lookback = posterior, settings, lookback
        prepared, self.positions, n = posterior.prepared, posterior.series.positions, len(posterior.series.positions)
        level = posterior.level
        self.draws = trend_curves(thin(posterior.draws, n), self.positions) if level is None else level.draws
        self.level = self.draws.mean(axis=1) if level is None else level.median
        spells = 0.0 if prepared.spells is None else prepared.spells
        self.steady = self.level - spells - mean_parts(posterior.draws, self.positions)[1]
        self.values = prepared.values[posterior.transform_index] - (posterior.season + posterior.effects)[:n] + spells
        self.spells, series = spells, posterior.series
        rates = series.values if series.exposure is None else series.values / series.exposure[:n]
        self.reach = float(rates.max() - min(rates.min(), 0.0) if rates.max() > 0 else -rates.min())
        """No impact is larger than the series has been."""

    def measure(self, events: Events, change: Changes, reported: list[Reported], since: int) -> Alert:
        """`since` is the observation of the change before."""
        posterior, positions, lookback, n = self.posterior, self.positions, self.lookback, len(self.positions)
        sign, coverage = math.copysign(1.0, change.effect[0]), self.settings.output.level
        times, is_jump = _date(positions, change, reported, coverage, posterior.level is not None)
        start = max(
            int(positions.searchsorted(times[0] + SLACK - is_jump * 2 * SLACK)), 1
        )  # The first that is off course.
        onset = max(min(start, int(positions.searchsorted(positions[-1] - np.median(change.first_age) + SLACK))), 1)
        before = slice(min(max(onset - usual_steps(lookback), since), onset - 1), onset)

        slope, memory = course_slope(positions[:onset], self.steady[:onset], lookback)
        usual = (self.draws - np.reshape(self.spells, (-1, 1)))[before].mean(axis=0)
        usual += slope * (positions[onset - 1] - positions[before].mean())
        course = usual - slope * memory * math.expm1((positions[onset - 1] - positions[-1]) / memory)
        scores = _normal_scores(len(course))
        course += scores * usual_move(self.steady[:onset], n - onset)
        expected, now = self._in_units(course, usual), self._in_units(self.draws[-1:], None)[0]
        expected = expected.clip(now.mean() - self.reach, now.mean() + self.reach)
        impact = np.sort(now - expected)[ranks_for(len(now), (coverage,)).rank]
        level, heading = float(self._in_units(self.level[-1:], None)[0]), float(np.median(expected))
        impact[0] = level - heading

        units = posterior.units
        size = abs(
            self.level[-1] - float(units.scores(np.array(max(heading, 1e-9 * level) if units.is_log else heading)))
        )
        doubt = math.hypot(usual_move(self.steady[:onset], staying_steps(lookback)), self.draws[-1].std(), usual.std())
        probability = len(change.draw) / len(posterior.draws.sigma) * (sign * impact[0] > 0)
        probability *= staying_probability(self.values, max(n - start, 1), sign * size + 1e-300, lookback)
        probability *= NormalDist().cdf((1 - _LEFT) * size / (doubt + 1e-300))

        exposure = 1.0 if posterior.series.exposure is None else posterior.series.exposure[n - 1]
        impacts = [exposure * each for each in (impact[0], min(impact[:2]), max(impact[::2]))]
        percent = 100 * impact[0] / heading if heading > max(0.01 * level, 0.0) else math.nan
        slopes = _slopes(posterior, events, change, float(usual.mean()))
        return Alert(
            probability,
            "jump" if is_jump else "bend",
            "up" if sign > 0 else "down",
            [*times, *impacts, percent, *slopes],
        )

    def _in_units(self, scores: Floats, start: Floats | None) -> Floats:
        """As `trend` is. A course that began at `start` slows down towards a bound."""
        units, bounds, series = self.posterior.units, self.settings.model.bounds, self.posterior.series
        values = np.maximum(units.values(scores), 0.0 if units.never_negative else -math.inf)
        if bounds is None:
            return np.asarray(values)
        exposure = 1.0 if series.exposure is None else series.exposure[len(series.values) - 1]
        bounds = bounds[0] / exposure, bounds[1] / exposure
        return np.asarray(values.clip(*bounds)) if start is None else approach(values, units.values(start), bounds)


def _normal_scores(count: int) -> Floats:
    return np.asarray(
        np.random.RandomState(0).permutation([NormalDist().inv_cdf((i + 0.5) / count) for i in range(count)])
    )


def _date(
    positions: Floats, change: Changes, reported: list[Reported], coverage: float, on_observation: bool
) -> tuple[list[float], bool]:
    """The time with its bounds, and whether it is a jump. A row of `knots` or `shocks` within the bounds gives both."""
    time, lower, upper = np.sort(positions[-1] - change.age)[ranks_for(len(change.age), (coverage,)).rank].tolist()
    is_jump = bool(change.is_jump.mean() > 0.5)
    near = [each for each in reported if not each.is_fixed and lower - 1 <= each.position <= upper + 1]
    if near := [each for each in near if each.size * change.effect[0] > 0]:
        same = min(near, key=lambda each: (each.is_jump != is_jump, abs(each.position - time)))
        time, is_jump = same.position, same.is_jump or is_jump
    if on_observation or not near:
        at = int(nearest_observation(positions, np.array([time]))[0])
        time = positions.item(min(max(at, 1), len(positions) - 2 + is_jump))
    return [time, min(lower, time), max(upper, time)], is_jump


def _slopes(posterior: Posterior, events: Events, change: Changes, level: float) -> list[float]:
    """The line's, just before and just after, in the value's units at that level."""
    age, slope_change = events.age[:, change.draw], events.slope_change[:, change.draw]
    last, units = posterior.draws.slopes[-1, change.draw], posterior.units
    slopes = [last - (slope_change * later).sum(axis=0) for later in (age <= change.first_age, age < change.last_age)]
    return (np.median(slopes, axis=1) * units.unit * (units.values(np.array(level)) if units.is_log else 1.0)).tolist()  # type: ignore[no-any-return]


def last_outlier(posterior: Posterior, coverage: float) -> list[Alert]:
    """The last value, if it is far outside what the steps before it led one to expect. A first zero may be."""
    whole, series, outliers, n = (
        posterior.whole,
        posterior.series,
        posterior.prepared.outliers,
        len(posterior.series.values),
    )
    closures, draws, transform = posterior.closures, posterior.draws, posterior.transform
    missed = round(whole.positions[-1] - series.positions[-1])
    if missed:
        is_usual = closures is None or closures.stopped or closures.periodic[len(whole.values) - 1]
        probability = 0.0 if is_usual or closures is None else 1 - closures.closing / closures.opening
    elif outliers is not None and outliers.at[-1] == n - 1:
        probability = float(outlier_probabilities(outliers)[-1])
    else:
        probability = float(((draws.shock_at == n - 1) & (draws.shock_kind >= 0)).any(axis=0).mean())
    if probability < 0.5:
        return []
    before = trend_curves(thin(draws, n), series.positions) if posterior.level is None else posterior.level.draws
    step, variances = n - 1 + missed, posterior.prepared.variances
    noise = draws.sigma.mean() * (1.0 if variances is None else math.sqrt(np.median(variances.totals[-8:])))
    usual = before[n - 2 + bool(missed)]
    spread = NormalDist().inv_cdf((1 + coverage) / 2) * math.hypot(noise, usual.std())
    expected = all_terms(posterior).restore(
        transform.values(usual.mean() + spread * np.array([[0, 1, -1]])), slice(step, step + 1)
    )[0]
    expected = np.maximum(expected, 0.0 if transform.never_negative else -math.inf)
    expected *= 1.0 if series.exposure is None else series.exposure[step]
    impact = (whole.values[-1] - expected).tolist()
    measures = [
        *[whole.positions[-1]] * 3,
        *impact,
        100 * impact[0] / expected[0] if expected[0] > 0 else math.nan,
        math.nan,
        math.nan,
    ]
    return [Alert(probability, "outlier", "up" if impact[0] > 0 else "down", measures)]
