"""All the columns of an input whose header and roles are not yet known."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.databases.snapshot import Snapshot
from knotwise.inputs.formats.opening import blaming
from knotwise.inputs.formats.table import Table
from knotwise.inputs.origins import open_origin

Columns = dict[str, pl.Series]
"""Not a frame, in which polars would take a name such as ^a.*$ for a pattern."""

SAMPLE_CELLS = 4_000_000
_FEWEST_TIMES = 4
_TITLE_ROWS = 20


class Sampler:
    def __init__(self, settings: InputSettings) -> None:
        self._origin = open_origin(settings, all_columns=True)
        self.name = self._origin.name
        self.keys: dict[str, Any] = {}
        """What it took to find the table and its header."""
        if isinstance(self.table, Snapshot) and self.table.relation is not None:
            self.keys["table"] = self.table.relation
        if settings.delimiter == "auto" and self.table.delimiter == ",":
            settings = self._without_decimal_commas(settings)
        if self.table.is_text and settings.header_row is None:
            self._skip_titles(settings)

    @property
    def table(self) -> Table:
        return self._origin.tables[0][0]

    def head(self) -> Columns:
        """Rows from the start, enough to tell what each column holds."""
        frames, cells = [], 0
        for frame in self._frames():
            frames.append(frame)
            if (cells := cells + frame.height * frame.width) > SAMPLE_CELLS // 10:
                break
        if not cells:
            raise InputError(f"There are no rows of data in {self.name}. Check the job that writes it.")
        return _columns(frames)

    def at_some_times(self, time: Sequence[str]) -> Columns:
        """All the rows of as many times as fit, so that every series shows however the rows are sorted."""
        frames, cells, bound = [], 0, 2**64 - 1

        def hashes(frame: pl.DataFrame) -> pl.Series:
            return row_hashes(frame[f":{name}"].cast(pl.String) for name in time) if time else frame.hash_rows()

        for frame in self._frames():
            frames.append(frame := frame.filter(hashes(frame) <= bound))
            if (cells := cells + frame.height * frame.width) > SAMPLE_CELLS:
                held = pl.concat(frames, how="diagonal_relaxed")
                if len(distinct := hashes(held).unique().sort()) > _FEWEST_TIMES:
                    bound = distinct[max(len(distinct) // 2, _FEWEST_TIMES) - 1]
                frames, cells = [held.filter(hashes(held) <= bound)], SAMPLE_CELLS // 2
        return _columns(frames)

    def _frames(self) -> Iterator[pl.DataFrame]:
        for table, partitions in self._origin.tables:
            places = [place for place, name in enumerate(table.header) if name and table.header.count(name) == 1]
            with blaming(table.name):
                for chunk in table.chunks(places, []):
                    columns = {table.header[place]: column for place, column in zip(places, chunk.columns, strict=True)}
                    for key, text in partitions.items():
                        columns.setdefault(key, pl.repeat(text, len(chunk.rows), dtype=pl.String, eager=True))
                    yield pl.DataFrame([column.alias(f":{name}") for name, column in columns.items()])

    def _without_decimal_commas(self, settings: InputSettings) -> InputSettings:
        """With no names to look for, the commas in numbers may pass for delimiters. The true ones are then in cells."""
        for delimiter in ";\t|":
            if delimiter in "".join(self.table.header):
                other = settings.model_copy(update={"delimiter": delimiter})
                if len((origin := open_origin(other)).tables[0][0].header) >= len(self.table.header):
                    self._origin = origin
                    return other
        return settings

    def _skip_titles(self, settings: InputSettings) -> None:
        """A title that is padded with empty cells passes for the header, but the rows below it are fuller."""

        def cells_at(row: int) -> list[str]:
            table = open_origin(settings.model_copy(update={"header_row": row})).tables[0][0]
            return list(filter(None, table.header))

        first = next(self.table.chunks(range(len(self.table.header)), []), None) if self.table.header else None
        if first is None:
            return
        starts = zip(first.rows[:_TITLE_ROWS], *(column[:_TITLE_ROWS] for column in first.columns), strict=True)
        rows = [row for row, *cells in starts if any(cells)]
        # One name may be missing, above a column of row numbers.
        if rows and (least := len(cells_at(rows[-1])) - 1) > sum(map(bool, self.table.header)):
            row, names = next((row, cells) for row in rows if len(cells := cells_at(row)) >= least)
            if len(set(names)) == len(names):
                self.keys["header_row"] = row
                self._origin = open_origin(settings.model_copy(update=self.keys))


def row_hashes(columns: Iterable[pl.Series]) -> pl.Series:
    return pl.DataFrame([column.alias(str(place)) for place, column in enumerate(columns)]).hash_rows()


def _columns(frames: list[pl.DataFrame]) -> Columns:
    return {column.name[1:]: column.alias("") for column in pl.concat(frames, how="diagonal_relaxed")}
