"""Leaving out the last steps of a panel, which are still filling up."""

import numpy as np

from knotwise.arrays import Bools
from knotwise.inputs.calendars.grids import Grids
from knotwise.inputs.calendars.positions import positions_at
from knotwise.inputs.calendars.snapping import GREATEST_SHIFT
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.runs import flagged


def drop_unfinished(data: Observations, grids: Grids, loose: Bools, end: float, count: int) -> None:
    """Drops what is less than `count` of its series' steps before the panel's `end`, a tick, and what is after it."""
    runs = data.runs
    ends = positions_at(grids, data.axis, np.arange(len(runs)), np.full(len(runs), end, data.ticks.dtype))
    is_near = grids.regular & (
        np.abs(ends - np.rint(ends)) <= np.where(loose | (not data.axis.resolution), GREATEST_SHIFT, 0)
    )
    ends = runs.spread(np.where(is_near, np.rint(ends), ends))
    is_beyond = data.positions > np.ceil(ends)
    data.n_dropped += runs.count(is_beyond)
    for series in flagged(runs.count(is_beyond)):
        time = data.axis.text(data.ticks[runs.rows(series)][-1])
        data.note(series, f"dropped {time}, which is far beyond the panel's end, {data.axis.text(end)}")
    data.keep(data.positions <= ends - count + 1e-9)
