"""The user's own events: how much of each step they cover."""

from collections import defaultdict

import numpy as np

from knotwise.arrays import Floats
from knotwise.inputs.covariates.rank import listing
from knotwise.inputs.panel import Term
from knotwise.inputs.selecting.file import Form, Row

EVENTS = Form("model.events", texts=("name",), without_end="its start")


def event_terms(
    rows: list[Row], starts: Floats, ends: Floats, count: int, notes: list[str], *, is_dated: bool
) -> list[Term]:
    """For steps that run from `starts` to `ends`, of which the first `count` are observed."""
    by_name = defaultdict(list)
    for row in rows:
        if row.start < ends[-1] and row.end >= starts[0]:
            by_name[row.cells["name"]].append(row)
    terms = [Term(name, "event", _values(by_name[name], starts, ends, count, is_dated)) for name in sorted(by_name)]
    if unseen := [term for term in terms if term.values.any() and not term.values[:count].any()]:
        notes.append(f"the forecasts leave out {listing(unseen)}, which the series has never observed")
    return [term for term in terms if term.values[:count].any()]


def _values(rows: list[Row], starts: Floats, ends: Floats, count: int, is_dated: bool) -> Floats:
    """A plain number has no length, so it stands for its step.

    Rows without an end say nothing of how long the event was. Where they fill no step, the step with most of them
    counts as whole: one day's effect on a month is then not multiplied by thirty.
    """
    spells = np.array([(row.start, min(row.end, ends[-1])) for row in rows], np.float64)
    if not is_dated:
        return np.asarray(((spells[:, :1] < ends) & (spells[:, 1:] > starts)).any(axis=0), np.float64)
    shares = _shares(spells, starts, ends)
    if any(row.has_end for row in rows) or not 0 < shares[:count].max() < 1:
        return shares
    covered = (shares * (ends - starts)).round()
    return np.asarray(covered / covered[:count].max())


def _shares(spells: Floats, starts: Floats, ends: Floats) -> Floats:
    """Spells that overlap count once. An instant stands for the whole step that it falls in."""
    opening, closing = spells[np.argsort(spells[:, 0])].T
    instants = opening[opening == closing]
    closing = np.maximum.accumulate(closing)
    opening = np.maximum(opening, np.append(opening[0], closing[:-1]))
    before = np.append(0, np.cumsum(closing - opening))

    def covered_until(ticks: Floats) -> Floats:
        spell = np.maximum(np.searchsorted(opening, ticks, side="right") - 1, 0)
        return np.asarray(before[spell] + np.clip(ticks, opening[spell], closing[spell]) - opening[spell])

    has_instant = np.searchsorted(instants, ends) > np.searchsorted(instants, starts)
    return np.where(has_instant, 1.0, (covered_until(ends) - covered_until(starts)) / (ends - starts))
