"""The times of a selecting file, on the panel's clock. People type these files, so one may mix spellings."""

import calendar
import math
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.calendars.axis import DAY, EARLIEST, LATEST, Axis
from knotwise.inputs.layout import Layout
from knotwise.inputs.parsing.time_forms import FORMS, ORDERED_FORMS, tidy
from knotwise.inputs.parsing.time_guessing import Spelling, as_numbers, first_of_year_spans
from knotwise.inputs.parsing.times import TimeReader, spelling_of

_DATE_COLUMN = "start date"
"""So named, a spreadsheet's day counts are taken for dates."""
_NOT_CALENDARS = ("number", "year span")


class Moment(NamedTuple):
    """The year, month or day that a cell names. An instant ends where it starts, and a plain number just after."""

    start: float
    end: float


def read_moments(
    texts: pl.Series, layout: Layout, settings: InputSettings, name: str, doubts: list[str]
) -> dict[str, Moment]:
    """By their texts, without those that cannot be read. A guess that may be wrong is added to `doubts`."""
    texts = texts.unique().sort()
    if Axis(layout.time_type).is_calendar:
        return _dated(texts, layout.times, settings, name, doubts)
    tidied = tidy(texts)
    spans = first_of_year_spans(tidied) if layout.times.spelling.form == "year span" else None
    numbers = as_numbers(tidied) if spans is None else spans.fill_null(as_numbers(tidied))
    found = {
        text: Moment(number, math.nextafter(number, math.inf))
        for text, number in zip(texts, numbers.cast(pl.Float64), strict=True)
        if number is not None
    }
    if layout.has_years:
        dated = _dated(texts.filter(numbers.is_null()), layout.times, settings, name, doubts)
        found |= {text: _in_years(each, is_whole=layout.time_type == pa.int64()) for text, each in dated.items()}
    return found


def _dated(
    texts: pl.Series, panel: TimeReader, settings: InputSettings, name: str, doubts: list[str]
) -> dict[str, Moment]:
    """The panel's own pattern first, then whole years, then each spelling that fits most of what is left."""
    found: dict[str, Moment] = {}
    form = panel.spelling.form

    def left() -> pl.Series:
        return texts.filter(~texts.is_in(list(found)))

    if "%" in form or form == "epoch_days":
        found |= _spelled(texts, panel.spelling, panel.zone)
    found |= _years(left())
    if form not in (*ORDERED_FORMS, *_NOT_CALENDARS, "typed"):
        found |= _spelled(left(), panel.spelling, panel.zone)
    has_order = False
    while len(left()) and (spelling := _guess(left(), panel, settings, name)) is not None:
        # A file has one order of day and month: a date that fits only the other is a slip.
        if (has_order and spelling.form in ORDERED_FORMS) or not (more := dict(_spelled(left(), spelling, panel.zone))):
            break
        found |= more
        if _is_inferred(spelling):
            doubts.append(f"The times in {name} were taken as {spelling.form}: {spelling.remark} (input.date_order)")
        has_order |= spelling.form in ORDERED_FORMS
    return found


def _guess(texts: pl.Series, panel: TimeReader, settings: InputSettings, name: str) -> Spelling | None:
    """An order of day and month that no date settles is the data's."""

    def in_order(order: str) -> Spelling | None:
        return spelling_of(texts, InputSettings(date_order=order), name, _DATE_COLUMN)

    try:
        spelling = in_order(settings.date_order)
    except InputError:
        if panel.spelling.form not in ORDERED_FORMS:
            raise
        spelling = in_order(panel.spelling.form)
    if _is_inferred(spelling) and panel.spelling.form in ORDERED_FORMS:
        spelling = in_order(panel.spelling.form)
    if spelling is not None and spelling.form in _NOT_CALENDARS:
        words = texts.filter(as_numbers(tidy(texts)).is_null() & first_of_year_spans(tidy(texts)).is_null())
        return _guess(words, panel, settings, name) if 0 < len(words) < len(texts) else None
    return spelling


def _is_inferred(spelling: Spelling | None) -> bool:
    """Whether only the dates' regularity chose the order. Those with dots always have the day first."""
    return spelling is not None and spelling.form in ORDERED_FORMS and spelling.remark.startswith("read so")


def _years(texts: pl.Series) -> Iterator[tuple[str, Moment]]:
    for text, year in zip(texts, as_numbers(tidy(texts)), strict=True):
        if year is not None and 1000 <= year <= 9999 and not year % 1:
            start = (datetime(int(year), 1, 1) - datetime(1970, 1, 1)).days * DAY
            yield text, Moment(start, start + (365 + calendar.isleap(int(year))) * DAY)


def _spelled(texts: pl.Series, spelling: Spelling, zone: str | None) -> Iterator[tuple[str, Moment]]:
    if texts.is_empty():
        return
    axis = Axis(pa.timestamp("ms", zone))
    read = TimeReader(spelling, axis.time_type, zone).read(texts)
    texts, read = texts.filter(read.is_not_null()), read.drop_nulls()
    starts = pl.Series(axis.wall(axis.ticks(read)).clip(EARLIEST, LATEST))
    ends = starts.cast(pl.Datetime("ms")).dt.offset_by(_period(spelling.form)).to_physical()
    for text, start, end in zip(texts, starts, ends, strict=True):
        yield text, Moment(start, start if start % DAY else end)


def _period(form: str) -> str:
    if form in FORMS:
        return FORMS[form].period
    return "1mo" if "%" in form and not set(form) & set("dejuwaADFxcs+") else "1d"


def _in_years(moment: Moment, *, is_whole: bool) -> Moment:
    """A date, for a panel whose times are years or decimal years."""

    def decimal(tick: float) -> float:
        time = datetime(1970, 1, 1) + timedelta(milliseconds=min(tick, LATEST))
        return time.year + (time.timetuple().tm_yday - 1) / (365 + calendar.isleap(time.year))

    first, last = decimal(moment.start), decimal(max(moment.start, moment.end - 1))
    if is_whole:
        first, last = math.floor(first), math.floor(last)
    return Moment(first, math.nextafter(last, math.inf))
