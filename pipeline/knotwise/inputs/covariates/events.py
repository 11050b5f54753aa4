"""The user's own events: which series each is for, and how much of each step it covers."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats, Ints
from knotwise.inputs.covariates.rank import listing
from knotwise.inputs.ids import to_output
from knotwise.inputs.panel import Panel, Term


class Spell(NamedTuple):
    name: str
    start: int
    end: int
    """In ticks of the local clock, and not part of it. At an instant it is the start."""


Scopes = Mapping[tuple[str, ...], Mapping[tuple[str, ...], list[Spell]]]
"""By the id and attribute columns that a row fills in, and then by what it has in them."""


@dataclass(frozen=True)
class Events:
    scopes: Scopes

    @property
    def names(self) -> set[str]:
        return {spell.name for scope in self.scopes.values() for spells in scope.values() for spell in spells}

    def of_series(self, panel: Panel) -> list[list[Spell]]:
        columns = dict(zip(panel.ids.column_names, panel.ids.columns, strict=True)) | panel.attributes
        found: list[list[Spell]] = [[] for _ in range(len(panel))]
        for names, spells in self.scopes.items():
            texts = [to_output(pl.Series(columns[name]), pa.string()).to_list() for name in names]
            for series, own in enumerate(found):
                own += spells.get(tuple(column[series] for column in texts), ())
        return found

    @staticmethod
    def terms(spells: list[Spell], starts: Floats, ends: Floats, count: int, notes: list[str]) -> list[Term]:
        """For steps that run from `starts` to `ends`, of which the first `count` are observed."""
        by_name = defaultdict(list)
        for spell in spells:
            if spell.start < ends[-1] and spell.end >= starts[0]:
                by_name[spell.name].append(spell[1:])
        terms = [Term(name, "event", _shares(np.array(by_name[name]), starts, ends)) for name in sorted(by_name)]
        if unseen := [term for term in terms if term.values.any() and not term.values[:count].any()]:
            notes.append(f"the forecasts leave out {listing(unseen)}, which the series has never observed")
        return [term for term in terms if term.values[:count].any()]


def _shares(spells: Ints, starts: Floats, ends: Floats) -> Floats:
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
