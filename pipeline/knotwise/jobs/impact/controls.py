"""The series that no intervention touches, and which of them a spell can use."""

from dataclasses import dataclass

import numpy as np

from knotwise.arrays import Floats, Ints
from knotwise.jobs.impact.placebos import FEWEST_ROWS, UNTOUCHED_SHARE
from knotwise.jobs.impact.synthetic import most_alike

_SHORTLIST = 150
_LEAST_OBSERVED = 0.8
"""The share of the history, and of the spell, in which a control must have values."""


@dataclass(frozen=True)
class Shortlist:
    skipped: int
    """How many of the first rows were left out, because most controls began later."""
    values: Floats
    """Shape (rows, controls), with the gaps filled."""
    members: Ints
    """Their places in the pool."""


@dataclass(frozen=True)
class Pool:
    keys: list[str]
    groups: Ints
    """A series can only be a control for one of its own group: the same frequency, and the same shared attributes."""
    ticks: Floats
    """The times that any spell needs, increasing."""
    values: Floats
    """Shape (controls, ticks), with NaN where there is no observation."""

    def shortlist(self, group: int, ticks: Floats, history: Floats) -> Shortlist:
        """For a series that has `history` at the first of these times.

        Of many controls, some match any history by chance. So they are thinned on rows that no placebo is scored on.
        """
        start, members = len(history), np.flatnonzero(self.groups == group)
        values = self.values[members].take(np.searchsorted(self.ticks, ticks), axis=1)
        known = ~np.isnan(values)
        usable = (known[:, start:].mean(axis=1) >= _LEAST_OBSERVED) & known[:, : start - FEWEST_ROWS + 1].any(axis=1)
        skipped = int(np.median(known[usable].argmax(axis=1))) if usable.any() else 0
        before = values[:, skipped:start]
        usable &= known[:, skipped:start].mean(axis=1) >= _LEAST_OBSERVED
        usable &= np.fmax.reduce(before, axis=1) > np.fmin.reduce(before, axis=1)
        chosen = np.flatnonzero(usable)
        if not len(chosen):
            return Shortlist(0, np.empty((len(ticks), 0)), chosen)
        if len(chosen) > _SHORTLIST:
            rows = max(round(UNTOUCHED_SHARE * (start - skipped)), FEWEST_ROWS)
            early = before[chosen, :rows]
            if (gaps := np.isnan(early)).any():
                early = np.where(gaps, np.nanmean(before[chosen], axis=1, keepdims=True), early)
            chosen = chosen[most_alike(history[skipped:][:rows], early.T, len(ticks) - start, _SHORTLIST)]
        return Shortlist(skipped, _filled(values[chosen, skipped:].T), members[chosen])


def _filled(values: Floats) -> Floats:
    """Across a gap, a control follows the median control, at a distance that is interpolated."""
    known, rows = ~np.isnan(values), np.arange(len(values))
    if known.all():
        return np.ascontiguousarray(values)
    sizes, seen = np.nanmean(np.abs(values), axis=0), known.any(axis=1)
    centred = (values - np.nanmean(values, axis=0)) / sizes
    common = np.interp(rows, rows[seen], np.nanmedian(centred[seen], axis=1))
    filled = values.copy()
    for column in np.flatnonzero(~known.all(axis=0)):
        own, course = known[:, column], sizes[column] * common
        filled[~own, column] = course[~own] + np.interp(rows[~own], rows[own], (values[:, column] - course)[own])
    return filled
