"""Reading `model.events`, with the readers of any input."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.calendars.axis import DAY, EARLIEST, LATEST, Axis
from knotwise.inputs.covariates.events import Events, Spell
from knotwise.inputs.formats.header import is_remark, places_of
from knotwise.inputs.formats.opening import blaming
from knotwise.inputs.formats.table import Table
from knotwise.inputs.ids import to_output
from knotwise.inputs.origins import open_origin
from knotwise.inputs.parsing.time_forms import FORMS, ORDERED_FORMS
from knotwise.inputs.parsing.times import TimeReader, TimeSurvey, as_dtype
from knotwise.inputs.rows import NO_TIME_TEXT, common_dtype
from knotwise.inputs.selection import as_it_looks

_OWN = ("name", "start", "end")
_DATE_COLUMN = "start date"
"""So named, a spreadsheet's day counts are taken for dates."""


def read_events(
    path: str, scope: Mapping[str, pa.Field], times: TimeReader, settings: InputSettings
) -> tuple[Events, list[str]]:
    """The events, and notes on how they were read. `scope` has the id and attribute columns by their input names."""
    is_ordered = settings.date_order == "auto" and times.spelling.form in ORDERED_FORMS
    own = InputSettings(
        path=path, id=(), time="start", value="name", date_order=settings.date_order, timezone=times.zone
    )
    scopes: dict[tuple[str, ...], dict[tuple[str, ...], list[Spell]]] = defaultdict(lambda: defaultdict(list))
    count, ignored = 0, set()
    try:
        origin = open_origin(own, all_columns=True)
    except InputError as error:
        raise InputError(f"model.events: {error}") from None
    for table, partitions in origin.tables:
        cells, rows, others = _cells(table, partitions, scope)
        ignored |= others
        spells = _spells(table, cells, rows, own, times.spelling.form if is_ordered else None, settings.unreadable)
        keys = {field.name: _as_ids(cells[field.name], field) for field in scope.values() if field.name in cells}
        for row, spell in spells.items():
            filled = {name: column[row] for name, column in keys.items() if column[row]}
            scopes[tuple(filled)][tuple(filled.values())].append(spell)
        count += len(spells)
    events = Events({columns: dict(spells) for columns, spells in scopes.items()})
    notes = [f"Read {count:,} row(s) of {len(events.names):,} event(s) from {origin.name}"]
    if ignored:
        notes.append(f"Ignored the events' columns that are not ids or attributes: {', '.join(sorted(ignored))}")
    return events, notes


def _cells(
    table: Table, partitions: Mapping[str, str | None], scope: Mapping[str, pa.Field]
) -> tuple[dict[str | int, pl.Series], pl.Series, set[str]]:
    """The columns of `_OWN` by their places in it and the others by name, the rows' numbers, and the unused names."""
    header = [*table.header, *partitions]
    places: dict[str | int, int] = {}
    for index, name in enumerate(_OWN):
        if found := places_of(name, header):
            places[index] = found[0]
        elif name != "end":
            listing = ", ".join(f'"{cell[:120]}"' for cell in table.header[:30])
            raise InputError(
                f'{table.name} has no column "{name}" (model.events). Its columns are {listing}. It needs "name" and '
                '"start", and may have "end" and id columns.'
            )
    for name, field in scope.items():
        if found := [p for each in (field.name, name) for p in places_of(each, header) if p not in places.values()]:
            places[field.name] = found[0]
    stored = [place for place in places.values() if place < len(table.header)]
    with blaming(table.name):
        chunks = list(table.chunks(stored, []))
    rows = pl.concat([chunk.rows for chunk in chunks]) if chunks else pl.Series(dtype=pl.Int64)
    columns = {
        place: pl.concat([chunk.columns[index] for chunk in chunks]) if chunks else pl.Series(dtype=pl.String)
        for index, place in enumerate(stored)
    } | {
        len(table.header) + index: pl.repeat(text, len(rows), dtype=pl.String, eager=True)
        for index, text in enumerate(partitions.values())
    }
    unused = {name for place, name in enumerate(header) if name and place not in places.values()}
    return {key: columns[place].alias("") for key, place in places.items()}, rows, unused


def _spells(
    table: Table,
    cells: Mapping[str | int, pl.Series],
    rows: pl.Series,
    own: InputSettings,
    order: str | None,
    unreadable: str,
) -> dict[int, Spell]:
    """By their places among the rows. Blank rows and remarks are skipped."""
    names = as_it_looks(to_output(cells[0], pa.string()).str.strip_chars())
    written = [cells[1], cells.get(2, pl.repeat(None, len(rows), eager=True))]
    written = [column if column.count() else column.cast(pl.Null) for column in written]
    dtype = common_dtype([column.dtype for column in written])
    both = pl.concat([as_dtype(column, dtype) for column in written])
    is_given = both.is_not_null() if dtype.is_temporal() else ~to_output(both, pa.string()).str.contains(NO_TIME_TEXT)
    ticks, period = _ticks(both.set(~is_given, None), table.name, own, order)
    spells, count = {}, len(rows)
    for row, name in enumerate(names):
        start, end = ticks[row], ticks[count + row]
        if start is None and ((not name and not is_given[row]) or (table.is_text and is_remark(name))):
            continue
        if not name:
            fault = "has no name"
        elif start is None or (end is None and is_given[count + row]):
            place = row if start is None else count + row
            fault = f'has the time "{both[place]}", which cannot be read' if is_given[place] else "has no start"
        elif end is not None and end < start:
            fault = "ends before it starts"
        else:
            spells[row] = Spell(name, start, _end(start, start if end is None else end, period))
            continue
        if unreadable == "error":
            raise InputError(
                f"Row {rows[row]} of {table.name} {fault} (model.events). Correct it, or set input.unreadable = "
                '"drop" to skip such rows.'
            )
    return spells


def _ticks(times: pl.Series, name: str, own: InputSettings, order: str | None) -> tuple[list[int | None], str]:
    """On the local clock, with the period of a date. An open order of day and month is the data's."""
    if not times.count():
        return [None] * len(times), "1d"
    survey = TimeSurvey()
    survey.add(times)
    try:
        reader, _ = survey.settle(own, name, _DATE_COLUMN)
    except InputError:
        if order is None:
            raise
        reader, _ = survey.settle(own.model_copy(update={"date_order": order}), name, _DATE_COLUMN)
    axis = Axis(reader.time_type)
    if not axis.is_calendar:
        raise InputError(f"The times in {name} are plain numbers (model.events). Write them as in 2024-03-15.")
    read = reader.read(times)
    wall = pl.Series(axis.wall(axis.ticks(read.fill_null(strategy="min"))).clip(EARLIEST, LATEST))
    form = FORMS.get(reader.spelling.form)
    return wall.set(read.is_null(), None).to_list(), form.period if form else "1d"


def _end(start: int, last: int, period: str) -> int:
    """An event that is given in dates includes its last day, or month."""
    if start % DAY or last % DAY:
        return last
    if period == "1d":
        return last + DAY
    return int(pl.Series([last]).cast(pl.Datetime("ms")).dt.offset_by(period).to_physical()[0])


def _as_ids(cells: pl.Series, field: pa.Field) -> list[str]:
    """As the data's ids read when they are text, so that 007 finds the number 7."""
    texts = as_it_looks(to_output(cells, pa.string()))
    if field.type == pa.int64():
        texts = texts.str.strip_suffix(".0").cast(pl.Int64, strict=False).cast(pl.String).fill_null(texts)
    return (texts.str.to_lowercase() if field.type == pa.bool_() else texts).to_list()
