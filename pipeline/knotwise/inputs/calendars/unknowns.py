"""Finding the steps that rows without a value stand for, so that they are not filled with zeros."""

from typing import NamedTuple

import numpy as np

from knotwise.arrays import Bools, Ints
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.calendars.grids import Grids
from knotwise.inputs.calendars.snapping import GREATEST_SHIFT, NUMBER_SLACK, period_starts
from knotwise.inputs.calendars.steps import Step, Unit
from knotwise.inputs.runs import Array


class Moments(NamedTuple):
    series: Ints
    ticks: Array


def steps_of(unknown: Moments, steps: Moments, grids: Grids, axis: Axis, step: Step | None, moved: Bools) -> Ints:
    """Places in `steps`, which holds every step of every series, in order.

    With a given `step`, a row stands for the step in its period; `moved` flags the series whose times went to their
    periods' starts. Without one, it stands for the step that it is near, or else for those on both sides.
    """
    series, ticks = unknown
    if step is not None:
        ticks = np.where(moved[series], period_starts(ticks, axis, step), ticks)
    # Complex numbers sort by their real part first, which makes one sorted key of series and tick.
    after = np.searchsorted(steps.series + 1j * steps.ticks, series + 1j * ticks, side="right")
    owners = np.concatenate(([-1], steps.series, [-1]))
    inside = (owners[after] == series) & (owners[after + 1] == series)
    series, ticks, after = series[inside], ticks[inside], after[inside]
    before = after - 1
    share = (ticks - steps.ticks[before]) / (steps.ticks[after] - steps.ticks[before])
    distance, is_later = np.minimum(share, 1 - share), share > 0.5

    if step is not None:
        is_on_grid = moved[series] | (distance <= (0 if axis.resolution else NUMBER_SLACK))
        shares_period = period_starts(steps.ticks[after], axis, step) == period_starts(ticks, axis, step)
        return np.asarray(before + np.where(is_on_grid, is_later, shares_period), np.int64)
    is_near = distance <= GREATEST_SHIFT
    is_between = ~is_near & (grids.unit[series] != Unit.WEEKDAY)  # A weekend stands for no working day.
    nearest = np.where(is_later, after, before)
    places: Ints = np.concatenate((nearest[is_near], before[is_between], after[is_between]))
    return places
