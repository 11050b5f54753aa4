"""The columns of `phases`: a summary of the underlying level or, where that is the line, its segments and jumps."""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.draws.draws import ABSENT
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, QUARTILES, ranks_for, summarise
from knotwise.model.results.changes import Knots, summarise_measures, summarise_segments
from knotwise.model.summaries.growth import annual_growth, measure_changes
from knotwise.model.summaries.knots import DELTA, POSITION, Pairing
from knotwise.model.summaries.lasting import lasting_probabilities
from knotwise.model.summaries.phases import Change, outline
from knotwise.model.summaries.projection import project
from knotwise.model.summaries.shocks import change_probabilities, probable_shocks, shock_sizes
from knotwise.model.terms.candidates import JUMP, KNOT, SLACK
from knotwise.summary import Columns, bounded

_CREDIBLE = 0.8
_FLAT = 0.1
"""A pace is flat if, kept up through the whole series, it would cover less than this share of the trend's range."""
_CLEAR = 1.5
"""In interquartile ranges: two standard deviations, but blind to a few draws that stay straight."""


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
    is_clear: Bools
    """Whether the sign of the slope is."""


def find_phases(posterior: Posterior, knots: Knots, settings: Settings, most: int, forced: list[Change]) -> Phases:
    """`forced` are further jumps."""
    bends, coverage, level = _bends(posterior, knots), settings.output.level, posterior.level
    if level is None and not len(posterior.draws.shock_kind):
        return _of_line(posterior, knots, bends + forced, most, coverage)
    positions, fixed = posterior.series.positions, posterior.problem.design.fixed_jumps
    chances = change_probabilities(posterior.problem, posterior.search_result.inclusion)
    jumps = []
    for shock in probable_shocks(chances, fixed):
        if shock.kind == JUMP and (level is None or not shock.probability < _CREDIBLE):
            sizes = shock_sizes(posterior.draws, shock, len(fixed)) if level is None else ()
            size = float(np.mean(sizes)) if len(sizes) else 0.0
            jumps.append(Change(positions.item(shock.at), True, size, math.isnan(shock.probability)))
    if level is None:
        return _of_line(posterior, knots, bends + jumps + forced, most, coverage)
    if settings.model.knots == "auto" and bends:
        lower, upper = positions.searchsorted(knots.summary[INTERVAL, POSITION][1:]).tolist()
        within = (chances[KNOT, first : last + 1].sum() for first, last in zip(lower, upper, strict=True))
        bends = [bend for bend, chance in zip(bends, within, strict=True) if chance >= _CREDIBLE or bend.is_fixed]
    return _of_level(posterior, level, bends + jumps + forced, most, coverage)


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
    for start, slope, is_clear in zip(levels[0], phases.slope[0].tolist(), phases.is_clear.tolist(), strict=True):
        moves = is_clear and abs(slope) * span >= _FLAT * (min(reach, start) if is_log else reach)
        directions.append("flat" if not moves else "rising" if slope > 0 else "falling")
    return directions


def _bends(posterior: Posterior, knots: Knots) -> list[Change]:
    """The rows of `knots`."""
    positions, deltas = posterior.series.positions, knots.summary[MEDIAN, DELTA].tolist()
    ends = [positions.item(0), *knots.summary[MEDIAN, POSITION].tolist(), positions.item(-1)]
    return [
        Change(ends[j + 1], False, deltas[j] * min(ends[j + 1] - ends[j], ends[j + 2] - ends[j + 1]), is_fixed)
        for j, is_fixed in enumerate(knots.fixed)
    ]


def _of_level(posterior: Posterior, level: Floats, changes: list[Change], most: int, coverage: float) -> Phases:
    series, transform = posterior.series, posterior.transform
    is_bare = not (posterior.season.any() or posterior.effects.any())
    values = posterior.problem.series[posterior.transform_index] if is_bare else None
    drawn = outline(series.positions, level, values, transform.log_unit, changes, most)
    heights, lengths = project(series.positions, level, drawn)
    heights = transform.values(heights)
    measures = np.concatenate([heights, measure_changes(heights[0], heights[1])[::2]])
    summary = summarise_measures(measures, ranks_for(level.shape[1], (coverage, *QUARTILES)))[MEDIAN:]
    slope, log_growth = summary[:3, 2:].swapaxes(0, 1) / lengths
    median, lower, upper, first, third = summary[:, 2]
    is_clear = (lower > 0) | (upper < 0) | (np.abs(median) > _CLEAR * (third - first))
    edges = series.positions[[*drawn.starts.tolist(), -1]]
    growth = annual_growth(log_growth, lengths, series.steps_per_year)
    lasting = lasting_probabilities(posterior.draws, series.positions, edges)
    return Phases(edges, drawn.is_jump, summary[0, :2], slope, growth, lasting, is_clear)


def _of_line(posterior: Posterior, knots: Knots, changes: list[Change], most: int, coverage: float) -> Phases:
    """`changes` starts with the knots. Without jumps, the figures are those of `segments`."""
    positions, draws, segments = posterior.series.positions, posterior.given_count, knots.segments
    by_size = sorted(range(len(changes)), key=lambda i: (changes[i].is_fixed, abs(changes[i].size)), reverse=True)
    at_place = {changes[i].position: i for i in sorted(by_size[: most - 1])}  # A jump replaces a knot at its place.
    turns = sorted(at_place)
    kept = [at_place[place] for place in turns]
    if kept != list(range(len(knots.fixed))):
        unpaired = np.full((len(changes) - len(knots.fixed), len(draws.sigma)), ABSENT)
        pairing = Pairing(np.concatenate([knots.pairing.slots, unpaired])[kept], np.array(turns, np.float64))
        segments = summarise_segments(posterior, pairing, turns, ranks_for(len(draws.sigma), (coverage,)))

    is_jump, (edges, slope, growth, _) = [False, *(changes[i].is_jump for i in kept)], segments
    places = edges.tolist()
    ends = [end - SLACK * jumps for end, jumps in zip(places[1:], [*is_jump[1:], False], strict=True)]
    row_of = {place: row for row, place in enumerate(dict.fromkeys(places + ends))}
    heights = summarise(trend_at(draws, positions, np.array([*row_of])), ranks_for(len(draws.sigma), ()))[MEDIAN]
    levels = posterior.transform.values(
        heights.take([[row_of[place] for place in side] for side in (places[:-1], ends)])
    )
    lasting = lasting_probabilities(posterior.draws, positions, edges)
    return Phases(edges, np.array(is_jump), levels, slope, growth, lasting, (slope[1] > 0) | (slope[2] < 0))
