"""Two passes over the panel: one finds the treated series, and the other keeps the controls at the times they need."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from knotwise.arrays import Floats, Ints
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.lengths import ROWS_AT_ONCE, series_lengths, whole_series
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.cleaning import clean
from knotwise.inputs.grouping import series_of
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.selecting.matches import Matches, matched_in
from knotwise.jobs.impact.controls import Pool
from knotwise.jobs.impact.spells import INTERVENTIONS, Treated, find_spells, is_touched

MOST_VALUES = 30_000_000
"""Of the controls, in memory. Beyond it, a random sample of them is used."""


@dataclass(frozen=True)
class Gathered:
    treated: list[Treated]
    groups: list[int]
    """Of each treated series, as in `Pool.groups`."""
    pool: Pool
    n_series: int
    cautions: list[str]


def shared_columns(layout: Layout, settings: Settings) -> list[str]:
    """The published names of the ids and attributes that a control must share."""
    if isinstance(wanted := settings.impact.controls, str):
        return []
    published = dict(zip(settings.input.id_columns, layout.ids.names, strict=False))
    published |= {name: name for name in layout.ids.names}
    published |= {attribute.name: attribute.field.name for attribute in layout.columns.attributes}
    known = {name.casefold(): column for name, column in published.items()}
    if unknown := [name for name in wanted if name.casefold() not in known]:
        raise ConfigError(
            f'impact.controls names "{unknown[0]}", which is neither an id nor an attribute. Add it to '
            'input.attributes, or write "auto" or "none".'
        )
    return [known[name.casefold()] for name in wanted]


def gather(sorter: ExternalSort, layout: Layout, settings: Settings) -> Gathered:
    ids, lengths = series_lengths(sorter, layout, settings.input)

    def panels() -> Iterator[tuple[pl.DataFrame, Panel]]:
        for rows in whole_series(sorter, layout, ids, lengths, ROWS_AT_ONCE):
            yield rows, clean(rows, layout, settings.input)

    shared = shared_columns(layout, settings)
    matches, numbers = Matches(layout.selecting), dict[tuple[Any, ...], int]()
    treated, treated_groups, control_groups = [], [], []
    for rows, panel in panels():
        matches.add(matched_in(layout.selecting, labels := panel.labels))
        columns = [labels.columns[name].to_pylist() for name in shared]
        groups = [
            numbers.setdefault(kind, len(numbers)) for kind in zip(panel.calendars.frequency, *columns, strict=True)
        ]
        is_control = np.array([status is None for status in panel.statuses])
        named = {i: own for i, own in enumerate(layout.selecting[INTERVENTIONS.key].rows_of(labels)) if own}
        owners = series_of(rows, panel.ids) if named else None
        for series, own in named.items():
            alone = clean(rows.filter(owners == series), layout, settings.input)
            treated.append(find_spells(alone, own, settings.model))
            treated_groups.append(groups[series])
            is_control[series] &= not is_touched(alone, own)
        control_groups += np.where(is_control, groups, -1).tolist()

    needed = [as_numbers(each.panel.times)[each.window(spell)] for each in treated for spell in each.spells]
    ticks, cautions = np.unique(np.concatenate([np.empty(0), *needed])), matches.cautions()
    is_wanted = settings.impact.controls != "none" and len(ticks) > 0
    chosen = np.flatnonzero(np.isin(control_groups, treated_groups) & is_wanted)
    if len(chosen) * len(ticks) > MOST_VALUES:
        count = MOST_VALUES // len(ticks)
        cautions.append(
            f"To save memory, controls were chosen from a random {count:,} of {len(chosen):,} series. Name attributes "
            "in impact.controls to narrow them yourself"
        )
        chosen = np.sort(np.random.default_rng(settings.sampling.seed).choice(chosen, count, replace=False))
    keys, values = _controls((panel for _, panel in panels()), chosen, ticks)
    pool = Pool(keys, np.array(control_groups)[chosen], ticks, values)
    return Gathered(treated, treated_groups, pool, len(control_groups), cautions)


def _controls(panels: Iterator[Panel], chosen: Ints, ticks: Floats) -> tuple[list[str], Floats]:
    """`chosen` counts the series of all the panels together."""
    keys, values, first = list[str](), np.full((len(chosen), len(ticks)), np.nan), 0
    for panel in panels if len(chosen) else ():
        own = chosen[(chosen >= first) & (chosen < first + len(panel))] - first
        places = np.full(len(panel), -1)
        places[own] = len(keys) + np.arange(len(own))
        times, rows = as_numbers(panel.times), places[panel.owners]
        columns = np.searchsorted(ticks, times).clip(max=len(ticks) - 1)
        kept = (rows >= 0) & (ticks[columns] == times)
        values[rows[kept], columns[kept]] = panel.values[kept]
        keys += [panel.keys[series] for series in own]
        first += len(panel)
    return keys, values
