"""Telling what the further columns hold, and converting their cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl
import pyarrow as pa

from knotwise.config.input import MAX_LEVELS, InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs import ids
from knotwise.inputs.columns.roles import MEASURES, Attribute, Columns, Further, Regressor, attribute_names
from knotwise.inputs.parsing.numbers import Numbers, read_numbers
from knotwise.inputs.selection import Selection

_FLAGS = dict.fromkeys(("true", "yes", "t", "y"), 1.0) | dict.fromkeys(("false", "no", "f", "n"), 0.0)
_MOST_DISTINCT = 10_000
"""How many of a column's distinct cells are kept to tell its kind."""


@dataclass(frozen=True)
class ColumnReader:
    column: Further
    kind: Literal["numbers", "flags", "levels", "constant"]
    levels: tuple[str, ...] = ()
    output_type: pa.DataType | None = None

    def read(self, cells: pl.Series, decimal: str, settings: InputSettings) -> Numbers:
        """Null for what is missing. Flags are 0 and 1, and levels are their places."""
        if self.kind == "numbers" or (self.kind == "flags" and cells.dtype != pl.String):
            return read_numbers(cells, decimal, settings)
        if self.kind == "flags":
            values = _texts(cells).str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Float64)
        elif self.kind == "levels":
            places = {level: float(place) for place, level in enumerate(self.levels)}
            values = _texts(cells).replace_strict(places, default=None, return_dtype=pl.Float64)
        elif self.output_type == pa.float64():
            values = cells.cast(pl.Float64).fill_nan(None)
        else:
            values = ids.to_output(cells, self.output_type)
            values = values.replace("", None) if values.dtype == pl.String else values
        return Numbers(values, pl.repeat(False, len(cells), eager=True))


def column_readers(
    selections: Sequence[Selection], decimals: Mapping[Selection, str], settings: InputSettings
) -> list[ColumnReader]:
    """A regressor that is held as text takes a pass."""
    readers = []
    for place, column in enumerate(selections[0].further):
        dtypes = [dtype for each in selections if (dtype := each.further_dtypes[place]) != pl.Null]
        if column.is_per_series:
            types = {pa.float64() if dtype.is_float() else ids.output_type(dtype) for dtype in dtypes}
            is_typed = len(types) == 1 and column.key == "attributes"
            readers.append(ColumnReader(column, "constant", output_type=types.pop() if is_typed else pa.string()))
        elif column.key == "regressors" and pl.String in dtypes:
            readers.append(_regressor_reader(column, place, selections, decimals.__getitem__, settings))
        else:
            readers.append(ColumnReader(column, "numbers"))
    return readers


def columns_of(readers: Sequence[ColumnReader], id_names: Sequence[str], settings: InputSettings) -> Columns:
    def published(chosen: list[ColumnReader], names: list[str]) -> tuple[Attribute, ...]:
        pairs = zip(chosen, names, strict=True)
        return tuple(
            Attribute(each.column.name, each.column.label, pa.field(name, each.output_type)) for each, name in pairs
        )

    regressors = [reader for reader in readers if reader.column.key == "regressors"]
    attributes = [reader for reader in readers if reader.column.key == "attributes"]
    grouped = [each for each in attributes if any(each.column.name in grouping for grouping in settings.totals)]
    copied = [each for each in attributes if each not in grouped]
    more_ids = ids.output_names([each.column.name for each in grouped], id_names)
    return Columns(
        measures=tuple(reader.column.label for reader in readers if reader.column.label in MEASURES),
        regressors=tuple(Regressor(each.column.name, each.column.label, each.levels or None) for each in regressors),
        attributes=published(copied, attribute_names([each.column.name for each in copied], [*id_names, *more_ids])),
        grouped=published(grouped, more_ids),
    )


def _regressor_reader(
    column: Further,
    place: int,
    selections: Sequence[Selection],
    decimal_of: Callable[[Selection], str],
    settings: InputSettings,
) -> ColumnReader:
    """It is numeric if more of its distinct cells are numbers than are words, so that one slip makes no category."""
    found = pl.DataFrame(schema={"text": pl.String, "number": pl.Float64, "is_word": pl.Boolean})
    for selection in selections:
        for cells in selection.further_cells(place):
            texts = _texts(cells.unique())
            numbers = read_numbers(texts, decimal_of(selection) if cells.dtype == pl.String else ".", settings)
            more = pl.DataFrame({"text": texts, "number": numbers.values, "is_word": numbers.is_unreadable})
            found = pl.concat([found, more.filter(texts != "")]).unique("text", maintain_order=True)
            found = found.head(_MOST_DISTINCT)
    words, numbers_found = found.filter("is_word")["text"], found["number"].drop_nulls()
    if len(words) and words.str.to_lowercase().is_in(list(_FLAGS)).all() and numbers_found.is_empty():
        return ColumnReader(column, "flags")
    if len(words) < len(numbers_found) or found.is_empty():
        return ColumnReader(column, "numbers")
    if len(found) > MAX_LEVELS:
        count = f"{len(found):,}" + " or more" * (len(found) == _MOST_DISTINCT)
        raise InputError(
            f'The regressor "{column.name}" has {count} levels, such as "{found["text"][0][:60]}", and the limit is '
            f"{MAX_LEVELS}. Group its rare levels, or take it out of input.regressors."
        )
    return ColumnReader(column, "levels", tuple(found["text"].sort()))


def _texts(cells: pl.Series) -> pl.Series:
    return ids.to_output(cells, pa.string()).str.strip_chars()
