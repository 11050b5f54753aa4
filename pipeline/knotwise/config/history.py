"""The sections that decide how a series is summarised: `[phases]`, `[growth]`, `[drivers]` and `[periods]`."""

import re
from datetime import datetime, timedelta
from functools import cache
from typing import Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from knotwise.config.section import Section

_FORMS = (
    'Give "all", "ytd" or "qtd"; a duration such as "1y", "2q", "6mo", "4w", "28d" or "12h"; or a range of years, '
    'quarters, months, days or plain numbers, such as "2000..2009", "2020-Q2..2021-03", "2020-03-01.." or "..100"'
)

PeriodUnit = Literal["week", "month", "quarter", "year"]


class ToDate(NamedTuple):
    unit: PeriodUnit


class Duration(NamedTuple):
    size: int
    unit: str
    """As polars spells it."""


class Bound(NamedTuple):
    """One end of a range."""

    number: float | None
    """What it means where the times are numbers, if it is one."""
    start: datetime | None
    after: datetime | None
    """The period that it names ends just before this. None for an instant."""


class Range(NamedTuple):
    first: Bound | None
    last: Bound | None
    """None is the series' own end."""


@cache
def read_window(text: str) -> Duration | Range | ToDate:
    """Raises `ValueError`, with the accepted forms."""
    if text == "all":
        return Range(None, None)
    if text in ("ytd", "qtd"):
        return ToDate("year" if text == "ytd" else "quarter")
    if duration := re.fullmatch(r"([1-9]\d{0,8})(y|q|mo|w|d|h|m|s)", text, re.ASCII):
        return Duration(int(duration[1]), duration[2])
    try:
        first, last = (_read_bound(part.strip()) for part in text.split(".."))
    except (ValueError, OverflowError):
        raise ValueError(f'the window "{text}" cannot be read. {_FORMS}') from None
    if first and last and not _in_order(first, last):
        raise ValueError(f'the window "{text}" does not end after it starts. {_FORMS}')
    return Range(first, last)


def _read_bound(text: str) -> Bound | None:
    if not text:
        return None
    if re.fullmatch(r"-?\d+(\.\d+)?", text, re.ASCII):
        is_year = text.isdigit() and 1 <= int(text) < 9999
        return Bound(float(text), *(_months(int(text), 1, 12) if is_year else (None, None)))
    if quarter := re.fullmatch(r"(\d{4})-?Q([1-4])", text, re.IGNORECASE):
        return Bound(None, *_months(int(quarter[1]), 3 * int(quarter[2]) - 2, 3))
    if month := re.fullmatch(r"(\d{4})-(\d\d)", text):
        return Bound(None, *_months(int(month[1]), int(month[2]), 1))
    if not re.match(r"\d{4}-\d\d-\d\d", text):
        raise ValueError(text)
    start = datetime.fromisoformat(text)
    return Bound(None, start, start + timedelta(days=1) if len(text) == len("2000-01-01") else None)


def _months(year: int, month: int, count: int) -> tuple[datetime, datetime]:
    years, later = divmod(month - 1 + count, 12)
    return datetime(year, month, 1), datetime(year + years, later + 1, 1)


def _in_order(first: Bound, last: Bound) -> bool:
    if first.number is not None and last.number is not None:
        return first.number < last.number or (first.number == last.number and last.after is not None)
    end = last.after or last.start
    return first.start is None or end is None or first.start.replace(tzinfo=None) < end.replace(tzinfo=None)


class PhaseSettings(Section):
    max: int = Field(default=8, ge=1, le=100)
    """The most phases in a series."""


class GrowthSettings(Section):
    windows: tuple[str, ...] = ("1y", "all")
    """A duration back from the last observation, `"all"`, `"ytd"`, `"qtd"`, or a range such as `"2000..2009"` or
    `"2020-03-01.."`."""

    @field_validator("windows")
    @classmethod
    def _are_readable(cls, windows: tuple[str, ...]) -> tuple[str, ...]:
        for window in windows:
            read_window(window)
        return tuple(dict.fromkeys(windows))


class DriverSettings(Section):
    max: int = Field(default=20, ge=1)
    """Members listed for each split; the rest are one row, `(other)`."""


class PeriodSettings(Section):
    units: tuple[PeriodUnit, ...] = ()
    """The calendar periods that get rows in `periods`. Weeks start on Monday."""
    aggregate: Literal["sum", "mean", "last"] = "sum"
    """What a period's values make: `"mean"` suits rates, and `"last"` stocks."""
    year_start: int = Field(default=1, ge=1, le=12)
    """The month in which the fiscal year begins, also for `"ytd"` and `"qtd"` in `growth.windows`."""
    targets: str | None = None
    """A table with `unit`, `start` and `target`, and id or attribute columns to say which series a row is for."""

    @field_validator("units")
    @classmethod
    def _each_once(cls, units: tuple[PeriodUnit, ...]) -> tuple[PeriodUnit, ...]:
        return tuple(dict.fromkeys(units))

    @model_validator(mode="after")
    def _targets_have_periods(self) -> Self:
        if self.targets is not None and not self.units:
            raise ValueError('periods.targets needs periods; name them in periods.units, as in ["quarter"]')
        return self
