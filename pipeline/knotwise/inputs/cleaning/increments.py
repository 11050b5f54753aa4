"""From running totals to what each step added.

No increment depends on a later total, so a series that is cut at an earlier origin has learnt nothing of its future.
"""

import numpy as np

from knotwise.arrays import Bools, Floats
from knotwise.inputs.calendars.grids import Grids
from knotwise.inputs.cleaning.observations import Observations
from knotwise.inputs.runs import StepRows, flagged

TOTAL = "total"


def take_increments(data: Observations, grids: Grids) -> tuple[StepRows, Floats]:
    """Returns the totals, and how far each series' positions fell when its first total, which has no increment, went.

    What was added across a gap counts once, as its mean per step.
    """
    runs, totals = data.runs, data.values
    spans = runs.gaps(data.positions)
    with np.errstate(all="ignore"):
        increments = runs.gaps(totals) / spans
    is_known = np.isfinite(increments)
    for series in flagged((runs.count(spans > 1) > 0) & grids.regular):
        rows = runs.rows(series)
        count = (spans[rows] > 1).sum()
        data.note(series, f"what the total gained across {count:,} gap(s) counts as its mean per step")
        if (totals[rows] == np.rint(totals[rows])).all():
            _round_in_turn(increments[rows], is_known[rows] & (increments[rows] > 0) & (spans[rows] > 1))
    for series in flagged(runs.count(increments < 0)):
        _leave_out_falls(data, series, increments[runs.rows(series)], is_known[runs.rows(series)])

    every = StepRows(runs, data.positions, {TOTAL: totals})
    data.values = increments
    data.keep(is_known)
    data.n_dropped += np.maximum(runs.lengths - 1, 0) - data.runs.lengths
    shifts = np.maximum(data.runs.first(data.positions) - 1, 0)
    data.positions = data.positions - data.runs.spread(shifts)
    data.positions[data.runs.offsets[:-1][data.runs.lengths > 0]] = 1
    grids.origin[:] += shifts * grids.size
    return every.shifted(shifts), shifts


def _round_in_turn(increments: Floats, chosen: Bools) -> None:
    """Counts stay whole. Each remainder is carried on to the next, so that small ones are not all rounded away."""
    increments[chosen] = np.diff(np.rint(np.cumsum(increments[chosen])), prepend=0)


def _leave_out_falls(data: Observations, series: int, increments: Floats, is_known: Bools) -> None:
    """A fall is a correction, a reset or a slip, and says nothing of its step. Nor does the leap that undoes a slip."""
    totals, ticks = data.values[data.runs.rows(series)], data.ticks[data.runs.rows(series)]
    falls = increments < 0
    for fall in np.flatnonzero(falls).tolist():
        rises = np.flatnonzero(increments[fall:] > 0)
        if len(rises) and totals[fall + rises[0]] >= totals[fall - 1]:
            is_known[fall + rises[0]] = False
    is_known &= ~falls
    note = f"the total falls {falls.sum():,} time(s), first at {data.axis.text(ticks[falls][0])}"
    note += ", and the increments there were left out"
    if not is_known[-1] and is_known.any():  # Forecasts must start from the last total.
        increments[-1], is_known[-1] = increments[is_known][-1], True
        note += ", but for the last, which repeats the one before"
    data.note(series, note)
