"""Where a panel ends: at its latest time, unless that is a mistyped one."""

from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.panel import Panel
from knotwise.inputs.runs import Array, Runs

_MOST_MISTYPED = 3
"""How many of a series' last times may be."""
_LEAST_STEPS_AWAY = 3


class Ends(NamedTuple):
    """For each series with observations, in ticks."""

    last: Array
    trusted: Array
    """The last time before any gap near its end that is twice as wide as all the earlier ones."""
    is_long: Array
    """Whether it has enough times to tell."""


def ends_of(panel: Panel) -> Ends:
    runs, ticks = Runs(np.diff(panel.offsets)), Axis(panel.times.type).ticks(pl.Series(panel.times))
    return ends_in(runs, ticks, runs.gaps(panel.positions))


def ends_in(runs: Runs, ticks: Array, gaps: Array) -> Ends:
    """`gaps` are the steps since each series' time before."""
    rows = np.arange(len(ticks))
    is_late = rows >= runs.spread(runs.offsets[1:] - np.minimum(_MOST_MISTYPED, runs.lengths // 2))
    widest = runs.reduce(np.maximum, np.where(is_late, 0, gaps))
    is_far = gaps > runs.spread(np.maximum(2 * widest, _LEAST_STEPS_AWAY))
    stops = np.minimum(runs.reduce(np.minimum, np.where(is_far, rows, len(rows))), runs.offsets[1:])
    filled = runs.lengths > 0
    return Ends(runs.last(ticks)[filled], ticks[stops[filled] - 1], runs.lengths[filled] > 2)


def panel_end(parts: list[Ends]) -> float | None:
    """The latest trusted time; or a later one that most series reach, as they do after an outage."""
    last, trusted, is_long = map(np.concatenate, zip(*parts, strict=True))
    if not len(last):
        return None
    end = (trusted[is_long] if is_long.any() else trusted).max()
    if len(last) > 1:
        end = max(end, np.sort(last)[(len(last) - 1) // 2])
    return float(end)
