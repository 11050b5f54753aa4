"""The columns of `knots` and `segments`."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Floats
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, POSITIVE, Ranks, summarise, summarise_distribution
from knotwise.model.summaries.growth import annual_growth
from knotwise.model.summaries.knots import (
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
from knotwise.model.terms.candidates import KNOT
from knotwise.summary import Columns, bounded

_NO_KNOTS = np.empty((INTERVAL.stop, CHANGE + 1, 0))


class Segments(NamedTuple):
    """The last axis of each array is the segment."""

    edges: Floats
    slope: Floats
    growth: Floats
    """The median and the bounds of these two, in the value's units and in percent a year."""
    p_positive: Floats


class Knots(NamedTuple):
    """In the order of their medians."""

    pairing: Pairing
    summary: Floats
    """`summarise` of `measure_knots`, shape (statistics, measures, knots)."""
    fixed: list[bool]
    segments: Segments


def follow_knots(posterior: Posterior, ranks: Ranks, level: float, count_is_given: bool) -> Knots:
    pairing, summary, fixed = _summarise_knots(posterior, ranks, level, count_is_given)
    return Knots(
        pairing, summary, fixed, summarise_segments(posterior, pairing, summary[MEDIAN, POSITION].tolist(), ranks)
    )


def _summarise_knots(
    posterior: Posterior, ranks: Ranks, level: float, count_is_given: bool
) -> tuple[Pairing, Floats, list[bool]]:
    draws, positions, places = posterior.given_count, posterior.series.positions, posterior.search_result.places
    count, fixed = posterior.n_estimated, posterior.problem.design.fixed_knots
    if not len(draws.knots):
        return Pairing(np.empty(draws.knots.shape, np.int64), fixed), _NO_KNOTS, []
    pairing = pair_knots(draws, fixed, positions[-1], in_order=count_is_given or places is not None)
    summary = summarise_measures(measure_knots(draws, pairing, positions, posterior.transform.log_unit), ranks)
    if places is not None and count:
        candidates = posterior.problem.target.candidates
        weights = places[0, count, :count] if len(places) == 1 else places[:, count, :count].sum(axis=0)
        if posterior.problem.target.prior.capacity > count:  # Jumps and outliers share the first ordinal.
            weights = weights * (candidates.kind == KNOT)
        summary[:, POSITION, :count] = summarise_distribution(candidates.position, weights, level)
    if not len(fixed):
        return pairing, summary, [False] * count
    order = np.argsort(summary[MEDIAN, POSITION])
    return Pairing(pairing.slots[order], pairing.reference[order]), summary[..., order], list(order >= count)


def summarise_measures(measures: Floats, ranks: Ranks) -> Floats:
    summary = summarise(measures.reshape(-1, measures.shape[2]), ranks)
    return summary.reshape(len(summary), len(measures), -1)


def knot_rows(posterior: Posterior, knots: Knots, count_is_given: bool) -> Columns:
    if not knots.fixed:
        return {}
    position, slopes = knots.summary[INTERVAL, POSITION], posterior.transform.slope_unit * knots.summary[INTERVAL]
    rows: Columns = {
        "knot": range(1, len(knots.fixed) + 1),
        "fixed": knots.fixed,
        bounded("time"): position,
        bounded("position"): position,
        ("slope_before", "slope_after"): slopes[0, BEFORE : AFTER + 1],
        bounded("slope_change"): slopes[:, CHANGE],
    }
    if not count_is_given:
        inside = posterior.search_result.knots_within(posterior.problem.target, position[1], position[2])
        rows["probability"] = np.where(knots.fixed, np.nan, inside) if any(knots.fixed) else inside
    return rows


def summarise_segments(posterior: Posterior, pairing: Pairing, turns: list[float], ranks: Ranks) -> Segments:
    """`turns` are the published positions of the knots."""
    transform, series = posterior.transform, posterior.series
    measures = measure_segments(
        posterior.given_count, pairing, series.positions, transform.log_unit, -transform.origin / transform.unit
    )
    summary = summarise_measures(measures, ranks)
    edges = np.array([series.positions.item(0), *turns, series.positions.item(-1)])
    growth = annual_growth(summary[INTERVAL, GROWTH], edges[1:] - edges[:-1], series.steps_per_year)
    return Segments(edges, transform.slope_unit * summary[INTERVAL, SLOPE], growth, summary[POSITIVE, SLOPE])


def segment_rows(segments: Segments) -> Columns:
    return {
        "segment": range(1, len(segments.edges)),
        "start_time": segments.edges[:-1],
        "end_time": segments.edges[1:],
        bounded("slope"): segments.slope,
        "p_slope_positive": segments.p_positive,
        bounded("growth_pct_per_year"): segments.growth,
    }
