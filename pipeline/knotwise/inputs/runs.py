"""Arithmetic on many series at once, when they lie end to end in one array."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from knotwise.arrays import Bools, Floats, Ints

Array = NDArray[Any]

_SAME_POSITION = 1e-9


def flagged(flags: Array) -> list[int]:
    """The few series that need a turn of their own."""
    return [int(series) for series in np.flatnonzero(flags)]


class Runs:
    """Series i owns rows `offsets[i]:offsets[i + 1]`. A series may be empty; its reductions are then zero."""

    def __init__(self, lengths: Ints) -> None:
        self.lengths = lengths
        self.offsets: Ints = np.concatenate(([0], np.cumsum(lengths)))
        self._filled = lengths > 0
        self._starts = self.offsets[:-1][self._filled]

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def series(self) -> Ints:
        """The series of each row."""
        return self.spread(np.arange(len(self)))

    def rows(self, series: int) -> slice:
        return slice(self.offsets[series], self.offsets[series + 1])

    def spread(self, per_series: Array) -> Array:
        return np.repeat(per_series, self.lengths)

    def first(self, per_row: Array) -> Array:
        return self._per_series(per_row[self._starts])

    def last(self, per_row: Array) -> Array:
        return self._per_series(per_row[self.offsets[1:][self._filled] - 1])

    def reduce(self, operation: np.ufunc, per_row: Array) -> Array:
        return self._per_series(operation.reduceat(per_row, self._starts))

    def count(self, flags: Bools) -> Ints:
        return self.reduce(np.add, flags)

    def all(self, flags: Bools) -> Bools:
        return self.reduce(np.logical_and, flags)

    def gaps(self, per_row: Array) -> Array:
        """Each row less the one before it; zero at the start of a series."""
        gaps = np.empty_like(per_row)
        np.subtract(per_row[1:], per_row[:-1], out=gaps[1:])
        gaps[self._starts] = 0
        return gaps

    def changes(self, per_row: Array) -> Bools:
        """Whether each row starts a series or differs from the one before it."""
        changes: Bools = self.gaps(per_row) != 0
        changes[self._starts] = True
        return changes

    def keeping(self, flags: Bools) -> Self:
        return type(self)(self.count(flags))

    def _per_series(self, per_filled: Array) -> Array:
        result = np.zeros(len(self), per_filled.dtype)
        result[self._filled] = per_filled
        return result


@dataclass(frozen=True)
class StepRows:
    """Numbers at increasing positions of each series, which need not be those of its observations."""

    runs: Runs
    positions: Floats
    columns: dict[str, Floats]

    def shifted(self, shifts: Floats) -> Self:
        return replace(self, positions=self.positions - self.runs.spread(shifts))

    def places(self, series: Ints, positions: Floats) -> Ints:
        """The row at each position of each series, or −1."""
        # Complex numbers sort by their real part first, which makes one sorted key of series and position.
        keys, wanted = self.runs.series + 1j * self.positions, series + 1j * positions
        places = np.searchsorted(keys, wanted - 1j * _SAME_POSITION)
        return np.where(np.abs(np.append(keys, -1)[places] - wanted) <= _SAME_POSITION, places, -1)

    def at(self, series: int, positions: Floats, count: int) -> tuple[dict[str, Floats], Bools]:
        """The columns, with NaN where there is no row, and where there is one.

        The positions after the first `count` are future steps, which in an irregular series take the nearest row.
        """
        rows = self.runs.rows(series)
        own = self.positions[rows]
        nearest = np.searchsorted((own[1:] + own[:-1]) / 2, positions)
        has_row = np.abs(own[nearest] - positions) <= np.where(np.arange(len(positions)) < count, _SAME_POSITION, 0.5)
        return {name: np.where(has_row, each[rows][nearest], np.nan) for name, each in self.columns.items()}, has_row
