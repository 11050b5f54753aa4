"""Structural zeros: a series that is not yet launched, closed at some phases or for a spell, or stopped.

A run of zeros is structural if chance would hardly give it. Its chance is that of a negative binomial fitted to the
values beside it or, where zeros are common, that of the series' other runs of zeros (a beta-geometric model).
"""

import math
from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.model.pilot.calendar.holidays import days_in_steps
from knotwise.model.pilot.calendar.seasons import Calendar, clock, phases_of
from knotwise.model.pilot.counts import MOST_NEGATIVE
from knotwise.model.terms.series import Series
from knotwise.silences import STOPPED, ending_probability, past_silences, stop_probability

_CHANCE = 1e-3
"""That a series with no structural zeros is given any by one of the tests."""
_NEIGHBOURS, _RARE_RUNS = 8, 0.04
_LEAST_RUN = 3
_STRAY = 0.02
"""A few visits on a closed day are below this share of an open day's."""


class Closures(NamedTuple):
    closed: Bools
    """For each observation, and then each future step."""
    periodic: Bools
    """Those of them that belong to the season."""
    stopped: bool
    periods: tuple[float, ...]
    """Those that have closed phases."""
    open_share: float
    """Of the season's cycle."""
    closing: float
    opening: float
    """The chances at each future step that it closes when open, and opens when closed."""


def find_closures(series: Series, periods: tuple[float, ...], horizon: int) -> Closures | None:
    values, n = series.values, len(series.values)
    zero = values == 0
    if not zero.any() or np.count_nonzero(values < 0) > MOST_NEGATIVE * n:
        return None
    nonzero = np.flatnonzero(~zero)
    positions = np.append(series.positions, series.positions[-1] + np.arange(1.0, horizon + 1))
    times, periodic, shares = clock(positions, series.dates), np.zeros(n + horizon, np.bool_), dict[float, float]()
    for period in sorted(each for each in periods if 2 <= each <= series.positions[-1]):
        phases, known = phases_of(times, period), periodic[:n].copy()
        periodic |= _always_closed(zero, known, phases, 1 if period == round(period) else _LEAST_RUN)
        if period == round(period):
            periodic |= _closed_phases(zero, known, phases, slice(nonzero[0], nonzero[-1] + 1))
        if (periodic[:n] != known).any():
            shares[period] = 1 - periodic[:n][positions[:n] > positions[n - 1] - round(period)].mean()

    rows, closed = np.flatnonzero(~periodic[:n]), periodic.copy()
    runs = _closed_runs(np.abs(values[rows]))
    for start, stop in runs:
        closed[rows[start] : rows[stop - 1] + 1] = True
    if not closed.any():
        return None
    silent, year = series.positions[-1] - series.positions[nonzero[-1]], np.array([series.steps_per_year])
    past = past_silences(0 * nonzero, series.positions[nonzero], year)
    is_silent = bool(runs) and runs[-1][1] == len(rows)
    if stopped := is_silent and bool(stop_probability(np.array([silent]), past)[0] >= STOPPED):
        closed[nonzero[-1] + 1 :] = True
    elif series.dates is not None and series.dates.step <= 1 and runs:
        closed[n:] |= _closed_dates(series, closed[:n], ~periodic[:n])
    opened = np.flatnonzero(~closed[rows])
    # The silences that are neither periodic nor chance zeros.
    own = past_silences(0 * opened, opened.astype(np.float64), year * np.nan)
    opening = ending_probability(is_silent * (runs[-1][1] - runs[-1][0] if runs else 0), own.number[0], own.stays[0])
    return Closures(
        closed,
        periodic,
        stopped,
        tuple(shares),
        max(min(shares.values(), default=1.0), 1e-3),
        own.number[0] / max(len(opened), 1),
        opening,
    )


def _always_closed(zero: Bools, known: Bools, phases: Ints, shortest: int) -> Bools:
    """The phases that have been zero in every cycle, in runs of `shortest`, if chance would hardly give them all."""
    own = phases[: len(zero)]
    counts, zeros = (np.bincount(own, each & ~known, phases.max() + 1) for each in (np.ones_like(zero), zero))
    chosen = (zeros == counts) & (np.maximum(np.roll(counts, 1), counts) > 1)
    if shortest > 1:
        inner = np.roll(chosen, 1) & chosen & np.roll(chosen, -1)
        chosen = np.roll(inner, 1) | inner | np.roll(inner, -1)
    chance = (zeros[~chosen].sum() + 1) / (counts[~chosen].sum() + 2)
    places = min(chosen.sum() * math.log(len(chosen)), len(chosen) * math.log(2))
    repeats = (counts[chosen] - 1).clip(0).sum()  # The first cycle only names the phases.
    is_plain = chance < 0.5 and repeats and zeros[chosen].sum() * math.log(chance) + places < math.log(_CHANCE)
    return np.asarray(chosen[phases] & np.append(zero, np.ones(len(phases) - len(zero), np.bool_)) & bool(is_plain))


def _closed_phases(zero: Bools, known: Bools, phases: Ints, active: slice) -> Bools:
    """The phases, such as Sundays, that are nearly always zero, or have been of late, while the others are not."""
    n, closed = len(zero), np.zeros(len(phases), np.bool_)
    rows = np.arange(n)[active][~known[active]]
    counts, zeros = np.bincount(phases[rows]), np.bincount(phases[rows], zero[rows])
    others = (zeros < 0.9 * counts)[phases[rows]]
    for phase in np.flatnonzero(zeros >= 2).tolist():
        own = phases[rows] == phase
        opened = rows[own & ~zero[rows]]
        since = (
            0
            if zeros[phase] >= 0.9 * counts[phase] and (not len(opened) or opened[-1] != rows[own][-1])
            else opened[-1]
        )
        # The phases that are open then show how often a zero comes by chance.
        beside = zero[rows[others & ~own & (rows >= since)]]
        chance = (beside.sum() + 1) / (len(beside) + 2)
        if (
            np.count_nonzero(zero[rows[own & (rows >= since)]]) * math.log(chance) < math.log(_CHANCE / len(counts))
            and chance < 0.5
        ):
            closed |= (
                (phases == phase)
                & (np.arange(len(phases)) >= since)
                & np.append(zero, np.ones(len(phases) - n, np.bool_))
            )
    return closed


def _closed_runs(values: Floats) -> list[tuple[int, int]]:
    zero, n = values == 0, len(values)
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    inner = (starts > 0) & (stops < n)
    reopened, stayed = int(inner.sum()), int((stops - starts - 1)[inner].sum())
    are_rare = reopened <= max(
        _RARE_RUNS * np.count_nonzero(values), 1, min(np.count_nonzero(values) / _NEIGHBOURS - 1, 2)
    )
    unit = 1.0 if (values == np.rint(values)).all() else 1e-3 * float(values.max())
    found, opened = [], values[~zero]
    for start, stop, is_inner in zip(starts.tolist(), stops.tolist(), inner.tolist(), strict=True):
        if stop - start < _LEAST_RUN and not are_rare:
            continue
        length, places = stop - start, n if is_inner else 1
        if are_rare:
            before = int(np.count_nonzero(values[:start]))
            sides = opened[max(before - _NEIGHBOURS, 0) : before], opened[before : before + _NEIGHBOURS]
            log_chance = length * max(_log_chance_of_zero(side / unit) for side in sides if len(side))
        else:
            log_chance = 0.0
        if reopened > is_inner:
            failures, successes = stayed - is_inner * (length - 1) + 0.5, reopened - is_inner + 0.5
            log_runs = math.lgamma(failures + length - 1) + math.lgamma(failures + successes)
            log_runs -= math.lgamma(failures) + math.lgamma(failures + successes + length - 1)
            log_chance, places = min(
                (log_chance, places),
                (log_runs, reopened if is_inner else 1),
                key=lambda each: each[0] + math.log(each[1]),
            )
        if log_chance + math.log(places) < math.log(_CHANCE):
            found.append((start, stop))
    return found


def _log_chance_of_zero(counts: Floats) -> float:
    """Next to a count of 1 the rate may just have dwindled, and zeros are no surprise."""
    counts = counts[counts > _STRAY * counts.max()] if np.median(counts) > 1 / _STRAY else counts
    mean, least = float(counts.mean()), float(counts.min())
    if least <= 1:
        return 0.0
    size = mean**2 / max(float(counts.var()) - mean, mean**2 / 50)
    return -size * math.log1p(mean / size)


def _closed_dates(series: Series, closed: Bools, telling: Bools) -> Bools:
    """The future steps on a holiday, or a day of the year, on which the series has always been closed."""
    assert series.dates is not None
    n, calendar = len(closed), Calendar.of(series.dates.days)
    keys = 31 * (calendar.month % 12) + calendar.day_of_month
    kinds = [(keys == key, 2) for key in np.intersect1d(keys[:n][closed & telling], keys[n:]).tolist()]
    kinds += [(days > 0, 1) for days in days_in_steps(series.holidays, series.dates)] if series.holidays else []
    future, opened = np.zeros(len(keys) - n, np.bool_), np.flatnonzero(~closed)
    telling = telling & (np.arange(n) > opened[0])
    for steps, least in kinds:
        seen = steps[:n] & telling
        if closed[seen].all() and len(np.unique(calendar.day[:n][seen])) >= least:
            future |= steps[n:]
    return future


def open_part(series: Series, closures: Closures, horizon: int) -> tuple[Series, int]:
    """The series without its structural zeros, and how many steps it must be forecast to reach the same horizon."""
    n = len(series.values)
    rows = np.flatnonzero(~closures.closed[:n])
    positions = series.positions[rows]
    missed = 0 if closures.stopped else round(series.positions[-1] - positions[-1])
    between = np.minimum(np.searchsorted(series.positions, positions[-1] + np.arange(1, missed + 1)), n - 1)
    steps = rows if closures.stopped else np.concatenate([rows, between, np.arange(n, n + horizon)])
    return series._replace(
        positions=positions,
        closed_periods=closures.periods,
        values=series.values[rows],
        weights=None if series.weights is None else series.weights[rows],
        standard_errors=None if series.standard_errors is None else series.standard_errors[rows],
        exposure=None if series.exposure is None else series.exposure[steps],
        dates=series.dates and series.dates.take(steps),
        covariates=tuple(each._replace(values=each.values[steps]) for each in series.covariates),
    ), len(steps) - len(rows)
