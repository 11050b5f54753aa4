"""A series' candidates for `alerts`: its recent bends and jumps, each with one date."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import ranks_for
from knotwise.model.results.departures import Past
from knotwise.model.results.reported import Reported
from knotwise.model.summaries.recent_changes import (
    Changes,
    Events,
    across_draws,
    changes_in_draws,
    chosen,
    recent_events,
)
from knotwise.model.terms.candidates import SLACK, nearest_observation
from knotwise.summary import Columns, bounded

_LEAST_SHARE = 0.06
"""Of the draws, that must have a change for it to be weighed, where the level wanders."""
_LEAST_PROBABILITY = 0.35
"""Too little to raise an alert, but enough to keep one open."""
_MEASURES = (*bounded("time"), *bounded("impact"), "impact_pct", "slope_before", "slope_after")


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
    wanders = (
        posterior.level is not None
        and posterior.problem.noise.persistent[posterior.level.of.model].any(axis=1).mean() > 0.5
    )
    least = _LEAST_SHARE if wanders else _LEAST_PROBABILITY
    if np.count_nonzero(events.slope_change) + np.count_nonzero(events.size) < least * n_draws:
        return []
    changes, kinds = changes_in_draws(events, lookback), settings.alerts.kinds
    if not ("jump" in kinds and "bend" in kinds):
        changes = chosen(changes, np.where(changes.is_jump, "jump" in kinds, "bend" in kinds))
    found = sorted(across_draws(changes, n_draws, lookback, least), key=lambda each: -each.age.mean())
    if not found or np.median(found[-1].age) > 1.5 * lookback:
        return []
    past, alerts, since, coverage = Past(posterior, settings), dict[float, Alert](), 0, settings.output.level
    fixed = max([0.0, *design.fixed_knots.tolist(), *positions[design.fixed_jumps].tolist()])
    for change in found:
        times, is_jump = _date(positions, change, reported, coverage, posterior.level is not None)
        is_jump &= settings.model.jumps
        share, sign = len(change.draw) / n_draws, math.copysign(1.0, change.effect[0])
        start = max(int(positions.searchsorted(times[0] + SLACK - is_jump * 2 * SLACK)), 1)
        onset = max(min(start, int(positions.searchsorted(positions[-1] - np.median(change.first_age) + SLACK))), 1)
        if positions[-1] - times[0] <= lookback + 1:
            departure = past.departure(since, onset, start)
            is_alone = times[0] > fixed + lookback / 6 or not fixed
            is_alone &= all(len(each.draw) <= len(change.draw) for each in found if each.effect[0] * sign > 0)
            has_left = share + (1 - share) * departure.p_far * is_alone
            if (probability := has_left * departure.p_staying * (sign * departure.impact[0] > 0)) >= _LEAST_PROBABILITY:
                measures = [
                    *times,
                    *departure.impact,
                    departure.percent,
                    *_slopes(posterior, events, change, past.level[onset - 1]),
                ]
                alerts.setdefault(
                    times[0], Alert(probability, "jump" if is_jump else "bend", "up" if sign > 0 else "down", measures)
                )
        since = start if share > 0.5 else since
    latest = sorted(alerts.values(), key=lambda each: each.measures[0])
    return latest[-max(settings.phases.max - 1, 1) :]  # Each begins a phase.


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
