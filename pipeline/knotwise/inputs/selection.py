"""Picking the configured columns out of one table, and laying them out with a row for each value."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.columns.roles import Further, further_columns
from knotwise.inputs.formats.header import is_remark, place_of, places_of
from knotwise.inputs.formats.opening import blaming
from knotwise.inputs.formats.table import Chunk, Fault, Table
from knotwise.inputs.parsing.time_parts import join_parts, roles_of
from knotwise.inputs.parsing.times import times_among


class Cells(NamedTuple):
    """Some rows of a table, unparsed. Each has a value in each of `values`."""

    ids: list[pl.Series]
    time: pl.Series | None
    """None in the wide layout, where the time of a value is the name of its column."""
    values: list[pl.Series]
    further: list[pl.Series]
    rows: pl.Series
    misshapen: Sequence[Fault]


class Selection:
    def __init__(self, table: Table, partitions: Mapping[str, str | None], settings: InputSettings) -> None:
        self.table, self._is_wide = table, settings.layout == "wide"
        folders = {key: text for key, text in partitions.items() if not places_of(key, table.header)}
        self._constants = list(folders.values())
        self._header = header = [*table.header, *folders]

        def find(names: Sequence[str], key: str) -> list[int]:
            return [place_of(name, key, header, table.name) for name in names]

        self._times = [] if self._is_wide else find(settings.time_columns, "time")
        self._roles = roles_of(settings.time_columns) if len(self._times) > 1 else None
        self._values = [] if self._is_wide else find(settings.value_columns, "value")
        self.further = further_columns(settings)
        self._further = [place_of(column.name, column.key, header, table.name) for column in self.further]
        self._numeric = [p for p, column in zip(self._further, self.further, strict=True) if not column.is_per_series]
        # With nothing but times and values, and what goes with them, and no id asked for, there is one series.
        is_bare = not self._is_wide and sum(map(bool, table.header)) == len(
            {*self._times, *self._values, *self._further}
        )
        has_default_id = settings.id == "series_id" and "id" not in settings.model_fields_set
        is_single = is_bare and has_default_id and not folders and not places_of("series_id", header)
        self.id_names = () if is_single else settings.id_columns
        self._ids = find(self.id_names, "id")
        self.ignored: list[str] = []
        if self._is_wide:
            self._values = self._find_time_columns(settings)
        self.value_names = [header[place] for place in self._values] if self._is_wide else settings.value_columns
        self._check_types()

    @property
    def id_dtypes(self) -> list[pl.DataType]:
        return [self._dtype(place) for place in self._ids]

    @property
    def further_dtypes(self) -> list[pl.DataType]:
        return [self._dtype(place) for place in self._further]

    @property
    def time_dtype(self) -> pl.DataType:
        return self._dtype(self._times[0]) if len(self._times) == 1 else pl.String()

    @property
    def has_text_values(self) -> bool:
        return any(self._dtype(place) == pl.String for place in (*self._values, *self._numeric))

    def cells(self, as_written: Sequence[Further] = ()) -> Iterator[Cells]:
        # A workbook spells the numbers among its values for parsing, and those among its keys as they look.
        places = zip(self._further, self.further, strict=True)
        keys = [*self._ids, *self._times, *(p for p, column in places if column.is_per_series or column in as_written)]
        for chunk in self._chunks(keys, [*self._values, *self._numeric]):
            found = dict(zip([*keys, *self._values, *self._numeric], chunk.columns, strict=True))
            ids, times, values, further = (
                [found[place] for place in places] for places in (self._ids, self._times, self._values, self._further)
            )
            if self.table.is_text:
                ids, further = ([as_it_looks(column) for column in columns] for columns in (ids, further))
            cells = Cells(
                ids, None if self._is_wide else self._time(times), values, further, chunk.rows, chunk.misshapen
            )
            yield _without_footnotes(cells) if self._is_wide and self.table.is_text and ids else cells

    def further_cells(self, index: int) -> Iterator[pl.Series]:
        """One of the further columns, as it is written."""
        columns = (chunk.columns[0] for chunk in self._chunks([self._further[index]], []))
        return map(as_it_looks, columns) if self.table.is_text else columns

    def survey(self, *, with_values: bool) -> Iterator[tuple[pl.Series, list[pl.Series]]]:
        """The times, and the values that are text, without reading the other columns."""
        texts = [place for place in (*self._values, *self._numeric) if with_values and self._dtype(place) == pl.String]
        if self._is_wide:
            names = pl.Series(self.value_names, dtype=pl.String)
            yield names, []
            yield from ((names, chunk.columns) for chunk in (self._chunks([], texts) if texts else ()))
        else:
            for columns, *_ in self._chunks(self._times, texts):
                yield self._time(columns[: len(self._times)]), columns[len(self._times) :]

    def _time(self, parts: list[pl.Series]) -> pl.Series:
        return join_parts(parts, self._roles) if self._roles else parts[0]

    def _dtype(self, place: int) -> pl.DataType:
        with blaming(self.table.name):
            return self.table.dtype(place) if place < len(self.table.header) else pl.String()

    def _chunks(self, keys: Sequence[int], values: Sequence[int]) -> Iterator[Chunk]:
        width = len(self.table.header)
        own_values = [place for place in dict.fromkeys(values) if place < width and place not in keys]
        own_keys = [place for place in dict.fromkeys(keys) if place < width]
        with blaming(self.table.name):
            for chunk in self.table.chunks(own_keys, own_values):
                found = dict(zip([*own_keys, *own_values], chunk.columns, strict=True))
                for place in {*keys, *values} - set(found):
                    constant = self._constants[place - width]
                    found[place] = pl.repeat(constant, len(chunk.rows), dtype=pl.String, eager=True)
                yield chunk._replace(columns=[found[place] for place in (*keys, *values)])

    def _find_time_columns(self, settings: InputSettings) -> list[int]:
        names = ["" if place in (*self._ids, *self._further) else name for place, name in enumerate(self.table.header)]
        places = times_among(names, settings)
        if not places or (not self._ids and 2 * len(places) <= sum(map(bool, names))):
            listing = ", ".join(f'"{name}"' for name in self.table.header[:12])
            raise InputError(
                f"The header of {self.table.name} has no times, as the wide layout needs: {listing}. "
                'Set input.layout = "long", input.header_row or input.time_format.'
            )
        chosen = set(places)
        self.ignored = [name for place, name in enumerate(names) if name and place not in chosen]
        dated = [name for name in self.ignored if re.fullmatch(r"\d{4}\S{0,6}|\S{1,6}[-/. ]\d{4}", name)]
        if dated and settings.unreadable == "error":
            raise InputError(
                f'The header of {self.table.name} has "{dated[0]}" among times such as "{names[places[0]]}". '
                'Spell them all alike, or set input.unreadable = "drop" to leave such columns out.'
            )
        return places

    def _check_types(self) -> None:
        further = [(column.key, [place]) for column, place in zip(self.further, self._further, strict=True)]
        for key, places in (("id", self._ids), ("time", self._times), ("value", self._values), *further):
            for place in places:
                dtype = self._dtype(place)
                allowed: tuple[type[pl.DataType], ...] = {
                    "id": (pl.Boolean, pl.Binary, pl.Date, pl.Datetime, pl.Time),
                    "time": (pl.Date, pl.Datetime, pl.Time) if self._roles else (pl.Date, pl.Datetime),
                    "attributes": (pl.Boolean, pl.Binary, pl.Date, pl.Datetime, pl.Time),
                }.get(key, (pl.Boolean,))
                if not (dtype.is_numeric() or isinstance(dtype, (pl.String, pl.Null, *allowed))):
                    raise InputError(
                        f'The column "{self._header[place]}" of {self.table.name} holds {dtype.base_type()} values, '
                        f"which cannot be a series' {key}. Check input.{key}, or convert the column."
                    )


def as_it_looks(ids: pl.Series) -> pl.Series:
    """No-break spaces and detached accents would split a series invisibly."""
    if ids.str.len_bytes().equals(ids.str.len_chars()):
        return ids
    distinct = ids.unique()
    return ids.replace_strict(distinct, distinct.str.replace_all("\u00a0", " ", literal=True).str.normalize("NFC"))


def _without_footnotes(cells: Cells) -> Cells:
    """In the wide layout a footnote would pass for a series without values."""
    is_empty = np.all([(column.fill_null("") == "").to_numpy() for column in (*cells.values, *cells.ids[1:])], axis=0)
    notes = [row for row in np.flatnonzero(is_empty).tolist() if is_remark(cells.ids[0][row] or "")]
    return cells._replace(ids=[cells.ids[0].clone().scatter(notes, ""), *cells.ids[1:]]) if notes else cells
