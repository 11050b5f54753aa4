"""A series' candidates for `alerts`: its bends, jumps and falls, each with its probability and its impact."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_curves
from knotwise.model.draws.level import thin
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import ranked, ranks_for
from knotwise.model.summaries.falls import steepest_fall
from knotwise.model.summaries.recent_changes import (
    Changes,
    Events,
    across_draws,
    changes_in_draws,
    chosen,
    recent_events,
)
from knotwise.model.summaries.recurrence import recurs
from knotwise.model.terms.candidates import SLACK
from knotwise.summary import Columns, bounded

_LEAST_PROBABILITY = 0.2
"""Too little to raise an alert, but enough to keep one open."""
_MEASURES = (*bounded("time"), *bounded("impact"), "impact_pct", "slope_before", "slope_after")
_JUMP_STEPS = 3
"""A fall that is half over in so many is a jump."""
_NUDGE = 1e-3
"""On the standardised scale, to take the transform's derivative."""


class _Candidate(NamedTuple):
    probability: float
    kind: str
    direction: str
    measures: list[float]
    """`_MEASURES`, so the first is its time."""


def alert_rows(posterior: Posterior, settings: Settings) -> Columns:
    """In time order. They reach back two lookbacks, so that a change loses no probability as it nears the first."""
    lookback = settings.alerts.lookback(posterior.series.steps_per_year)
    found = _changes(posterior, settings, lookback)
    if (fall := _fall(posterior, settings, lookback)) is not None:
        found = _with_fall(found, fall, lookback)
    if not found:
        return {}
    probability, kind, direction, measures = zip(*found, strict=True)
    return {"probability": probability, "kind": kind, "direction": direction, _MEASURES: np.array(measures).T}


def _with_fall(found: list[_Candidate], fall: _Candidate, lookback: int) -> list[_Candidate]:
    """A bend or jump near it is the same change. Where that is probable, it knows the time and the size better."""
    gaps = [abs(each.measures[0] - fall.measures[0]) if each.direction == "down" else np.inf for each in found]
    if min(gaps, default=np.inf) <= lookback / 2:
        same = found.pop(int(np.argmin(gaps)))
        if same.probability >= min(fall.probability, 0.5):
            fall = same._replace(probability=max(same.probability, fall.probability))
    return sorted([*found, fall], key=lambda each: each.measures[0])


def _changes(posterior: Posterior, settings: Settings, lookback: int) -> list[_Candidate]:
    design, n_draws = posterior.problem.design, len(posterior.draws.sigma)
    fixed = design.fixed_knots, len(design.fixed_jumps)  # The user knows of these.
    events = recent_events(posterior.draws, design.positions, *fixed, 2 * lookback + SLACK)
    if np.count_nonzero(events.slope_change) + np.count_nonzero(events.size) < _LEAST_PROBABILITY * n_draws:
        return []
    changes = changes_in_draws(events, lookback)
    kinds = settings.alerts.kinds
    if not ("jump" in kinds and "bend" in kinds):
        changes = chosen(changes, np.where(changes.is_jump, "jump" in kinds, "bend" in kinds))
    found = sorted(across_draws(changes, n_draws, lookback, _LEAST_PROBABILITY), key=lambda each: -each.age.mean())
    if not found:
        return []
    positions, per_year = posterior.series.positions, posterior.series.steps_per_year
    levels = (
        trend_curves(thin(posterior.draws, len(positions)), positions) if posterior.level is None else posterior.level
    )
    if settings.model.seasonality != "none":
        found = [
            each for each in found if not recurs(positions, levels, each.age.mean(), each.departure.mean(), per_year)
        ]
    now = ranked(levels[-1], levels.shape[1] // 2)
    return [
        _Candidate(
            len(each.draw) / n_draws,
            "jump" if each.is_jump.mean() > 0.5 else "bend",
            "up" if each.effect[0] > 0 else "down",
            _measure(posterior, events, each, now, settings.output.level),
        )
        for each in found
    ]


def _fall(posterior: Posterior, settings: Settings, lookback: int) -> _Candidate | None:
    """Not where a fixed knot or jump may account for it."""
    series, level, design = posterior.series, posterior.level, posterior.problem.design
    if level is None:
        return None
    positions, per_year, values = series.positions, series.steps_per_year, posterior.transform.values
    fall = steepest_fall(positions, level, values, per_year, lookback)
    if fall is None or fall.probability < _LEAST_PROBABILITY:
        return None
    time, top, bottom = positions[fall.starts], level[fall.starts, fall.draws], level[fall.stop, fall.draws]
    age, now = positions[-1] - time, level[-1, fall.draws]
    known = np.concatenate([design.fixed_knots, positions[design.fixed_jumps]])
    if (known > time.mean() - lookback / 2).any():
        return None
    if settings.model.seasonality != "none" and recurs(positions, level, age.mean(), (now - top).mean(), per_year):
        return None
    soon = level[np.minimum(fall.starts + _JUMP_STEPS, fall.stop), fall.draws]
    kind = "jump" if np.median((top - soon) / (top - bottom)) > 0.5 else "bend"
    if kind not in settings.alerts.kinds:
        return None
    then, now = values(top), values(now)
    expected = then * np.exp(fall.usual * age)
    measures = [time + (kind == "jump"), now - expected, expected, then * fall.usual, (now - then) / age]
    return _Candidate(fall.probability, kind, "down", _summarise(posterior, measures, settings.output.level))


def _measure(posterior: Posterior, events: Events, change: Changes, now: float, level: float) -> list[float]:
    """`_MEASURES`, over the draws that have the change. `now` is the standardised trend at the last observation."""
    values = posterior.transform.values
    age, slope_change = events.age[:, change.draw], events.slope_change[:, change.draw]
    final_slope = posterior.draws.slopes[-1, change.draw]
    slope_before = final_slope - (slope_change * (age <= change.first_age)).sum(axis=0)
    slope_after = final_slope - (slope_change * (age < change.last_age)).sum(axis=0)
    heading = now - change.departure
    then = heading - slope_before * change.first_age
    stretch = (values(then + _NUDGE) - values(then - _NUDGE)) / (2 * _NUDGE)

    time, expected = posterior.series.positions[-1] - change.age, values(heading)
    measures = [time, values(np.array(now)) - expected, expected, stretch * slope_before, stretch * slope_after]
    return _summarise(posterior, measures, level)


def _summarise(posterior: Posterior, measures: list[Floats], level: float) -> list[float]:
    """`_MEASURES`, from draws of the time, the impact, the level that was expected, and the two slopes."""
    time, impact, expected, before, after = np.sort(measures)[:, ranks_for(len(measures[0]), (level,)).rank]
    percent, series = 100 * impact[0] / expected[0] if expected[0] > 0 else np.nan, posterior.series
    exposure = 1.0 if series.exposure is None else series.exposure[len(series.values) - 1]
    return [*time, *(exposure * impact), percent, before[0], after[0]]
