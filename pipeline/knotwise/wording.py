"""Numbers, times and changes in plain words, the same in the tables, plots, report, summary and webhook."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import NamedTuple

from knotwise.inputs.calendars.steps import FISCAL_NAMES
from knotwise.inputs.totals.groups import ALL

ID_SEPARATOR = " · "

_UNITS = {
    "y": ("year", 1.0),
    "q": ("quarter", 4.0),
    "mo": ("month", 12.0),
    "w": ("week", 365.25 / 7),
    "d": ("day", 365.25),
    "h": ("hour", 365.25 * 24),
    "m": ("minute", 365.25 * 24 * 60),
    "s": ("second", 365.25 * 24 * 3600),
    "ms": ("millisecond", 365.25 * 24 * 3600_000),
}
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_SUFFIXES = {2: "M", 3: "B", 4: "T"}
_STEEPEST_PERCENT = 0.7
"""The rate past which a percentage misleads: in logs, about a doubling."""


class Step(NamedTuple):
    name: str
    """Such as `month` or `5 years`."""
    per_year: float | None = None

    @classmethod
    def of(cls, frequency: str | None) -> "Step":
        if frequency == "weekday":
            return cls("weekday", 365.25 * 5 / 7)
        if periods := [count for count, name in FISCAL_NAMES.items() if name == frequency]:
            return cls("period", periods[0])
        duration = re.fullmatch(r"(\d+)([a-z]+)", "1q" if frequency == "3mo" else frequency or "")
        if not duration:
            return cls("step")
        count, (unit, per_year) = int(duration[1]), _UNITS[duration[2]]
        return cls(unit if count == 1 else f"{count} {unit}s", per_year / count)

    @property
    def each(self) -> str:
        return f"every {self.name}" if self.name[0].isdigit() else f"a{'n' * (self.name == 'hour')} {self.name}"

    def times(self, count: int) -> str:
        """So many of it: `9 days`, or `6 weeks` for three of `2 weeks`."""
        size, _, unit = self.name.rpartition(" ")
        return counted(count * int(size or 1), unit.removesuffix("s"))

    @property
    def for_growth(self) -> tuple["Step", float]:
        """The period that growth is quoted for, and the steps in it. A day's growth, made annual, is nonsense."""
        return (
            (Step("year", 1.0), self.per_year)
            if self.per_year and self.per_year <= 12 + (self.name == "period")
            else (self, 1.0)
        )


def printable(text: str, longest: int = 200) -> str:
    """Control characters as escapes, since neither a font nor an SVG file can hold them."""
    shown = re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\ufffe\uffff]", lambda found: ascii(found[0])[1:-1], text)
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def number(value: float, digits: int = 3) -> str:
    """Rounded to so many significant digits: 0.0123, 45,600, 7.89M, 1.2e+18."""
    value = float(f"{value:.{digits}g}")
    thousands = math.floor(math.log10(abs(value)) / 3) if value and math.isfinite(value) else 0
    if thousands in _SUFFIXES and digits <= 7:
        text = f"{value / 1000**thousands:.{max(digits, 3)}g}{_SUFFIXES[thousands]}"
    else:
        text = f"{value + 0.0:,.15g}"
    return text.replace("-", "−")


def signed(value: float, digits: int = 3) -> str:
    return "+" * (value > 0) + number(value, digits)


def signed_percent(value: float) -> str:
    """To a tenth of a point below ten, and otherwise to whole points; a total loss alone is −100%."""
    rounded = round(value, 1 if abs(value) < 10 or -100 < value < -99 else 0)
    return signed(max(rounded, -99.9) if value > -100 else rounded) + "%"


def window_name(window: str) -> str:
    if re.fullmatch(r"\d+[a-z]+", window):
        return f"last {Step.of(window).name}"
    return {"all": "overall", "ytd": "this year", "qtd": "this quarter"}.get(window) or printable(window)


def series_name(columns: Sequence[str], parts: Sequence[str]) -> str:
    """A total is named by the ids that it keeps: `Total for line Blue`."""
    if ALL not in parts:
        return ID_SEPARATOR.join(parts)
    kept = ", ".join(f"{column} {part}" for column, part in zip(columns, parts, strict=True) if part != ALL)
    return f"Total for {kept}" if kept else "Total"


def group_name(group: str, columns: Sequence[str]) -> str:
    """`incidents.group` in words. `columns` are the ids and attributes."""
    if group == ALL:
        return "Across the board"
    return re.sub(f"(^|, )({'|'.join(map(re.escape, columns))})=", r"\1\2 ", group)


def certainty(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def moment(time: float | date, frequency: str | None) -> str:
    """A time, no more precise than its series' step."""
    if not isinstance(time, date):
        return str(time) if isinstance(time, int) else f"{time:.10g}"
    step = Step.of(frequency)
    month = _MONTHS[time.month - 1]
    if step.name == "quarter":
        return f"{time.year} Q{(time.month + 2) // 3}"
    if "year" in step.name:
        return str(time.year)
    if "month" in step.name:
        return f"{month} {time.year}"
    day = f"{time.day} {month} {time.year}"
    if not isinstance(time, datetime) or re.search("day|week|period", step.name):
        return day
    return f"{day}, {time:%H:%M:%S}" if time.second or "second" in step.name else f"{day}, {time:%H:%M}"


def dated(time: float | date, frequency: str | None) -> str:
    """With its preposition: `in Mar 2024`, `on 4 Mar 2024`, `at 17`."""
    when = moment(time, frequency)
    if re.search("year|quarter|month", Step.of(frequency).name):
        return f"in {when}"
    return f"{'on' if isinstance(time, date) and ':' not in when else 'at'} {when}"


def change(before: float | None, after: float | None, level: float | None, step: Step, is_log: bool) -> str:
    """A bend between two slopes: in percent of `level`, if there is one and they are moderate, else in units."""
    if before is None or after is None:
        return "The trend bent"
    period, steps = step.for_growth
    rates = [slope * steps / level for slope in (before, after)] if level and level > 0 else [math.inf]
    if max(map(abs, rates)) <= _STEEPEST_PERCENT:
        sizes = [abs(100 * (math.expm1(rate) if is_log else rate)) for rate in rates]
        unit = "%"
    else:
        sizes, unit, period = [abs(before), abs(after)], "", step
    digits = next((digits for digits in (2, 3) if number(sizes[0], digits) != number(sizes[1], digits)), 2)
    first, second = (number(size, digits) + unit for size in sizes)
    if before == 0:
        return f"A flat trend began to {'rise' if after > 0 else 'fall'} by {second} {period.each}"
    if after == 0:
        return f"{'Growth' if before > 0 else 'A decline'} of {first} {period.each} stopped"
    if before > 0 > after:
        return f"Growth of {first} {period.each} turned into a decline of {second}"
    if before < 0 < after:
        return f"A decline of {first} {period.each} turned into growth of {second}"
    subject = "Growth" if before > 0 else "The decline"
    return f"{subject} {'slowed' if abs(after) < abs(before) else 'sped up'} from {first} to {second} {period.each}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_plurals(note: str) -> str:
    """A note's `3 time(s)` as `3 times`, and `1 time(s)` as `1 time`."""
    return re.sub(r"(?<![\d,])(\d[\d,]*)((?: [a-z]+){1,3})\(s\)", lambda at: at[1] + at[2] + "s" * (at[1] != "1"), note)
