"""What happened: the rows of `phases` and `growth`, and the columns of `series` that tell of the last phase."""

import math

import numpy as np

from knotwise.arrays import Floats
from knotwise.config.settings import Settings
from knotwise.model.draws.curves import trend_at
from knotwise.model.fit.posterior import Posterior
from knotwise.model.numerics.quantiles import INTERVAL, POSITIVE, ranks_for
from knotwise.model.results.changes import Knots, summarise_measures
from knotwise.model.results.phases import Pace, Phases, find_phases, phase_rows
from knotwise.model.results.reported import Reported
from knotwise.model.summaries.closures import Closure, find_closures
from knotwise.model.summaries.growth import annual_growth, measure_changes
from knotwise.model.summaries.phases import Change
from knotwise.model.terms.series import Series
from knotwise.summary import Columns, bounded


def history_columns(
    posterior: Posterior, settings: Settings, knots: Knots, reported: list[Reported], alerted: list[Change]
) -> tuple[dict[str, Columns], Pace | None]:
    """By table. A phase begins at each of `alerted`."""
    positions, coverage = posterior.series.positions, settings.output.level
    whole, closures = posterior.whole, posterior.closures
    closed = (
        np.empty(0)
        if closures is None
        else whole.positions[(closures.closed & ~closures.periodic)[: len(whole.positions)]]
    )
    runs = find_closures(positions, closed, closures is not None and closures.stopped)
    shown = _affordable(runs, positions, settings.phases.max - min(len(alerted), settings.phases.max - 1))
    reopenings = [Change(end, True, math.inf, True) for end in _reopenings(shown, positions)]
    phases, pace = find_phases(
        posterior, knots, reported, alerted + reopenings, settings, settings.phases.max - len(shown)
    )
    levels = _window_levels(posterior)
    if posterior.level is not None and posterior.units.never_negative:
        phases, levels = phases._replace(levels=phases.levels.clip(0)), levels.clip(0)
    if (bounds := settings.model.bounds) is not None:
        at_phases = _limits(whole, bounds, np.array([phases.edges[:-1], phases.edges[1:]]))
        phases = phases._replace(levels=phases.levels.clip(*at_phases))
        levels = levels.clip(*_limits(whole, bounds, _window_ends(whole)[:, None]))
    if len(closed):
        phases, ends = _with_closures(phases, shown, closed), _window_ends(posterior.series)
        for start, reopening in runs:  # As in `fitted`, the trend bridges a closure that is neither launch nor stop.
            levels[(start <= ends) & (ends < reopening) & (start < positions[0] or reopening == math.inf)] = 0.0
    phases.edges[0], phases.edges[-1] = whole.positions[0], max(phases.edges[-1], whole.positions[-1])
    return _tables(
        phase_rows(phases, posterior.transform.is_log), _growth_rows(posterior.series, levels, coverage)
    ), pace


def _limits(series: Series, bounds: tuple[float, ...], places: Floats) -> tuple[Floats, Floats]:
    """The bounds of a level at those positions, which is for a unit of exposure."""
    exposure = np.ones(len(series.values)) if series.exposure is None else series.exposure[: len(series.values)]
    there = np.interp(places, series.positions, exposure)
    return bounds[0] / there, bounds[1] / there


def constant_history(series: Series, settings: Settings) -> dict[str, Columns]:
    value, edges = series.values.item(0), series.positions[[0, -1]]
    growth = annual_growth(np.full((3, 1), 0.0 if value > 0 else np.nan), np.diff(edges), series.steps_per_year)
    no = np.zeros(1, bool)
    phases = Phases(edges, no, np.full((2, 1), value), np.zeros((3, 1)), growth, np.full(1, np.nan), no)
    levels = np.full((2 * len(series.windows), 1), value)
    return _tables(phase_rows(phases, False), _growth_rows(series, levels, settings.output.level))


def _tables(phases: Columns, growth: Columns) -> dict[str, Columns]:
    now: Columns = {"phase_start_time": [phases["start_time"][-1]], "phase_direction": phases["direction"][-1:]}
    return {"phases": phases, "growth": growth, "series": now}


def _affordable(runs: list[Closure], positions: Floats, most: int) -> list[Closure]:
    """A closure is a phase, and one in the middle also cuts another in two."""
    runs = runs[:most]
    while runs and len(runs) + len(_reopenings(runs, positions)) >= most:
        runs = runs[:-1]
    return runs


def _reopenings(runs: list[Closure], positions: Floats) -> list[float]:
    return [end for _, end in runs if positions[0] < end < math.inf]


def _with_closures(phases: Phases, runs: list[Closure], closed: Floats) -> Phases:
    """Each closure becomes a level phase at zero, between certain jumps. Shorter closures stay within their phases."""
    zeros, opens = np.array(runs).reshape(-1, 2).T[:, :, None]
    own = phases.edges[:-1]
    kept = ~((zeros <= own) & (own < opens)).any(axis=0)
    starts = np.append(own[kept], zeros)
    order, is_certain = starts.argsort(), np.isin(starts, runs)

    def joined(columns: Floats, at_zero: float) -> Floats:
        added = np.full((*columns.shape[:-1], len(runs)), at_zero)
        return np.concatenate([columns[..., kept], added], axis=-1)[..., order]

    edges = np.append(starts[order], max(phases.edges[-1], closed[-1]))
    p_lasting = np.where(is_certain[order], 1.0, joined(phases.p_lasting, 1.0))
    edges[0], p_lasting[0] = min(edges[0], closed[0]), np.nan
    is_jump = is_certain[order] | (joined(phases.is_jump.astype(np.float64), 1.0) > 0)
    levels, slope, growth = joined(phases.levels, 0.0), joined(phases.slope, 0.0), joined(phases.growth, np.nan)
    return Phases(edges, is_jump, levels, slope, growth, p_lasting, joined(phases.is_clear.astype(np.float64), 0.0) > 0)


def _window_ends(series: Series) -> Floats:
    return np.array([window.start for window in series.windows] + [window.end for window in series.windows])


def _window_levels(posterior: Posterior) -> Floats:
    """Draws in the value's units, with a row for each window's start and then for each one's end."""
    positions, places = posterior.series.positions, _window_ends(posterior.series)
    if posterior.level is None:
        drawn = trend_at(posterior.draws, positions, places)
    else:
        index = np.interp(places, positions, np.arange(len(positions)))
        before = index.astype(np.int64)
        drawn, share = posterior.level.draws[before], (index - before)[:, None]
        if share.any():
            drawn += share * (posterior.level.draws[np.minimum(before + 1, len(positions) - 1)] - drawn)
    return posterior.units.values(drawn)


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
