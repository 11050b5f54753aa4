"""From a table's cells to canonical rows: ids, a time and a value, with what is left out accounted for."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs import ids
from knotwise.inputs.columns.reading import ColumnReader
from knotwise.inputs.formats.header import is_remark
from knotwise.inputs.layout import Layout
from knotwise.inputs.parsing.numbers import Numbers, read_numbers
from knotwise.inputs.parsing.times import as_dtype
from knotwise.inputs.selection import Cells, Selection
from knotwise.inputs.skipped import BAD_VALUE, NO_ID, NO_TIME, NOT_DATA, Skipped

NO_TIME_TEXT = r"(?i)^(?:|-1|[0\-/.: ]+|9+|na|n/a|nan|nat|null|none|\\N)$"

CREDIT = r"(?i)^(?:©|(?:sources?|notes?|quelle) ?:)"
"""A footer such as "Source: BLS, 2024" would otherwise pass for an id and a year."""


@dataclass
class RowReader:
    layout: Layout
    settings: InputSettings
    decimal: str
    time_dtype: pl.DataType
    """What the time columns of all the tables are brought to before they are read."""
    skipped: Skipped
    further: list[ColumnReader]

    def read(self, cells: Cells, selection: Selection) -> pl.DataFrame:
        name, count = selection.table.name, len(cells.rows)
        keys = [ids.to_output(column, kind) for column, kind in zip(cells.ids, self.layout.ids.types, strict=False)]
        has_id = ids.is_present(keys, count)
        numbers = self._numbers(cells.values)
        if cells.time is None:
            time, has_time = None, pl.repeat(True, count, eager=True)
        else:
            time = self.layout.times.read(as_dtype(cells.time, self.time_dtype)).alias("time")
            has_time = time.is_not_null()
        if selection.table.is_text and keys and time is not None:
            has_time &= _has_value(numbers) | ~keys[0].str.contains(CREDIT)
        is_data = has_id & has_time
        if cells.misshapen:
            # In the wide layout every row has its times, so only values tell data from a note.
            _refuse_misshapen(cells, is_data & _has_value(numbers) if time is None else is_data)
        if not is_data.all():
            self._account(cells, selection, numbers, has_id, has_time)
        elif selection.table.is_text:
            self.skipped.weigh(_has_value(numbers), has_id, has_time)
        for column, texts, label in zip(numbers, cells.values, selection.value_names, strict=True):
            if column.is_unreadable.any():
                self._report_unreadable(column.is_unreadable & is_data, texts, cells.rows, label, name)

        values = [column.values for column in numbers]
        keys = [key.alias(label) for key, label in zip(keys, self.layout.ids.names, strict=False)]
        further = self._further(cells, is_data, name)
        if time is None:
            return self._unpivot(keys, values, further, cells, is_data, selection)
        frames = [pl.DataFrame([*keys, time, column.alias("value"), *further]) for column in values]
        if len(self.layout.ids) > len(keys):
            metric = self.layout.ids.names[-1]
            frames = [
                frame.insert_column(len(keys), pl.repeat(label, count, eager=True).alias(metric))
                for frame, label in zip(frames, selection.value_names, strict=True)
            ]
        return pl.concat(frames if is_data.all() else [frame.filter(is_data) for frame in frames])

    def _further(self, cells: Cells, is_data: pl.Series, name: str) -> list[pl.Series]:
        columns = []
        for reader, given in zip(self.further, cells.further, strict=True):
            values, is_unreadable = reader.read(given, self.decimal, self.settings)
            if is_unreadable.any():
                self._report_unreadable(is_unreadable & is_data, given, cells.rows, reader.column.name, name)
            columns.append(values.alias(reader.column.label))
        return columns

    def _numbers(self, columns: list[pl.Series]) -> list[Numbers]:
        """Many columns of text are read as one, because each reading has a fixed cost."""
        if len(columns) == 1 or any(column.dtype != pl.String for column in columns):
            return [read_numbers(column, self.decimal, self.settings) for column in columns]
        count, joined = len(columns[0]), read_numbers(pl.concat(columns, rechunk=True), self.decimal, self.settings)
        return [Numbers(*(part.slice(place * count, count) for part in joined)) for place in range(len(columns))]

    def _unpivot(
        self,
        keys: list[pl.Series],
        values: list[pl.Series],
        further: list[pl.Series],
        cells: Cells,
        is_data: pl.Series,
        selection: Selection,
    ) -> pl.DataFrame:
        times = self.layout.times.read(pl.Series(selection.value_names, dtype=pl.String))
        if times.has_nulls():
            label = selection.value_names[times.is_null().arg_true()[0]]
            raise InputError(f'The time "{label}" in {selection.table.name} is not spelled as in the other files.')
        kept = is_data.arg_true().to_numpy().astype(np.int64)
        row, column = np.repeat(kept, len(values)), np.tile(np.arange(len(values)), len(kept))
        places = column * len(is_data) + row
        value = pl.concat(values, rechunk=True).gather(places).alias("value")
        keys, further = ([each.alias("").gather(row).alias(each.name) for each in part] for part in (keys, further))
        frame = pl.DataFrame([*keys, times.gather(column).alias("time"), value, *further])
        if self.settings.absent == "zero":
            # An empty cell is how a pivot shows a period without a row. The first stays, so that no series vanishes.
            is_filled = pl.concat([~given.cast(pl.String).fill_null("").is_in(["", "NaN"]) for given in cells.values])
            frame = frame.filter(is_filled.gather(places) | pl.Series(column == 0))
        return frame

    def _account(
        self, cells: Cells, selection: Selection, numbers: list[Numbers], has_id: pl.Series, has_time: pl.Series
    ) -> None:
        """Counts the rows without an id or a time, and stops at one that is data with a time that cannot be read."""
        name, is_text = selection.table.name, selection.table.is_text
        has_value = _has_value(numbers)
        no_time = ~has_time
        if is_text:
            self.skipped.weigh(has_value, has_id, has_time)
            given = [column for column in (*cells.ids, cells.time, *cells.values) if column is not None]
            is_filled = _any([column.fill_null("") != "" for column in given])
            no_time &= is_filled
            has_id = has_id | ~is_filled
        if cells.time is not None and not cells.time.dtype.is_temporal():
            texts = cells.time.cast(pl.String).str.strip_chars().fill_null("")
            is_written = no_time & ~texts.str.contains(NO_TIME_TEXT)
            if self.settings.unreadable == "error":
                suspects = is_written & has_value & has_id & texts.str.contains(r"\d")
                self._refuse_unreadable_time(suspects, texts, cells, name)
            is_note = is_written | (no_time & ~has_value & is_text)
            shown = texts.zip_with(is_written, cells.ids[0].cast(pl.String)) if cells.ids and is_text else texts
            self.skipped.add(NOT_DATA, is_note, name, cells.rows, shown)
            no_time &= ~is_note
        self.skipped.add(NO_TIME, no_time, name, cells.rows)
        self.skipped.add(NO_ID, ~has_id & has_time, name, cells.rows)

    def _refuse_unreadable_time(self, suspects: pl.Series, texts: pl.Series, cells: Cells, name: str) -> None:
        for index in suspects.arg_true():
            if not (is_remark(texts[index]) or texts[index].startswith("#")):
                raise InputError(
                    f'Row {cells.rows[index]} of {name} has the time "{texts[index]}", which is not a valid time in '
                    f"the column's form ({self.layout.times.spelling.form}). Correct it, set input.time_format or "
                    'input.date_order, or set input.unreadable = "drop" to skip such rows.'
                )

    def _report_unreadable(self, flags: pl.Series, texts: pl.Series, rows: pl.Series, column: str, name: str) -> None:
        if self.settings.unreadable == "error" and flags.any():
            index = flags.arg_true()[0]
            text = texts[index].strip()[:60]
            mark = f' The decimal mark was taken to be "{self.decimal}" (input.decimal).' * bool(set(text) & set(".,"))
            raise InputError(
                f'Row {rows[index]} of {name} has "{text}" in the column "{column}", which is not a number.{mark} '
                f'Give it a value with input.replace = ["{text}=0.5"], drop it with input.missing_values = ["{text}"], '
                'or drop all that cannot be read with input.unreadable = "drop".'
            )
        self.skipped.add(BAD_VALUE, flags, name, rows, texts)


def common_dtype(dtypes: list[pl.DataType]) -> pl.DataType:
    """For the time columns of several files: the type that holds them all, which as a last resort is text."""
    known = [dtype for dtype in dtypes if dtype != pl.Null]
    if known and all(dtype.is_numeric() for dtype in known):
        return pl.Int64() if all(dtype.is_integer() for dtype in known) else pl.Float64()
    if known and all(dtype == pl.Date for dtype in known):
        return pl.Date()
    zones = [getattr(dtype, "time_zone", None) for dtype in known]
    if known and all(dtype.is_temporal() for dtype in known) and (all(zones) or not any(zones)):
        return pl.Datetime("ms", zones[0])
    return pl.String()


def _refuse_misshapen(cells: Cells, is_data: pl.Series) -> None:
    for place, message in cells.misshapen:
        if is_data[place]:
            raise InputError(message)


def _has_value(numbers: list[Numbers]) -> pl.Series:
    return _any([column.values.is_not_null() for column in numbers])


def _any(flags: list[pl.Series]) -> pl.Series:
    return pl.Series(np.any([column.to_numpy() for column in flags], axis=0))
