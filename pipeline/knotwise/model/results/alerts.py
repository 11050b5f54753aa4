"""A series' candidates for `alerts`: its bends and jumps, each with its probability and its impact."""

import numpy as np

from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_curves
from knotwise.model.draws.level import thin
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import ranked, ranks_for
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
_NUDGE = 1e-3
"""On the standardised scale, to take the transform's derivative."""


def alert_rows(posterior: Posterior, settings: Settings) -> Columns:
    """In time order. They reach back two lookbacks, so that a change loses no probability as it nears the first."""
    lookback, n_draws = settings.alerts.lookback(posterior.series.steps_per_year), len(posterior.draws.sigma)
    design = posterior.problem.design
    fixed = design.fixed_knots, len(design.fixed_jumps)  # The user knows of these.
    events = recent_events(posterior.draws, design.positions, *fixed, 2 * lookback + SLACK)
    if np.count_nonzero(events.slope_change) + np.count_nonzero(events.size) < _LEAST_PROBABILITY * n_draws:
        return {}
    changes = changes_in_draws(events, lookback)
    kinds = settings.alerts.kinds
    if not ("jump" in kinds and "bend" in kinds):
        changes = chosen(changes, np.where(changes.is_jump, "jump" in kinds, "bend" in kinds))
    found = sorted(across_draws(changes, n_draws, lookback, _LEAST_PROBABILITY), key=lambda each: -each.age.mean())
    if not found:
        return {}
    positions, per_year = posterior.series.positions, posterior.series.steps_per_year
    levels = (
        trend_curves(thin(posterior.draws, len(positions)), positions) if posterior.level is None else posterior.level
    )
    if settings.model.seasonality != "none":
        found = [
            each for each in found if not recurs(positions, levels, each.age.mean(), each.departure.mean(), per_year)
        ]
    if not found:
        return {}
    now = ranked(levels[-1], levels.shape[1] // 2)
    return {
        "probability": [len(each.draw) / n_draws for each in found],
        "kind": ["jump" if each.is_jump.mean() > 0.5 else "bend" for each in found],
        "direction": ["up" if each.effect[0] > 0 else "down" for each in found],
        _MEASURES: np.array([_measure(posterior, events, each, now, settings.output.level) for each in found]).T,
    }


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
    time, impact, expected, before, after = np.sort(measures)[:, ranks_for(len(time), (level,)).rank]
    percent, series = 100 * impact[0] / expected[0] if expected[0] > 0 else np.nan, posterior.series
    exposure = 1.0 if series.exposure is None else series.exposure[len(series.values) - 1]
    return [*time, *(exposure * impact), percent, before[0], after[0]]
