"""What happened: the rows of `phases` and `growth`, and the columns of `series` that tell of the last phase."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, POSITIVE, ranks_for
from knotwise.model.results.changes import Knots, follow_knots, summarise_measures
from knotwise.model.results.phases import Phases, find_phases, phase_rows
from knotwise.model.summaries.growth import annual_growth, measure_changes
from knotwise.model.summaries.phases import Change
from knotwise.model.summaries.spells import Spell, find_spells
from knotwise.model.terms.series import Series
from knotwise.summary import Columns, bounded

_NO_ZEROS = np.empty(0)


def history_columns(
    posterior: Posterior, settings: Settings, knots: Knots | None = None, closed: Floats = _NO_ZEROS
) -> dict[str, Columns]:
    """By table. `knots` saves following them again; `closed` has the positions of the structural zeros."""
    positions, coverage = posterior.series.positions, settings.output.level
    if knots is None:
        ranks = ranks_for(settings.sampling.draws, (coverage,))
        knots = follow_knots(posterior, ranks, coverage, settings.model.knots != "auto")
    spells = find_spells(positions, closed)
    shown = _affordable(spells, positions, settings.phases.max)
    reopenings = [Change(end, True, math.inf, True) for _, end in shown if positions[0] < end < math.inf]
    phases = find_phases(posterior, knots, settings, settings.phases.max - len(shown), reopenings)
    if len(closed):
        phases = _with_spells(phases, shown, closed)
    growth = _growth_rows(posterior.series, _window_levels(posterior, spells), coverage)
    return _tables(phase_rows(phases, posterior.transform.is_log), growth)


def constant_history(series: Series, settings: Settings, closed: Floats = _NO_ZEROS) -> dict[str, Columns]:
    value, edges = series.values.item(0), series.positions[[0, -1]]
    rate = np.full((3, 1), 0.0 if value > 0 else np.nan)
    growth = annual_growth(rate, np.diff(edges), series.steps_per_year)
    phases = Phases(edges, np.zeros(1, bool), np.full((2, 1), value), np.zeros((3, 1)), growth, np.full(1, np.nan))
    spells = find_spells(series.positions, closed)
    if len(closed):
        shown = _affordable(spells, series.positions, settings.phases.max)
        phases = _with_spells(_split(phases, [end for _, end in shown if edges[0] < end < math.inf]), shown, closed)
    levels = _zero_in_spells(np.full((2 * len(series.windows), 1), value), _window_ends(series), spells)
    return _tables(phase_rows(phases, False), _growth_rows(series, levels, settings.output.level))


def _tables(phases: Columns, growth: Columns) -> dict[str, Columns]:
    now: Columns = {"phase_start_time": [phases["start_time"][-1]], "phase_direction": phases["direction"][-1:]}
    return {"phases": phases, "growth": growth, "series": now}


def _affordable(spells: list[Spell], positions: Floats, most: int) -> list[Spell]:
    """A spell is a phase, and one in the middle also cuts another in two."""
    needed = np.cumsum([1 + (positions[0] < end < math.inf) for _, end in spells]) if spells else ()
    return [spell for spell, count in zip(spells, needed, strict=True) if count < most]


def _split(level: Phases, places: list[float]) -> Phases:
    """One level phase, as a phase from each place."""
    copies = (np.repeat(column, len(places) + 1, axis=-1) for column in level[1:])
    return Phases(np.sort(np.append(level.edges, places)), *copies)


def _with_spells(phases: Phases, spells: list[Spell], closed: Floats) -> Phases:
    """Each spell becomes a level phase at zero, between certain jumps. Shorter closures stay within their phases."""
    first, last = min(phases.edges[0], closed[0]), max(phases.edges[-1], closed[-1])
    columns = [phases.edges[:-1], *phases[1:]]
    for start, reopening in spells:
        before, after = columns[0] < start, columns[0] >= reopening
        at_zero = (
            np.array([start]),
            np.ones(1, bool),
            np.zeros((2, 1)),
            np.zeros((3, 1)),
            np.full((3, 1), np.nan),
            [1.0],
        )
        columns = [
            np.concatenate([own[..., before], zero, own[..., after]], axis=-1)
            for own, zero in zip(columns, at_zero, strict=True)
        ]
        reopens = columns[0] == reopening
        columns[1][reopens], columns[-1][reopens] = True, 1.0
    edges, p_lasting = np.concatenate([[first], columns[0][1:], [last]]), np.append(np.nan, columns[-1][1:])
    return Phases(edges, columns[1].astype(bool), columns[2], columns[3], columns[4], p_lasting)


def _window_ends(series: Series) -> Floats:
    return np.array([window.start for window in series.windows] + [window.end for window in series.windows])


def _window_levels(posterior: Posterior, spells: list[Spell]) -> Floats:
    """Draws in the value's units, with a row for each window's start and then for each one's end."""
    positions, places = posterior.series.positions, _window_ends(posterior.series)
    if posterior.level is None:
        drawn = trend_at(posterior.draws, positions, places)
    else:
        index = np.interp(places, positions, np.arange(len(positions)))
        before = index.astype(np.int64)
        drawn, share = posterior.level[before], (index - before)[:, None]
        if share.any():
            drawn += share * (posterior.level[np.minimum(before + 1, len(positions) - 1)] - drawn)
    return _zero_in_spells(posterior.transform.values(drawn), places, spells)


def _zero_in_spells(levels: Floats, places: Floats, spells: list[Spell]) -> Floats:
    for start, reopening in spells:
        levels[(start <= places) & (places < reopening)] = 0.0
    return levels


def _growth_rows(series: Series, levels: Floats, coverage: float) -> Columns:
    if not series.windows:
        return {}
    names, starts, ends = zip(*series.windows, strict=True)
    measures, lengths = measure_changes(levels[: len(names)], levels[len(names) :]), np.subtract(ends, starts)
    summary = summarise_measures(measures, ranks_for(levels.shape[1], (coverage,)))
    change, percent, log_ratio = summary[INTERVAL].swapaxes(0, 1)
    return {
        "window": names,
        "start_time": starts,
        "end_time": ends,
        bounded("change"): change,
        bounded("change_pct"): percent + 0 * (percent[1] + percent[2]),  # Null without both bounds.
        bounded("growth_pct_per_year"): annual_growth(log_ratio / lengths, lengths, series.steps_per_year),
        "p_positive": summary[POSITIVE, 0],
    }
