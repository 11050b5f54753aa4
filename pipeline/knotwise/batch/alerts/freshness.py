"""How far each series can be trusted to have got, though its last few dates may be mistyped."""

import numpy as np

from knotwise.arrays import Floats
from knotwise.inputs.panel import Panel, as_numbers

MOST_DOUBTED = 31
"""The most observations that can be doubted at a series' end: a month of daily rows under the wrong year."""


def reaches(panel: Panel, zero_filled: bool) -> Floats:
    """Each series' last undoubted time, on the line of `as_numbers`; NaN if it has none.

    Filling with zeros hides the gap before a mistyped date, so there a zero counts as no observation.
    """
    rows = np.flatnonzero(panel.values != 0) if zero_filled else np.arange(len(panel.values))
    offsets, positions = np.searchsorted(rows, panel.offsets), panel.positions[rows]
    starts, stops = offsets[:-1], offsets[1:].copy()
    # Positions start again with each series, so a rise of more than a step is nearly always a gap within one.
    for series in np.unique(panel.owners[rows[1:][np.diff(positions) > 1]]):
        stops[series] -= _doubted(positions[starts[series] : stops[series]])
    reach = np.full(len(panel), np.nan)
    reach[stops > starts] = as_numbers(panel.times.take(rows[stops[stops > starts] - 1]))
    return reach


def _doubted(positions: Floats) -> int:
    """The length of the longest tail that is a minority of its series, and no longer than the gap before it."""
    gaps = np.diff(positions[-2 * MOST_DOUBTED - 1 :])[::-1]
    if len(gaps) < 2:
        return 0
    lengths = np.arange(1, len(gaps) // 2 + 1)
    skipped = np.rint(gaps[: len(lengths)] / np.sort(gaps)[(len(gaps) - 1) // 2]) - 1
    return int(lengths[lengths <= skipped].max(initial=0))
