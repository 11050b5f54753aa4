"""A selecting file once it is read, and which series its rows are for."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Floats
from knotwise.exceptions import InputError
from knotwise.inputs.calendars.axis import Axis
from knotwise.inputs.ids import to_output

_ROWS_NAMED = 5


class Form(NamedTuple):
    """The columns that one kind of file has beside `start`."""

    key: str
    """The config key that gives its path."""
    texts: tuple[str, ...] = ()
    """Every row must fill these, and `numbers` too."""
    numbers: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    """Texts, which are None where they are empty."""
    without_end: Literal["goes on", "its start", "no end"] = "goes on"
    """A row without `end` goes on for ever, or lasts for the year, month or day that its start names. Under `no end`
    every row does the latter, and the file has no such column.
    """


class Row(NamedTuple):
    place: str
    """For messages: "Row 3 of events.csv"."""
    start: float
    """As `clock_ticks` gives times."""
    end: float
    """Not part of the span, so the day after an `end` that is a date. Infinite if it goes on; `start` at an instant."""
    has_end: bool
    cells: Mapping[str, Any]
    """The form's texts and numbers."""
    labels: Mapping[str, str]
    """The ids and attributes that it fills in, by their published names. With none it is for every series."""

    def covers(self, ticks: Floats) -> Bools:
        return np.asarray((ticks == self.start) | ((ticks > self.start) & (ticks < self.end)))


class Labels(NamedTuple):
    """The ids and attributes of some series, by their published names."""

    n_series: int
    columns: Mapping[str, pa.Array | pa.ChunkedArray]

    @classmethod
    def of(cls, table: pa.Table) -> "Labels":
        """For the rows of `series` or `alerts`, which have the attributes."""
        return cls(table.num_rows, dict(zip(table.column_names, table.columns, strict=True)))


@dataclass(frozen=True)
class SelectingFile:
    key: str
    rows: tuple[Row, ...]
    cautions: tuple[str, ...] = ()
    """What the summary should say of how it was read."""

    def rows_of(self, labels: Labels) -> list[list[Row]]:
        """For each series, in the file's order. A row is for those that match all the cells that it fills."""
        return [[self.rows[index] for index in sorted(own)] for own in self._indices(labels)]

    def matched(self, labels: Labels) -> set[int]:
        """The places in `rows` of those that are for any of these series."""
        return set().union(*self._indices(labels))

    def unmatched(self, matched: Collection[int]) -> list[str]:
        """Lines for the summary, given what `matched` returned for all the series."""
        missed = [row for index, row in enumerate(self.rows) if index not in matched]
        lines = [f"{row.place} matches no series ({self.key}): {_described(row)}" for row in missed[:_ROWS_NAMED]]
        more = len(missed) - _ROWS_NAMED
        return lines + [f"{more:,} more row(s) of {self.key} match no series"] * (more > 0)

    def refuse(self, row: Row, fault: str) -> InputError:
        """The error for a fault that only the feature can see, such as 'has the unit "day". Give one of …'."""
        return InputError(f"{self.key}: {row.place} {fault}")

    def _indices(self, labels: Labels) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in range(labels.n_series)]
        for names, rows in self._by_labels.items():
            texts = [to_output(pl.Series(labels.columns[name]), pa.string()).to_list() for name in names]
            for series, own in enumerate(found):
                own += rows.get(tuple(column[series] for column in texts), ())
        return found

    @cached_property
    def _by_labels(self) -> dict[tuple[str, ...], dict[tuple[str, ...], list[int]]]:
        """By the columns that a row fills in, and then by what it has in them."""
        groups: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = defaultdict(dict)
        for index, row in enumerate(self.rows):
            groups[tuple(row.labels)].setdefault(tuple(row.labels.values()), []).append(index)
        return groups


def clock_ticks(times: pa.Array | pa.ChunkedArray) -> Floats:
    """Times of the panel's type, without nulls: milliseconds since 1970 on the local clock, or the plain numbers."""
    times = times.cast(pa.timestamp("ms", times.type.tz)) if pa.types.is_timestamp(times.type) else times
    axis = Axis(times.type)
    return np.asarray(axis.wall(axis.ticks(pl.Series(times))), np.float64)


def _described(row: Row) -> str:
    """Quoted by `repr`, so that a stray space or a control character shows."""
    cells = {name: row.cells[name] for name in ("name",) if name in row.cells} | dict(row.labels)
    return ", ".join(f"{name} {text[:80]!r}" for name, text in cells.items())
