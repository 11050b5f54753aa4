"""Reading a time column: surveyed once for its spelling and type, then converted batch by batch."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl
import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.calendars.axis import DAY, EARLIEST, LATEST, Axis, without_unwritable
from knotwise.inputs.parsing.time_forms import FORMS, ORDERED_FORMS, read_form, tidy
from knotwise.inputs.parsing.time_guessing import (
    EPOCH_UNITS,
    EXCEL_DAY_ZERO,
    Spelling,
    as_numbers,
    first_of_year_spans,
    guess_for_numbers,
    guess_for_texts,
)
from knotwise.inputs.parsing.time_parts import check_unnamed_months

_SAMPLE_SIZE = 200_000
_TYPED = Spelling("typed")
_DAY_ZERO = {"excel": EXCEL_DAY_ZERO, "epoch_days": 0}


@dataclass(frozen=True)
class TimeReader:
    spelling: Spelling
    time_type: pa.DataType
    zone: str | None = None
    """Whose clock instants are shown on. None keeps the clock as it is written."""

    def read(self, column: pl.Series) -> pl.Series:
        """In `time_type`; null where a time is missing or unreadable."""
        if column.dtype == pl.Date and self.time_type == pa.date32():
            return column
        if column.dtype == pl.String or self.spelling.form in FORMS:
            distinct = column.unique()
            return column.replace_strict(distinct, self._convert(distinct))
        return self._convert(column)

    def _convert(self, column: pl.Series) -> pl.Series:
        if not pa.types.is_temporal(self.time_type):
            numbers = _numbers(column, self.spelling)
            return numbers.cast(pl.Int64 if self.time_type == pa.int64() else pl.Float64, strict=False)
        moments = _on_clock(_moments(column, self.spelling), self.zone)
        return _dates(moments) if self.time_type == pa.date32() else moments


TYPED_DATES = TimeReader(_TYPED, pa.date32())


def as_dtype(times: pl.Series, dtype: pl.DataType) -> pl.Series:
    """One table's times, in the type that holds those of all the tables."""
    return (without_unwritable(times) if dtype == pl.String else times).cast(dtype, strict=False)


class TimeSurvey:
    """Keeps a column's distinct values; past a bound, a sample of them that row order does not affect."""

    def __init__(self) -> None:
        self._sample: pl.Series | None = None
        self._is_whole_column = True

    def add(self, column: pl.Series) -> None:
        distinct = column.unique().drop_nulls()
        if self._sample is not None:
            distinct = pl.concat([self._sample, distinct]).unique()
        if len(distinct) > _SAMPLE_SIZE:
            distinct, self._is_whole_column = distinct.gather(distinct.hash().arg_sort()[:_SAMPLE_SIZE]), False
        self._sample = distinct

    def merge(self, other: "TimeSurvey") -> None:
        if other._sample is not None:
            self.add(other._sample)
            self._is_whole_column &= other._is_whole_column

    def rival_order(self, chosen: Spelling, name: str) -> str | None:
        """The order that these texts have by themselves, if it gives other dates. Raises if they leave it open."""
        if self._sample is None:
            return None
        texts = tidy(self._sample.sort())
        own = guess_for_texts(texts, "auto", name, "")
        if own is None or own.form not in ORDERED_FORMS:
            return None
        first, second = (read_form(texts, form, chosen.first_year)["wall"] for form in (own.form, chosen.form))
        return None if first.equals(second) else own.form

    def settle(self, settings: InputSettings, name: str, column: str) -> tuple[TimeReader, bool]:
        """The reader, and whether some of the times are numbers that look like years."""
        sample = self._sample if self._sample is not None else pl.Series(dtype=pl.String)
        check_unnamed_months(settings.time_columns if settings.layout == "long" else (), sample)
        sample = (sample.filter(sample != "") if sample.dtype == pl.String else sample).sort()
        if sample.is_empty():
            raise InputError(f"{name} has no rows with a time. Check the job that writes it.")
        spelling = spelling_of(sample, settings, name, column)
        if spelling is None:
            raise InputError(
                f'The times in {name} are not in a known form: "{sample[len(sample) // 2]}" in the column "{column}". '
                'Check input.time, or set input.time_format to a pattern such as "%d.%m.%Y".'
            )
        if spelling.form not in ("number", "year span"):
            return _calendar_reader(sample, spelling, settings.timezone, self._is_whole_column, name), False
        numbers = _numbers(sample, spelling).drop_nulls()
        is_whole = numbers.dtype.is_integer() or (self._is_whole_column and (numbers == numbers.floor()).all())
        is_whole = is_whole and (numbers.cast(pl.Float64).abs() <= 2.0**53).all()
        reader = TimeReader(spelling, pa.int64() if is_whole else pa.float64())
        return reader, bool(numbers.cast(pl.Float64).is_between(1500, 2500).any())


def spelling_of(sample: pl.Series, settings: InputSettings, name: str, column: str) -> Spelling | None:
    if sample.dtype.is_temporal():
        return _TYPED
    if settings.time_format != "auto":
        return Spelling(settings.time_format)
    if sample.dtype == pl.String:
        return guess_for_texts(tidy(sample), settings.date_order, name, column)
    return guess_for_numbers(_numbers(sample, Spelling("number")).drop_nulls(), column)


def times_among(cells: Sequence[str], settings: InputSettings) -> list[int]:
    """The places of the cells of a header that are times, all in one spelling."""
    texts = pl.Series(cells, dtype=pl.String)
    if not texts.str.contains(r"\d").any():
        return []
    try:
        spelling = spelling_of(texts, settings, "", "")
    except InputError:  # They are dates in either order, which is all that matters here.
        spelling = Spelling("dmy")
    if spelling is None:
        return []
    is_number = spelling.form in ("number", "year span")
    times = _numbers(texts, spelling) if is_number else _moments(texts, spelling)["wall"]
    numbers = times.drop_nulls()
    # A row of values is numbers too, but times are whole or in order.
    if numbers.dtype.is_float() and not (numbers.is_sorted() or numbers.is_sorted(descending=True)):
        return []
    return times.is_not_null().arg_true().to_list()


def _calendar_reader(sample: pl.Series, spelling: Spelling, zone: str | None, is_all: bool, name: str) -> TimeReader:
    """Times that are all local midnights are dates. Instants with no zone of their own are shown in UTC."""
    moments = _moments(sample, spelling).drop_nulls("wall")
    ticks = moments["wall"].to_physical()
    usual = moments.filter(ticks.is_between(EARLIEST + 366 * DAY, LATEST - 366 * DAY))
    instants = usual["offset"].count()
    own_zone = getattr(moments["wall"].dtype, "time_zone", None)
    clocks = [zone or own_zone] if zone or own_zone or not instants else [None, "UTC"]
    for clock in clocks:
        wall = _on_clock(usual, clock).dt.replace_time_zone(None)
        if is_all and (wall.to_physical() % DAY == 0).all():
            return TimeReader(spelling, pa.date32(), clock)
    if 0 < instants < usual.height and zone is None:
        raise InputError(
            f"Some times in {name} have an offset from UTC and some have none. Set input.timezone to the latter's zone."
        )
    return TimeReader(spelling, pa.timestamp("ms", clocks[-1]), clocks[-1])


def _numbers(column: pl.Series, spelling: Spelling) -> pl.Series:
    if column.dtype == pl.String:
        return (first_of_year_spans if spelling.form == "year span" else as_numbers)(tidy(column))
    return column.set(~column.is_finite().fill_null(True), None) if column.dtype.is_float() else column


def _moments(column: pl.Series, spelling: Spelling) -> pl.DataFrame:
    """`wall`, a time that may carry a zone, and `offset` from UTC where a text gives one."""
    form = spelling.form
    if form in FORMS:
        return read_form(_digits(column, form), form, spelling.first_year)
    if form == _TYPED.form:
        wall = column.cast(pl.Datetime("ms", getattr(column.dtype, "time_zone", None)))
    elif form in EPOCH_UNITS:
        numbers, per_second = _numbers(column, spelling), EPOCH_UNITS[form]
        is_exact = numbers.dtype.is_integer() and per_second >= 1000
        wall = _from_ticks(numbers // (per_second // 1000) if is_exact else numbers * (1000 / per_second), "UTC")
    elif form in _DAY_ZERO:
        wall = _from_ticks(((_numbers(column, spelling).cast(pl.Float64) + _DAY_ZERO[form]) * 86_400).round() * 1000)
    else:
        try:
            wall = _digits(column, None).str.to_datetime(form, time_unit="ms", strict=False)
        except pl.exceptions.PolarsError as error:
            raise ConfigError(f'input.time_format = "{form}" cannot be used: {str(error).splitlines()[0]}') from None
        if "%y" in form:  # polars would put 65 in 2065.
            wall = wall.zip_with(wall.dt.year() < spelling.first_year + 100, wall.dt.offset_by("-100y"))
    return pl.DataFrame({"wall": wall}).with_columns(offset=pl.lit(None, pl.Duration("ms")))


def _digits(column: pl.Series, form: str | None) -> pl.Series:
    """As text; tidied, unless it is for a pattern."""
    texts = column.cast(pl.String).str.strip_chars().str.replace(r"^(\d+)\.0$", "${1}")
    if form in ("yyyy.mm", "yyyyq") and column.dtype.is_float():
        texts = column.round(2).cast(pl.String).str.strip_suffix(".0")
    if form == "yyyy.mm":  # As a number, October has lost its zero.
        texts = texts.str.replace(r"\.1$", ".10")
    if form == "yyyymmdd":
        texts = texts.replace("10101", "00010101")
    return tidy(texts) if form else texts


def _dates(moments: pl.Series) -> pl.Series:
    """The local days. A placeholder beyond what a date can hold becomes the furthest that it can."""
    ticks = moments.to_physical()
    axis = Axis(pa.timestamp("ms", getattr(moments.dtype, "time_zone", None)))
    days = pl.Series(moments.name, axis.wall(ticks.fill_null(0).to_numpy()) // DAY).clip(-(2**31), 2**31 - 1)
    return days.set(ticks.is_null(), None).cast(pl.Int32).cast(pl.Date)


def _from_ticks(ticks: pl.Series, zone: str | None = None) -> pl.Series:
    whole = (ticks.round() if ticks.dtype.is_float() else ticks).cast(pl.Int64, strict=False)
    return whole.set(~whole.is_between(EARLIEST, LATEST).fill_null(True), None).cast(pl.Datetime("ms", zone))


def _on_clock(moments: pl.DataFrame, zone: str | None) -> pl.Series:
    wall, offset = moments["wall"], moments["offset"]
    if zone is None:
        return wall
    if getattr(wall.dtype, "time_zone", None):
        return wall.dt.convert_time_zone(zone)
    ticks = wall.to_physical()
    local = pl.Series(Axis(pa.timestamp("ms", zone)).from_wall(ticks.fill_null(0).to_numpy()))
    instants = (ticks - offset.to_physical()).fill_null(local)
    return instants.set(ticks.is_null(), None).cast(pl.Datetime("ms", zone))
