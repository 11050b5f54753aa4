"""The series that no intervention touches, and which of them a spell can use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from knotwise.arrays import Bools, Floats, Ints
from knotwise.jobs.impact.placebos import FEWEST_ROWS, UNTOUCHED_SHARE
from knotwise.jobs.impact.synthetic import distances_from

_SHORTLIST = 150
_AT_ONCE = 200
"""So few controls fit in the processor's cache."""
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
        start, columns = len(history), np.searchsorted(self.ticks, ticks)
        members = np.flatnonzero(self.groups == group)
        known = self._known[members].take(columns, axis=1)
        usable = (known[:, start:].mean(axis=1) >= _LEAST_OBSERVED) & known[:, : start - FEWEST_ROWS + 1].any(axis=1)
        skipped = int(np.median(known[usable].argmax(axis=1))) if usable.any() else 0
        members = members[usable & (known[:, skipped:start].mean(axis=1) >= _LEAST_OBSERVED)]
        if len(members) > _SHORTLIST:
            early = slice(skipped, skipped + max(round(UNTOUCHED_SHARE * (start - skipped)), FEWEST_ROWS))
            distances = [
                self._distances(members[first : first + _AT_ONCE], columns[early], history[early], len(ticks) - start)
                for first in range(0, len(members), _AT_ONCE)
            ]
            members = members[np.argsort(np.concatenate(distances), kind="stable")[:_SHORTLIST]]
        values = self.values[members].take(columns[skipped:], axis=1).T
        varies = _varies(values[: start - skipped])
        if not varies.any():
            return Shortlist(0, np.empty((len(ticks), 0)), members[varies])
        return Shortlist(skipped, _filled(values[:, varies]), members[varies])

    @cached_property
    def _known(self) -> Bools:
        return ~np.isnan(self.values)

    def _distances(self, members: Ints, columns: Ints, history: Floats, horizon: int) -> Floats:
        values = self.values[members].take(columns, axis=1).T
        varies = _varies(values)
        if (gaps := np.isnan(values)).any():
            values = np.where(gaps, np.nansum(values, axis=0) / (~gaps).sum(axis=0).clip(min=1), values)
        return np.where(varies, distances_from(history, values, horizon), np.inf)


def _varies(values: Floats) -> Bools:
    return np.asarray(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))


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
