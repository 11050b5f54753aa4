"""Rows that are fetched once, and kept in a temporary file for as many passes as reading takes.

A second fetch could see other rows, and would run a costly query again.
"""

import io
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import RunError
from knotwise.inputs.formats.arrow import to_polars
from knotwise.inputs.formats.header import places_of
from knotwise.inputs.formats.table import Chunk, counted_rows, rows_per_chunk


class Snapshot:
    is_text = False
    delimiter: str | None = None
    relation: str | None = None
    """The database's table or view, as `input.table` would name it."""

    def __init__(self, name: str, form: str, header: list[str], settings: InputSettings) -> None:
        self.name, self.form, self.header = name, form, header
        named = named_places(header, settings)
        self.places = list(range(len(header))) if settings.layout == "wide" else sorted(named) or [0]
        """The columns to fetch."""
        self.id_places = {place for name in settings.id_columns for place in places_of(name, header)}
        """Their numbers must never pass through floats, which would merge long ones."""
        self._dtypes: dict[int, set[pl.DataType]] = {place: set() for place in self.places}
        self._blocks: list[tuple[int, int]] = []
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def fill(self, blocks: Iterable[Sequence[pl.Series]]) -> None:
        """Each block has the columns at `places`. Their types may differ from one block to the next."""
        for columns in blocks:
            for place, column in zip(self.places, columns, strict=True):
                self._dtypes[place].add(column.dtype)
            frame = pl.DataFrame(dict(zip(map(str, self.places), columns, strict=True)))
            frame.write_ipc(block := io.BytesIO(), compression="lz4")
            try:
                self._blocks.append((self._file.tell(), self._file.write(block.getbuffer())))
                self._file.flush()
            except OSError as error:
                raise RunError(
                    f"Cannot keep the rows of {self.name} in {tempfile.gettempdir()}: {error}. "
                    "Make room there, or set TMPDIR to another folder."
                ) from None

    def blocks_of(self, batches: Iterable[pa.RecordBatch]) -> Iterator[list[pl.Series]]:
        """For `fill`, from batches that have the columns at `places`."""
        for batch in batches:
            batch.validate(full=True)  # polars trusts its input to be UTF-8.
            columns = zip(self.places, batch.columns, batch.schema, strict=True)
            yield [to_polars(column, field, place in self.id_places) for place, column, field in columns]

    def dtype(self, column: int) -> pl.DataType:
        known = self._dtypes[column] - {pl.Null()}
        if len(known) > 1:
            are_numbers = all(dtype.is_numeric() for dtype in known) and column not in self.id_places
            return pl.Float64() if are_numbers else pl.String()
        return known.pop() if known else pl.Null()

    def chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        dtypes, done = [(place, self.dtype(place)) for place in (*keys, *values)], 0
        for start, size in self._blocks:
            self._file.seek(start)
            for rows in pl.read_ipc(self._file.read(size)).iter_slices(rows_per_chunk(values)):
                columns = [_as(rows[str(place)], dtype, place in self.id_places) for place, dtype in dtypes]
                yield Chunk(columns, counted_rows(done, rows.height))
                done += rows.height


def named_places(header: list[str], settings: InputSettings) -> set[int]:
    """The columns that any key of `[input]` may name."""
    return {place for text in _texts(list(settings.model_dump().values())) for place in places_of(text, header)}


def as_text(cell: Any, is_id: bool) -> str | None:
    """For a column of mixed types. With an exponent, a true number cannot be taken for text with thousands marks."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else str(cell) if is_id else f"{cell:.16e}"
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else None if cell is None else str(cell)


def _as(column: pl.Series, dtype: pl.DataType, is_id: bool) -> pl.Series:
    if dtype == pl.String and column.dtype != pl.String:
        return pl.Series([as_text(cell, is_id) for cell in column.to_list()], dtype=pl.String)
    return column.cast(dtype)


def _texts(given: object) -> list[str]:
    if isinstance(given, list | tuple):
        return [text for item in given for text in _texts(item)]
    return [given] if isinstance(given, str) else []
