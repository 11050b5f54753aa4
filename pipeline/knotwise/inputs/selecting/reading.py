"""Reading a selecting file, with the readers of any input."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.calendars.axis import DAY, Axis
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.formats.frames import FrameTable
from knotwise.inputs.formats.header import is_remark, places_of
from knotwise.inputs.formats.opening import blaming
from knotwise.inputs.formats.table import Table
from knotwise.inputs.ids import to_output
from knotwise.inputs.layout import Layout
from knotwise.inputs.origins import Origin, open_origin
from knotwise.inputs.parsing.numbers import DecimalSurvey, read_numbers
from knotwise.inputs.parsing.times import as_dtype
from knotwise.inputs.rows import CREDIT, NO_TIME_TEXT
from knotwise.inputs.selecting.file import Form, Row, SelectingFile
from knotwise.inputs.selecting.times import Moment, read_moments
from knotwise.inputs.selection import as_it_looks

_GOES_ON = ("..", "...", "…")
"""ISO 8601-2's open end, and what a spreadsheet makes of it."""


class _Cells(NamedTuple):
    own: dict[str, pl.Series]
    """The form's columns that the table has."""
    labels: dict[str, pl.Series]
    first: pl.Series
    """The table's first column, where notes stand."""
    rows: pl.Series
    misshapen: dict[int, str]
    ignored: list[str]


def read_selecting(
    path: Any, form: Form, scope: Mapping[str, pa.Field], layout: Layout, settings: InputSettings
) -> tuple[SelectingFile, list[str]]:
    """The file, and notes on how it was read. `scope` has the id and attribute columns by their input names.

    In place of a path, the Python API may give a frame.
    """
    needed = {"value": (*form.texts, *form.numbers)}
    own = InputSettings(path=path if isinstance(path, str) else None, id=(), time="start").model_copy(update=needed)
    rows: list[Row] = []
    ignored: set[str] = set()
    cautions: list[str] = []
    try:
        origin = open_origin(own, all_columns=True) if own.path else _in_memory(path, own)
    except InputError as error:
        raise InputError(f"{form.key}: {error}") from None
    for table, partitions in origin.tables:
        name, cells = without_secrets(table.name), _cells(table, partitions, form, scope)
        ignored.update(cells.ignored)
        if cells.ignored and scope and not cells.labels:
            cautions.append(
                f"Every row of {name} is for every series ({form.key}), as none of its columns "
                f"{_quoted(cells.ignored)} is one of {_quoted(list(scope))}"
            )
        read = list(_rows(table, cells, form, layout, settings, cautions))
        rows += [row for row in read if isinstance(row, Row)]
        if faults := [fault for fault in read if isinstance(fault, str)]:
            if settings.unreadable == "error":
                raise InputError(
                    f'{faults[0]} ({form.key}). Correct it, or set input.unreadable = "drop" to skip such rows.'
                )
            cautions.append(f"Skipped {len(faults):,} row(s) of {form.key}. {faults[0]}")
    names = {row.cells["name"] for row in rows} if "name" in form.texts else None
    named = "" if names is None else f" of {len(names):,} {form.key.partition('.')[2].removesuffix('s')}(s)"
    notes = [f"Read {len(rows):,} row(s){named} from {origin.name} ({form.key})"]
    if ignored:
        notes.append(f"In {form.key}, ignored the columns that are not ids or attributes: {', '.join(sorted(ignored))}")
    return SelectingFile(form.key, tuple(rows), tuple(cautions)), notes


def _in_memory(frame: Any, settings: InputSettings) -> Origin:
    return Origin(FrameTable.name, [(FrameTable(frame, settings), {})], [])


def _cells(table: Table, partitions: Mapping[str, str | None], form: Form, scope: Mapping[str, pa.Field]) -> _Cells:
    header = [*table.header, *partitions]
    needed = [*form.texts, "start", *form.numbers]
    optional = [*["end"] * (form.without_end != "no end"), *form.optional]
    own = {name: found[0] for name in (*needed, *optional) if (found := places_of(name, header))}
    if missing := [name for name in needed if name not in own]:
        raise InputError(
            f'{table.name} has no column "{missing[0]}" ({form.key}). Its columns are {_quoted(table.header)}. It '
            f"needs {_quoted(needed)}, and may have {_quoted(optional) + ' and ' if optional else ''}id columns."
        )
    labels: dict[pa.Field, int] = {}
    for name, field in scope.items():
        taken = {*own.values(), *labels.values()}
        if found := [place for each in (field.name, name) for place in places_of(each, header) if place not in taken]:
            labels[field] = found[0]
    used = {*own.values(), *labels.values()}
    values = [own[name] for name in form.numbers if own[name] < len(table.header)]
    keys = sorted(place for place in used | {0} if place < len(table.header) and place not in values)
    with blaming(table.name):
        chunks = list(table.chunks(keys, values))
    rows = pl.concat([chunk.rows for chunk in chunks]) if chunks else pl.Series(dtype=pl.Int64)
    columns = {
        place: pl.concat([chunk.columns[index] for chunk in chunks]).alias("") if chunks else pl.Series(dtype=pl.String)
        for index, place in enumerate([*keys, *values])
    } | {
        len(table.header) + index: pl.repeat(text, len(rows), dtype=pl.String, eager=True)
        for index, text in enumerate(partitions.values())
    }
    return _Cells(
        own={name: columns[place] for name, place in own.items()},
        labels={field.name: _as_ids(columns[place], field) for field, place in labels.items()},
        first=_texts(columns[0]) if table.is_text else pl.repeat("", len(rows), eager=True),
        rows=rows,
        misshapen={chunk.rows[place]: message for chunk in chunks for place, message in chunk.misshapen},
        ignored=[name for place, name in enumerate(header) if name and place not in used],
    )


def _rows(
    table: Table, cells: _Cells, form: Form, layout: Layout, settings: InputSettings, cautions: list[str]
) -> Iterator[Row | str]:
    """Each row, or what is wrong with it. Blank rows and remarks are skipped."""
    name, is_dated = without_secrets(table.name), Axis(layout.time_type).is_calendar
    blank = pl.repeat("", len(cells.rows), eager=True)
    texts = {
        column: _texts(cells.own[column]) if column in cells.own else blank
        for column in ("start", "end", *form.texts, *form.numbers, *form.optional)
    }
    for column in ("start", "end"):
        given = texts[column]
        is_blank = given.str.contains(NO_TIME_TEXT) & (is_dated | given.cast(pl.Float64, strict=False).is_null())
        texts[column] = given.set(is_blank & ~(given.is_in(_GOES_ON) & (column == "end")), "")
    try:
        moments = read_moments(pl.concat([texts["start"], texts["end"]]), layout, settings, name, cautions)
        numbers = {column: _numbers(cells.own[column], table, settings) for column in form.numbers}
    except InputError as error:
        raise InputError(f"{form.key}: {error}") from None
    for index, (number, first) in enumerate(zip(cells.rows, cells.first, strict=True)):
        written = {column: each[index] for column, each in texts.items()}
        labels = {column: each[index] for column, each in cells.labels.items() if each[index]}
        if _is_no_row(first, written, bool(labels), form, moments):
            continue
        if number in cells.misshapen:
            raise InputError(f"{form.key}: {cells.misshapen[number]}")
        values: dict[str, Any] = {column: written[column] or None for column in (*form.texts, *form.optional)}
        values |= {column: each[index] for column, each in numbers.items()}
        place = f"Row {number} of {name}"
        if fault := _fault(written, values, form, moments):
            yield f"{place} {fault}"
        else:
            start, end = _span(written, form, moments, is_dated=is_dated)
            yield Row(place, start, end, bool(written["end"]), values, labels)


def _is_no_row(
    first: str, written: Mapping[str, str], has_labels: bool, form: Form, moments: Mapping[str, Moment]
) -> bool:
    """A remark stands in the first column, with nothing beside it that looks like a time."""
    start = written["start"]
    if start in moments:
        return len(start) <= 4 and re.search(CREDIT, first) is not None
    is_named = any(written[column] for column in form.texts) if form.texts else has_labels or any(written.values())
    if not (start or is_named):
        return True
    beside = "".join(written[column] for column in ("start", "end") if written[column] != first)
    return first[:1] == "#" or (is_remark(first) and not re.search(r"\d", beside))


def _fault(
    written: Mapping[str, str], values: Mapping[str, Any], form: Form, moments: Mapping[str, Moment]
) -> str | None:
    start, end = written["start"], written["end"]
    if empty := [column for column in (*form.texts, "start", *form.numbers) if not written[column]]:
        return f"has no {empty[0]}"
    if unread := [text for text in (start, *[end] * (end not in ("", *_GOES_ON))) if text not in moments]:
        return f'has the time "{unread[0][:60]}", which cannot be read'
    if unread := [column for column in form.numbers if values[column] is None]:
        return f'has the {unread[0]} "{written[unread[0]][:60]}", which is not a number'
    if end in moments and moments[end].start < moments[start].start >= moments[end].end:
        return "ends before it starts"
    return None


def _span(written: Mapping[str, str], form: Form, moments: Mapping[str, Moment], *, is_dated: bool) -> Moment:
    """A date as the end is included, but not midnight as the end of a span that starts at a time of day."""
    start, end = moments[written["start"]], written["end"]
    if end in _GOES_ON or (not end and form.without_end == "goes on"):
        return Moment(start.start, math.inf)
    if not end:
        return start
    is_midnight = is_dated and start.start % DAY and ":" in end and moments[end].start > start.start
    return Moment(start.start, moments[end].start if is_midnight else moments[end].end)


def _numbers(cells: pl.Series, table: Table, settings: InputSettings) -> list[float | None]:
    mark = "."
    if cells.dtype == pl.String:
        survey = DecimalSurvey()
        survey.add(cells.drop_nulls())
        try:
            mark, _ = survey.settle(table.name, table.delimiter)
        except InputError:
            if settings.decimal == "auto":
                raise
            mark = settings.decimal
    numbers = read_numbers(cells, mark, InputSettings()).values
    return [number if number is not None and math.isfinite(number) else None for number in numbers]


def _texts(cells: pl.Series) -> pl.Series:
    cells = as_dtype(cells, pl.String()) if cells.dtype.is_temporal() else cells
    return as_it_looks(to_output(cells, pa.string()).str.strip_chars())


def _as_ids(cells: pl.Series, field: pa.Field) -> pl.Series:
    """As the data's ids read when they are text, so that 007 finds the number 7."""
    texts = as_it_looks(to_output(cells, pa.string()))
    if field.type == pa.int64():
        return texts.str.strip_suffix(".0").cast(pl.Int64, strict=False).cast(pl.String).fill_null(texts)
    if field.type == pa.float64():
        return to_output(texts.cast(pl.Float64, strict=False), pa.string()).replace("", None).fill_null(texts)
    return texts.str.to_lowercase() if field.type == pa.bool_() else texts


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name[:120]}"' for name in names[:30])
