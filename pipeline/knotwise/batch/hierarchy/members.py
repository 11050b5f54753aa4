"""What a chunk hands on about each of its series, where the panel has totals."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Floats
from knotwise.batch.alerts.columns import attributes_of, declared
from knotwise.batch.hierarchy.structure import Hierarchy
from knotwise.config.model import ModelSettings
from knotwise.config.settings import Settings
from knotwise.inputs.layout import Layout
from knotwise.inputs.panel import Panel, as_numbers
from knotwise.inputs.runs import Array, Runs
from knotwise.inputs.totals.members import STEPS_AWAITED, clean_members
from knotwise.schema import USABLE

_RECENT = 28
"""The observations from which a series' usual value and its usual gaps are taken."""


class Members(NamedTuple):
    labels: pa.Table
    """The ids, and then the attributes."""
    facts: pl.DataFrame
    """Times and `step` are on the line of `as_numbers`. A series that adds nothing to its totals has no `last`.

    `usable`, `is_count`, `is_log`, `is_irregular`; `n_fitted`, its rows in `fitted`; `first`, `last` and `step`;
    `usual`, the mean of its recent values; `last_total`, zero unless they are increments; and `closes`, the time by
    which a silence after `last` is longer than totals wait for, and than any of late.
    """


@dataclass(frozen=True)
class Grouped:
    """The `Members` of a whole panel."""

    labels: pa.Table
    facts: dict[str, Array]
    """With `totals_last`, the last time of any of its totals, and `has_ended`, whether it had closed by then."""
    hierarchy: Hierarchy
    chunks: dict[int, slice]
    """The series of each part."""


def describe_members(series: pa.Table, panel: Panel, rows: pl.DataFrame, layout: Layout, settings: Settings) -> Members:
    n_ids, everyone = panel.ids.num_columns, np.arange(len(panel))
    published = declared("series", series, n_ids, "status", "family", "transform", "frequency").select(
        usable=pl.col("status").is_in(USABLE),
        is_count=pl.col("family").eq_missing("count"),
        is_log=pl.col("transform").eq_missing("log"),
        is_irregular=pl.col("frequency").eq_missing("irregular"),
        n_fitted=pl.col("status").is_in(USABLE) * pl.lit(pl.Series(np.diff(panel.offsets))),
    )
    if "invalid" in panel.statuses:  # Its values may be in its totals all the same.
        panel, _ = clean_members(rows, replace(layout, model=ModelSettings(), selecting={}), settings.input)
    runs = Runs(np.diff(panel.offsets))
    is_recent = runs.spread(runs.offsets[1:]) - np.arange(len(panel.values)) <= _RECENT
    longest_gap = runs.reduce(np.maximum, np.where(is_recent, runs.gaps(panel.positions), 0))
    totals = panel.sources.totals_at(panel) if panel.sources else None

    def time_at(positions: Floats) -> Floats:
        return as_numbers(panel.calendars.times_at(everyone, positions, "nearest"))

    last = time_at(panel.last_positions)
    facts = published.with_columns(
        first=time_at(np.ones(len(panel))),
        last=last,
        step=time_at(panel.last_positions + 1) - last,
        closes=time_at(panel.last_positions + np.maximum(longest_gap, STEPS_AWAITED + 1)),
        usual=runs.reduce(np.add, panel.values * is_recent) / runs.count(is_recent).clip(min=1),
        last_total=np.zeros(len(panel)) if totals is None else runs.last(totals),
    )
    attributes = attributes_of(series, n_ids)
    labels = pa.table([*panel.ids.columns, *attributes.columns], [*panel.ids.column_names, *attributes.column_names])
    return Members(labels, facts)


def join_members(chunks: dict[int, Members], n_ids: int) -> Grouped:
    numbers = sorted(chunks)
    labels = pa.concat_tables(chunks[number].labels for number in numbers)
    facts = {column.name: column.to_numpy() for column in pl.concat(chunks[number].facts for number in numbers)}
    hierarchy = Hierarchy.of(labels.select(range(n_ids)))
    facts["totals_last"] = np.fmax.reduce(np.append(facts["last"], np.nan)[hierarchy.owners], initial=np.nan)
    facts["has_ended"] = facts["closes"] <= facts["totals_last"]
    runs = Runs(np.array([len(chunks[number].facts) for number in numbers]))
    return Grouped(labels, facts, hierarchy, {number: runs.rows(place) for place, number in enumerate(numbers)})
