"""Dates so far from the rest of their series that they must be placeholders or typing errors."""

import numpy as np

from knotwise.arrays import Bools, Ints
from knotwise.inputs.calendars.axis import EARLIEST, LATEST, YEAR, Axis, look_like_years
from knotwise.inputs.runs import Array, Runs, flagged

_LEAST_YEARS_AWAY = 20
_LEAST_SPANS_AWAY = 5
_MOST_AT_EACH_END = 3
_LEAST_TIMES_TO_TELL = 8


def find_unwritable(ticks: Array, axis: Axis) -> Bools:
    return (ticks < EARLIEST) | (ticks > LATEST) if axis.is_calendar else np.zeros(len(ticks), bool)


def find_strays(ticks: Array, runs: Runs, axis: Axis) -> Bools:
    """Flags the few times at either end of a series that lie decades, and several of its spans, from the rest."""
    least_gap = _LEAST_YEARS_AWAY * (YEAR if axis.is_calendar else 1)
    strays = find_unwritable(ticks, axis)
    if strays.any():  # Their distances from the other times may overflow.
        strays[~strays] = find_strays(ticks[~strays], runs.keeping(~strays), axis)
        return strays
    widest = runs.reduce(np.maximum, runs.gaps(ticks))
    span = runs.last(ticks) - runs.first(ticks)
    for series in flagged((widest > least_gap) & (widest > span / (2 * _MOST_AT_EACH_END + 1))):
        own = ticks[runs.rows(series)]
        first, last = _bulk(np.unique(own), least_gap)
        if axis.is_calendar or look_like_years(first, last):
            strays[runs.rows(series)] |= (own < first) | (own > last)
    return strays


def find_lone_ends(ticks: Array, runs: Runs) -> Ints:
    """The rows that start or end a series further from the rest than the rest is long. They may be real."""
    long_enough = runs.lengths >= _LEAST_TIMES_TO_TELL
    first, last = runs.offsets[:-1][long_enough], runs.offsets[1:][long_enough] - 1
    half = (ticks[last] - ticks[first]) / 2
    return np.concatenate((first[ticks[first + 1] - ticks[first] > half], last[ticks[last] - ticks[last - 1] > half]))


def _bulk(times: Array, least_gap: float) -> tuple[Array, Array]:
    """The first and last of the times that belong together."""
    most = min(_MOST_AT_EACH_END, max(1, len(times) // 5))
    bulk = times
    for head in range(most + 1):
        for tail in range(most + 1):
            rest = times[head : len(times) - tail]
            if not 3 <= len(rest) < len(bulk):
                continue
            far = max(least_gap, _LEAST_SPANS_AWAY * float(rest[-1] - rest[0]))
            if (not head or rest[0] - times[head - 1] > far) and (not tail or times[-tail] - rest[-1] > far):
                bulk = rest
    return bulk[0], bulk[-1]
