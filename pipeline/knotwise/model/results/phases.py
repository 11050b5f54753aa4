"""The columns of `phases`: a summary of the underlying level or, where that is the line, its segments and jumps."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.draws.draws import ABSENT
from knotwise.model.fit.level import Level
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, MEDIAN, POSITIVE, QUARTILES, ranks_for, summarise
from knotwise.model.pilot.spells import staying_steps
from knotwise.model.results.changes import Knots, summarise_measures, summarise_segments
from knotwise.model.results.reported import Reported
from knotwise.model.summaries.growth import annual_growth, measure_changes
from knotwise.model.summaries.knots import Pairing
from knotwise.model.summaries.lasting import lasting_probabilities
from knotwise.model.summaries.phases import Change, Outline, outline
from knotwise.model.summaries.projection import project
from knotwise.model.summaries.shocks import PROBABLE
from knotwise.model.terms.candidates import SLACK
from knotwise.summary import Columns, bounded

_CREDIBLE = 0.8, 0.0
"""For a knot, and for a jump."""
_UNREPORTED = 0.5
"""The most `p_lasting` of a turn that no row of `knots` or `shocks` holds."""
_FEW, _NEAR = 3, 6
"""In observations. The second is more than a doubtful jump's draws are apart."""
_BRIEF, _VISIBLE = 1 / 3, 3.0
"""A phase shorter than this share of the lookback shows a pace only if it moves so many times the noise."""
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


class Pace(NamedTuple):
    """That of the level's phases, in the value's units a step."""

    slopes: Floats
    """At each observation."""
    now: Floats
    """The median and the bounds, at the last."""
    p_positive: float


def find_phases(
    posterior: Posterior, knots: Knots, reported: list[Reported], forced: list[Change], settings: Settings, most: int
) -> tuple[Phases, Pace | None]:
    """`forced` turns stay where they are. Without a level there is no `Pace`, as the line has its own."""
    if (level := posterior.level) is None:
        known = {each.position for each in reported}
        changes = [Change(*each[:4]) for each in reported] + [
            each for each in forced if each.is_jump or each.position not in known
        ]
        return _of_line(posterior, knots, changes, most, settings.output.level), None
    given = settings.model.knots != "auto"
    credible = [Change(*each[:4]) for each in reported if given or each.probability >= _CREDIBLE[each.is_jump]]
    series, transform = posterior.series, posterior.transform
    # A knot in the gap before a forced jump is part of that jump.
    jumps, places = {each.position for each in forced if each.is_jump}, series.positions
    credible = [each for each in credible if each.is_fixed or places[places.searchsorted(each.position)] not in jumps]
    if (spells := posterior.prepared.spells) is not None:  # They begin and end as jumps would.
        edges = 1 + np.flatnonzero(np.diff(spells != 0))
        credible += [Change(place, True, 0.0, False) for place in series.positions[edges].tolist()]
    is_bare = posterior.prepared.adjustment is None and not (posterior.season.any() or posterior.effects.any())
    values = (
        posterior.problem.series[posterior.transform_index] if is_bare and posterior.prepared.spells is None else None
    )
    quartiles, of = level.quantiles[[0, 3, 4]], level.of
    if np.mean(posterior.problem.noise.persistent[of.model].any(axis=1) | (of.n_knots > 0)) < 0.5:
        quartiles[1:] += quartiles[1:] - quartiles[0]  # Most draws are straight, so a turn in their median is doubtful.
    drawn = outline(series.positions, quartiles, values, transform.log_unit, credible + forced, most)
    drawn, is_held = _on_reported_dates(drawn, series.positions, reported, {each.position for each in forced})
    return _of_level(posterior, level, drawn, is_held, settings)


def _on_reported_dates(
    drawn: Outline, positions: Floats, reported: list[Reported], forced: set[float]
) -> tuple[Outline, Bools]:
    """A turn near a knot or a jump that has none moves within its bounds. Also whether each is now within any's."""
    starts, is_jump, span = drawn.starts.copy(), drawn.is_jump.copy(), positions[-1] - positions[0]
    for each in reported if len(starts) > 1 else ():
        places = positions[starts]
        j = 1 + int(np.abs(places[1:] - each.position).argmin())
        is_taken = any(other.lower <= places[j] <= other.upper for other in reported) or places[j] in forced
        inside = np.flatnonzero((positions >= each.lower) & (positions <= each.upper))
        if not is_taken and len(inside):
            at = int(np.clip(starts[j], inside[0], inside[-1]))
            room = positions[starts[j + 1]] if j + 1 < len(starts) else positions[-1]
            reach = min(
                span / (32 if each.is_jump else 8),
                (room - places[j] if at > starts[j] else places[j] - places[j - 1]) / 2,
            )
            if abs(positions[at] - places[j]) < reach:
                starts[j], is_jump[j] = at, is_jump[j] or each.is_jump
    listed = [each for each in reported if not each.is_jump or each.probability >= PROBABLE]
    is_held = [any(each.lower <= place <= each.upper for each in listed) for place in positions[starts].tolist()]
    return drawn._replace(starts=starts, is_jump=is_jump), np.array(is_held)


def phase_rows(phases: Phases, is_log: bool) -> Columns:
    count, jumps = len(phases.is_jump), np.full(phases.levels.shape, np.nan)
    for j in phases.is_jump[1:].nonzero()[0].tolist():
        before, after = phases.levels.item(1, j), phases.levels.item(0, j + 1)
        jumps[:, j + 1] = after - before, 100 * (after / before - 1) if before > 0 else np.nan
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
        ("jump", "jump_pct"): jumps,
    }


def _directions(phases: Phases, is_log: bool) -> list[str]:
    """Under a log, the pace is judged against the phase's own level where that is less than the range."""
    levels, span = phases.levels.tolist(), phases.edges.item(-1) - phases.edges.item(0)
    reach, directions = max(map(max, levels)) - min(map(min, levels)), []
    for start, slope, is_clear in zip(levels[0], phases.slope[0].tolist(), phases.is_clear.tolist(), strict=True):
        moves = is_clear and abs(slope) * span >= _FLAT * (min(reach, start) if is_log else reach)
        directions.append("flat" if not moves else "rising" if slope > 0 else "falling")
    return directions


def _of_level(
    posterior: Posterior, level: Level, drawn: Outline, is_held: Bools, settings: Settings
) -> tuple[Phases, Pace]:
    series, units = posterior.series, posterior.units
    lookback = settings.alerts.lookback(posterior.series.steps_per_year)
    scores, lengths = project(
        series.positions, level.draws, _near_jumps(drawn, max(staying_steps(lookback) // 2, _NEAR))
    )
    counts, design = np.diff(drawn.starts, append=len(series.positions)), posterior.problem.design
    for j, is_flat in ((0, design.flat_start), (-1, design.flat_end)):
        if is_flat:
            scores[:, j] = scores[1 + j, j]
    for j in np.flatnonzero(counts <= _FEW).tolist():  # A line through so few would run far past them.
        own = level.draws[
            drawn.starts[j] : drawn.starts[j] + counts[j] + (j + 1 < len(counts) and not drawn.is_jump[j + 1])
        ]
        scores[:, j] = scores[:, j].clip(own.min(axis=0), own.max(axis=0))
    heights, rises = units.values(scores), scores[1] - scores[0]
    measures = np.concatenate([heights, measure_changes(heights[0], heights[1])[::2], rises[None]])
    ranks = ranks_for(level.draws.shape[1], (settings.output.level, *QUARTILES))
    summary = summarise_measures(measures, ranks)
    slope, log_growth, rates = summary[INTERVAL, 2:].swapaxes(0, 1) / lengths
    median, lower, upper, first, third = summary[MEDIAN:, 2]
    is_clear = (lower > 0) | (upper < 0) | (np.abs(median) > _CLEAR * (third - first))
    variances = posterior.prepared.variances
    noise = posterior.draws.sigma.mean() * (1.0 if variances is None else np.sqrt(variances.innovation[drawn.starts]))
    is_clear &= (lengths >= _BRIEF * lookback) | (np.abs(summary[MEDIAN, 4]) > _VISIBLE * noise)

    edges = series.positions[[*drawn.starts.tolist(), -1]]
    lasting = np.minimum(
        lasting_probabilities(posterior.draws, series.positions, edges), np.where(is_held, 1.0, _UNREPORTED)
    )
    growth = annual_growth(log_growth, lengths, series.steps_per_year)
    rates = units.unit * np.nan_to_num(rates)
    # A bend's own observation is reached at the pace before it.
    arrivals = np.diff(np.append(drawn.starts + (~drawn.is_jump & (drawn.starts > 0)), len(series.positions)))
    stretch = units.values(level.median) if units.is_log else np.ones(len(level.median))
    p_positive = summary[POSITIVE, 4, -1] if counts[-1] > 1 else 0.5
    now = rates[:, -1] * stretch[-1]
    if units.is_log and counts[-1] > 1:  # A draw that rises faster also ends higher.
        paces = np.sort(rises[-1] * units.values(level.draws[-1]))[ranks.rank[1:3]] * (units.unit / lengths[-1])
        now[1:] = min(paces[0], now[0]), max(paces[1], now[0])
    pace = Pace(np.repeat(rates[0], arrivals) * stretch, now, p_positive)
    return Phases(edges, drawn.is_jump, summary[MEDIAN, :2], slope, growth, lasting, is_clear), pace


def _near_jumps(drawn: Outline, reach: int) -> Outline:
    """The few observations on each side of a jump weigh as much as the rest of their phase, so that it has its size."""
    weights, edges = drawn.weights.copy(), [*drawn.starts.tolist(), len(drawn.weights) - 1]
    for j in np.flatnonzero(drawn.is_jump).tolist():
        at = edges[j]
        for phase, near in (
            (slice(edges[j - 1], at), slice(max(at - reach, edges[j - 1]), at)),
            (slice(at, edges[j + 1]), slice(at, min(at + reach, edges[j + 1]))),
        ):
            weights[near] += drawn.weights[phase].sum() / (near.stop - near.start)
    return drawn._replace(weights=weights)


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
