"""The rows of `knots` and `segments`, and a series' candidate for `alerts`."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.bends import (
    AFTER,
    BEFORE,
    CHANGE,
    GROWTH,
    POSITION,
    SLOPE,
    Pairing,
    measure_knots,
    measure_segments,
    pair_knots,
)
from knotwise.model.candidates import KNOT, SLACK
from knotwise.model.draws import ABSENT
from knotwise.model.posterior import Posterior
from knotwise.model.quantiles import INTERVAL, MEDIAN, POSITIVE, Ranks, summarise, summarise_distribution
from knotwise.tables.rows import Rows, with_bounds


class Knots(NamedTuple):
    pairing: Pairing
    summary: Floats
    """`summarise` of `measure_knots`, shape (statistics, measures, knots)."""


def follow_knots(posterior: Posterior, ranks: Ranks, level: float, count_is_given: bool) -> Knots:
    draws, positions, places = posterior.given_count, posterior.series.positions, posterior.findings.places
    pairing = pair_knots(draws, positions, in_order=count_is_given or places is not None)
    measures = measure_knots(draws, pairing, positions, posterior.scale.log_unit)
    summary = summarise(measures.reshape(-1, measures.shape[2]), ranks)
    summary = summary.reshape(len(summary), len(measures), -1)
    if places is not None and len(draws.knots):
        summary[:, POSITION] = summarise_distribution(*_exact_places(posterior, places), level)
    return Knots(pairing, summary)


def _exact_places(posterior: Posterior, places: Floats) -> tuple[Floats, Floats]:
    """The places that a knot may take, and the weight of each for the first, second, … knot, fixed ones included."""
    candidates, fixed = posterior.problem.target.candidates, posterior.problem.design.fixed_knots
    count = posterior.n_estimated
    grid, weights = candidates.position, places[:, count, :count].sum(axis=0)
    if candidates.rank[KNOT, -1] < len(grid):
        grid, weights = grid[candidates.kind == KNOT], np.ascontiguousarray(weights[:, candidates.kind == KNOT])
    if not len(fixed):
        return grid, weights
    total = weights[0].sum() if count else 1.0
    merged = np.zeros((count + len(fixed), len(grid) + len(fixed)))
    for ordinal, row in enumerate(weights):
        merged[ordinal + np.searchsorted(fixed, grid), np.arange(len(grid))] = row
    for i, place in enumerate(fixed):  # It is the (i + m)-th when exactly m estimated knots come before it.
        at_least = np.concatenate([[total], weights[:, grid < place].sum(axis=1), [0.0]])
        merged[i : i + count + 1, len(grid) + i] = np.maximum(-np.diff(at_least), 0)
    order = np.argsort(np.append(grid, fixed))
    return np.append(grid, fixed)[order], np.ascontiguousarray(merged[:, order])


def knot_rows(posterior: Posterior, knots: Knots, count_is_given: bool) -> Rows:
    position, unit = knots.summary[INTERVAL, POSITION], posterior.scale.slope_unit
    fixed, fixed_knots = np.zeros(position.shape[1], dtype=np.bool_), posterior.problem.design.fixed_knots
    for place in fixed_knots:
        fixed[np.where(fixed, np.inf, np.abs(position[0] - place)).argmin()] = True
    rows: Rows = {
        "knot": range(1, len(fixed) + 1),
        "fixed": fixed,
        **with_bounds("time", position),
        **with_bounds("position", position),
        "slope_before": unit * knots.summary[MEDIAN, BEFORE],
        "slope_after": unit * knots.summary[MEDIAN, AFTER],
        **with_bounds("slope_change", unit * knots.summary[INTERVAL, CHANGE]),
    }
    if not count_is_given:
        drawn = _estimated_knots(posterior)
        inside = [((drawn >= low - SLACK) & (drawn <= high + SLACK)).any(axis=0).mean() for _, low, high in position.T]
        rows["probability"] = np.where(fixed, np.nan, inside)
    return rows


def _estimated_knots(posterior: Posterior) -> Floats:
    """`Draws.knots` with infinity for the fixed ones."""
    knots, fixed = posterior.draws.knots, posterior.problem.design.fixed_knots
    return np.where(np.isin(knots, fixed), np.inf, knots) if len(fixed) else knots


def segment_rows(posterior: Posterior, knots: Knots, ranks: Ranks) -> Rows:
    scale, series = posterior.scale, posterior.series
    measures = measure_segments(
        posterior.given_count, knots.pairing, series.positions, scale.log_unit, -scale.origin / scale.unit
    )
    summary = summarise(measures.reshape(-1, measures.shape[2]), ranks)
    summary = summary.reshape(len(summary), len(measures), -1)
    growth = 100 * np.expm1(series.steps_per_year * summary[INTERVAL, GROWTH])
    growth[:, np.isnan(growth.sum(axis=0))] = math.nan
    ends = [series.positions[0], *knots.summary[MEDIAN, POSITION].tolist(), series.positions[-1]]
    return {
        "segment": range(1, len(ends)),
        "start_time": ends[:-1],
        "end_time": ends[1:],
        **with_bounds("slope", scale.slope_unit * summary[INTERVAL, SLOPE]),
        "p_slope_positive": summary[POSITIVE, SLOPE],
        **with_bounds("growth_pct_per_year", growth),
    }


def alert_rows(posterior: Posterior, since: float, probability: float, ranks: Ranks) -> Rows:
    """The last estimated knot, over the draws that have one at or after `since`."""
    knots = _estimated_knots(posterior)
    recent = (knots >= since - SLACK) & (knots < np.inf)
    if not recent.any():
        return {}
    slots = np.where(recent, np.arange(len(knots))[:, None], ABSENT).max(axis=0, keepdims=True)
    pairing, scale = Pairing(slots, np.array([since])), posterior.scale
    measures = measure_knots(posterior.draws, pairing, posterior.series.positions, scale.log_unit)
    summary = summarise(measures.reshape(len(measures), -1), ranks)
    return {
        **with_bounds("time", summary[INTERVAL, POSITION, None]),
        "probability": [probability],
        "slope_before": [scale.slope_unit * summary[MEDIAN, BEFORE]],
        "slope_after": [scale.slope_unit * summary[MEDIAN, AFTER]],
    }
