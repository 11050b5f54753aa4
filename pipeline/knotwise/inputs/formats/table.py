"""What every reader hands on: one file, sheet or frame, as named columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import polars as pl

BATCH_CELLS = 250_000
"""About how many values a reader holds at once."""


class Fault(NamedTuple):
    place: int
    """In the chunk, from 0."""
    message: str


class Chunk(NamedTuple):
    columns: list[pl.Series]
    rows: pl.Series
    """Where a person would look for each row: its line, its row of the sheet, or its count from 1."""
    misshapen: Sequence[Fault] = ()
    """Rows with too many or too few fields that start like notes. Each is an error unless it is skipped."""


class Table(Protocol):
    name: str
    """What messages call it."""
    form: str
    """The format, and what was guessed about it."""
    header: list[str]
    is_text: bool
    """Whether people may have typed in it, so that notes and totals can stand among the data."""
    delimiter: str | None

    def dtype(self, column: int) -> pl.DataType: ...

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        """The columns at these places of the header: first the ids and times, then the values."""


def rows_per_chunk(values: Sequence[int]) -> int:
    return max(1, BATCH_CELLS // max(1, len(values)))


def counted_rows(start: int, count: int) -> pl.Series:
    return pl.int_range(start + 1, start + count + 1, eager=True)
