"""A series' candidates for `alerts`."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.draws import ABSENT
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, Ranks
from knotwise.model.results.changes import summarise_measures
from knotwise.model.summaries.knots import (
    AFTER,
    BEFORE,
    POSITION,
    Pairing,
    measure_knots,
)
from knotwise.model.terms.candidates import SLACK
from knotwise.summary import Columns, bounded

_LEAST_PROBABILITY = 0.5


def alert_rows(posterior: Posterior, settings: Settings, ranks: Ranks) -> Columns:
    """The last estimated knot, over the draws that have one at or after `since`."""
    since = posterior.series.positions[-1] - settings.alerts.recent_steps
    probability = posterior.search_result.knot_since(posterior.problem.target, since)
    if probability < _LEAST_PROBABILITY:
        return {}
    knots = _estimated_knots(posterior)
    recent = (knots >= since - SLACK) & (knots < np.inf)
    if not recent.any():
        return {}
    slots = np.where(recent, np.arange(len(knots))[:, None], ABSENT).max(axis=0, keepdims=True)
    pairing, transform = Pairing(slots, np.array([since])), posterior.transform
    measures = measure_knots(posterior.draws, pairing, posterior.series.positions, transform.log_unit)
    summary = summarise_measures(measures, ranks)
    return {
        "probability": [probability],
        bounded("time"): summary[INTERVAL, POSITION],
        ("slope_before", "slope_after"): transform.slope_unit * summary[MEDIAN, BEFORE : AFTER + 1],
    }


def _estimated_knots(posterior: Posterior) -> Floats:
    """`Draws.knots` with infinity for the fixed ones."""
    knots, fixed = posterior.draws.knots, posterior.problem.design.fixed_knots
    return np.where(np.isin(knots, fixed), np.inf, knots) if len(fixed) else knots
