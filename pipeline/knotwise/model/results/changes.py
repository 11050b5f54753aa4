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


class Knots(NamedTuple):
    """In the order of their medians."""

    pairing: Pairing
    summary: Floats
    """`summarise` of `measure_knots`, shape (statistics, measures, knots)."""
    fixed: list[bool]


def follow_knots(posterior: Posterior, ranks: Ranks, level: float, count_is_given: bool) -> Knots:
    draws, positions, places = posterior.given_count, posterior.series.positions, posterior.search_result.places
    count, fixed = posterior.n_estimated, posterior.problem.design.fixed_knots
    if not len(draws.knots):
        return Knots(Pairing(np.empty(draws.knots.shape, np.int64), fixed), _NO_KNOTS, [])
    pairing = pair_knots(draws, fixed, positions[-1], in_order=count_is_given or places is not None)
    summary = summarise_measures(measure_knots(draws, pairing, positions, posterior.transform.log_unit), ranks)
    if places is not None and count:
        candidates = posterior.problem.target.candidates
        weights = places[0, count, :count] if len(places) == 1 else places[:, count, :count].sum(axis=0)
        if posterior.problem.target.prior.capacity > count:  # Jumps and outliers share the first ordinal.
            weights = weights * (candidates.kind == KNOT)
        summary[:, POSITION, :count] = summarise_distribution(candidates.position, weights, level)
    if not len(fixed):
        return Knots(pairing, summary, [False] * count)
    order = np.argsort(summary[MEDIAN, POSITION])
    return Knots(Pairing(pairing.slots[order], pairing.reference[order]), summary[..., order], list(order >= count))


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


def segment_rows(posterior: Posterior, knots: Knots, ranks: Ranks) -> Columns:
    transform, series = posterior.transform, posterior.series
    measures = measure_segments(
        posterior.given_count, knots.pairing, series.positions, transform.log_unit, -transform.origin / transform.unit
    )
    summary = summarise_measures(measures, ranks)
    ends = [series.positions[0], *knots.summary[MEDIAN, POSITION].tolist(), series.positions[-1]]
    growth = annual_growth(summary[INTERVAL, GROWTH], np.diff(ends), series.steps_per_year)
    return {
        "segment": range(1, len(ends)),
        "start_time": ends[:-1],
        "end_time": ends[1:],
        bounded("slope"): transform.slope_unit * summary[INTERVAL, SLOPE],
        "p_slope_positive": summary[POSITIVE, SLOPE],
        bounded("growth_pct_per_year"): growth,
    }
