"""The columns of `phases`: a summary of the underlying level or, where that is the line, its segments and jumps."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.draws.draws import ABSENT
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, ranks_for, summarise
from knotwise.model.results.changes import Knots, summarise_measures
from knotwise.model.summaries.growth import annual_growth, measure_changes
from knotwise.model.summaries.knots import DELTA, GROWTH, POSITION, SLOPE, Pairing, measure_segments
from knotwise.model.summaries.lasting import lasting_probabilities
from knotwise.model.summaries.phases import Change, outline, project, spans
from knotwise.model.summaries.shocks import change_probabilities, probable_shocks, shock_sizes
from knotwise.model.terms.candidates import JUMP, KNOT, SLACK
from knotwise.summary import Columns, bounded

_CREDIBLE = 0.8
_FLAT = 0.1
"""A pace is flat if, kept up through the whole series, it would cover less than this share of the trend's range."""


class Phases(NamedTuple):
    """In the value's units. The last axis of each array is the phase."""

    edges: Floats
    """Their starts, and the end of the last."""
    is_jump: Bools
    levels: Floats
    """At the start, and at the end."""
    slope: Floats
    """The median and the bounds, like `growth`."""
    growth: Floats
    p_lasting: Floats


def find_phases(posterior: Posterior, knots: Knots, settings: Settings, most: int, forced: list[Change]) -> Phases:
    changes = _changes(posterior, knots)
    if posterior.level is None:
        return _of_line(posterior, knots, [change for change, _ in changes] + forced, most, settings.output.level)
    is_given = settings.model.knots != "auto"
    credible = [change for change, chance in changes if chance >= _CREDIBLE or (is_given and not change.is_jump)]
    return _of_level(posterior, posterior.level, credible + forced, most, settings.output.level)


def phase_rows(phases: Phases, is_log: bool) -> Columns:
    count = len(phases.is_jump)
    return {
        "phase": range(1, count + 1),
        "start_time": phases.edges[:-1],
        "end_time": phases.edges[1:],
        "begins_with": ["start", *("jump" if is_jump else "bend" for is_jump in phases.is_jump[1:].tolist())],
        ("start_level", "end_level"): phases.levels,
        bounded("slope"): phases.slope,
        bounded("growth_pct_per_year"): phases.growth,
        "direction": _directions(phases, is_log),
        "p_lasting": phases.p_lasting,
    }


def _directions(phases: Phases, is_log: bool) -> list[str]:
    """Under a log, the pace is judged against the phase's own level where that is less than the range."""
    levels, span = phases.levels.tolist(), phases.edges.item(-1) - phases.edges.item(0)
    reach, directions = max(map(max, levels)) - min(map(min, levels)), []
    for start, slope, lower, upper in zip(levels[0], *phases.slope.tolist(), strict=True):
        is_brisk = abs(slope) * span >= _FLAT * (min(reach, start) if is_log else reach)
        directions.append("rising" if is_brisk and lower > 0 else "falling" if is_brisk and upper < 0 else "flat")
    return directions


def _changes(posterior: Posterior, knots: Knots) -> list[tuple[Change, float]]:
    """The rows of `knots`, in order, and then the jumps of `shocks`, each with its probability."""
    positions, draws, fixed_jumps = posterior.series.positions, posterior.draws, posterior.problem.design.fixed_jumps
    places, lower, upper = knots.summary[INTERVAL, POSITION].tolist()
    ends = [positions.item(0), *places, positions.item(-1)]
    sizes = [
        delta * min(ends[j + 1] - ends[j], ends[j + 2] - ends[j + 1])
        for j, delta in enumerate(knots.summary[MEDIAN, DELTA].tolist())
    ]
    changes = [Change(at, False, size, fixed) for at, size, fixed in zip(places, sizes, knots.fixed, strict=True)]
    if posterior.level is None and not len(draws.shock_kind):
        return [(change, 1.0) for change in changes]
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    spanned = zip(positions.searchsorted(lower).tolist(), positions.searchsorted(upper).tolist(), strict=True)
    found = [(change, chances[KNOT, i : j + 1].sum()) for change, (i, j) in zip(changes, spanned, strict=True)]
    for shock in probable_shocks(chances, fixed_jumps):
        if shock.kind == JUMP and len(drawn := shock_sizes(draws, shock, len(fixed_jumps))):
            fixed = bool(np.isnan(shock.probability))
            change = Change(positions.item(shock.at), True, drawn.sum() / len(drawn), fixed)
            found.append((change, 1.0 if fixed else shock.probability))
    return found


def _of_level(posterior: Posterior, level: Floats, changes: list[Change], most: int, coverage: float) -> Phases:
    series, transform = posterior.series, posterior.transform
    drawn = outline(series.positions, level, transform.log_unit, changes, most)
    start, end = map(transform.values, project(series.positions, level, drawn))
    lengths = spans(series.positions, drawn)
    per_step = 1 / np.where(lengths > 0, lengths, np.nan)
    measures = np.concatenate([[start, end], measure_changes(start, end)[::2]])
    summary = summarise_measures(measures, ranks_for(level.shape[1], (coverage,)))[INTERVAL]
    edges = np.append(series.positions[drawn.starts], series.positions[-1])
    growth = annual_growth(summary[:, 3] * per_step, lengths, series.steps_per_year)
    lasting = lasting_probabilities(posterior.draws, series.positions, edges)
    return Phases(edges, drawn.is_jump, summary[0, :2], summary[:, 2] * per_step, growth, lasting)


def _of_line(posterior: Posterior, knots: Knots, changes: list[Change], most: int, coverage: float) -> Phases:
    """`changes` starts with the knots. Without jumps, the figures are those of `segments`."""
    series, transform, draws = posterior.series, posterior.transform, posterior.given_count
    by_size = sorted(range(len(changes)), key=lambda i: (changes[i].is_fixed, abs(changes[i].size)), reverse=True)
    at_place = {changes[i].position: i for i in sorted(by_size[: most - 1])}  # A jump replaces a knot at its place.
    kept = [at_place[place] for place in sorted(at_place)]
    edges = np.array([series.positions[0], *sorted(at_place), series.positions[-1]])
    is_jump = np.array([False, *(changes[i].is_jump for i in kept)])

    pairing = knots.pairing
    if kept != list(range(len(knots.fixed))):
        slots = np.concatenate([pairing.slots, np.full((len(changes) - len(knots.fixed), len(draws.sigma)), ABSENT)])
        pairing = Pairing(slots[kept], edges[1:-1])
    ranks = ranks_for(len(draws.sigma), (coverage,))
    zero = -transform.origin / transform.unit
    summary = summarise_measures(measure_segments(draws, pairing, series.positions, transform.log_unit, zero), ranks)
    growth = annual_growth(summary[INTERVAL, GROWTH], edges[1:] - edges[:-1], series.steps_per_year)

    places = np.append(edges, edges[:-1][is_jump] - SLACK)
    heights = transform.values(summarise(trend_at(draws, series.positions, places), ranks)[MEDIAN])
    levels = np.array([heights[: len(is_jump)], heights[1 : len(edges)]])
    levels[1, :-1][is_jump[1:]] = heights[len(edges) :]
    lasting = lasting_probabilities(posterior.draws, series.positions, edges)
    return Phases(edges, is_jump, levels, transform.slope_unit * summary[INTERVAL, SLOPE], growth, lasting)
