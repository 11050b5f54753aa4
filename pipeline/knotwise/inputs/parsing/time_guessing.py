"""Choosing the one spelling that fits a column of times, from its distinct values."""

from typing import NamedTuple

import numpy as np
import polars as pl

from knotwise.exceptions import InputError
from knotwise.inputs.parsing.time_forms import ORDERED_FORMS, TEXT_FORMS, matches, parts_of, read_form

EPOCH_UNITS = {"epoch_ns": 10**9, "epoch_us": 10**6, "epoch_ms": 10**3, "epoch_s": 1}
"""How many of each make a second."""
EXCEL_DAY_ZERO = -25_569
"""The day that a spreadsheet counts from, in days since 1970."""

_YEAR_SPAN = r"^(?:fy ?)?(\d{4}) ?[-/–] ?(\d{4}|\d\d)$"
_LABELLED = r"^(?:(?:x|y|yr|fy|cy|year|d|day|t)[_ ]?(\d+)|(\d{4}) ?(?:\[yr\d{4}\]|\(?[pre*]\)?|年))$"
_FIRST_YEAR = 1950


class Spelling(NamedTuple):
    form: str
    """A name from `FORMS` or `input.time_format`, `year span`, or a pattern."""
    first_year: int = _FIRST_YEAR
    remark: str = ""


def as_numbers(texts: pl.Series) -> pl.Series:
    """Also the likes of FY2024, 2024 (p) and d_17. Integers stay exact."""
    labelled = texts.str.replace(_LABELLED, "${1}${2}").str.replace(r"^(\d+),(\d{1,2}|\d{4,})$", "${1}.${2}")
    whole = labelled.cast(pl.Int64, strict=False)
    numbers = labelled.cast(pl.Float64, strict=False)
    numbers = numbers.set(~numbers.is_finite().fill_null(True), None)
    return whole if whole.count() == numbers.count() else numbers


def first_of_year_spans(texts: pl.Series) -> pl.Series:
    """2019 for 2019/20 or 2019-2020."""
    first, last = (texts.str.extract(_YEAR_SPAN, group).cast(pl.Int64, strict=False) for group in (1, 2))
    return first.set(((first + 1) % 100 != last % 100).fill_null(True), None)


def guess_for_texts(texts: pl.Series, date_order: str, name: str, column: str) -> Spelling | None:
    """The spelling that reads most of these tidy texts; None if none reads any."""
    orders = [order for order in ORDERED_FORMS if date_order in ("auto", order)]
    if date_order == "auto" and not _may_start_with_year(texts):
        orders.remove("ymd")
    candidates = [form for form in (*TEXT_FORMS, *orders) if matches(texts, form).any()]
    if texts.str.contains(r"^\d{8}[t ]\d").any():
        candidates.append("yyyymmdd")
    spellings = {form: Spelling(form, _first_year(texts, form)) for form in candidates}
    readings = {form: read_form(texts, form, spelling.first_year)["wall"] for form, spelling in spellings.items()}
    numbers = as_numbers(texts)
    counts = {"year span": first_of_year_spans(texts).count()}
    counts |= {form: reading.count() for form, reading in readings.items()} | {"number": numbers.count()}
    best = max(counts, key=lambda form: counts[form])
    if not counts[best]:
        return None
    if best == "number":
        return guess_for_numbers(numbers.drop_nulls(), column)
    rivals = {order: readings[order].drop_nulls() for order in orders if counts.get(order) == counts[best]}
    if best in rivals and not all(reading.equals(rivals[best]) for reading in rivals.values()):
        best, reason = _settle_order(rivals, texts.filter(readings[best].is_not_null()), name)
        return spellings[best]._replace(remark=reason)
    return spellings.get(best, Spelling(best))


def _may_start_with_year(texts: pl.Series) -> bool:
    """24-03-15 may. 24/03/15 is so seldom meant that way that only its regularity can speak for it."""
    if not matches(texts, "ymd").any():
        return False
    dates = {order: read_form(texts, order, _FIRST_YEAR)["wall"].drop_nulls().dt.date() for order in ORDERED_FORMS}
    most = max(map(len, dates.values()))
    even = [order for order, days in dates.items() if len(days) == most and _is_even(days.unique().sort())]
    return even == ["ymd"] or texts.str.contains(r"^\d\d-\d\d-").any()


def _first_year(texts: pl.Series, form: str) -> int:
    """Two-digit years run from 1950 to 2049, unless the data cross that end: then they start after their widest gap."""
    years = parts_of(texts, form)["year"].drop_nulls()
    short = years.filter(years.str.len_chars() == 2).cast(pl.Int64, strict=False).drop_nulls().unique().sort()
    if len(short) < 2 or not ((short >= 50).any() and short.is_between(40, 49).any()):
        return _FIRST_YEAR
    return 1900 + int(short[int(np.argmax(np.diff(short.to_numpy(), prepend=short[-1] - 100)))])


def _settle_order(readings: dict[str, pl.Series], texts: pl.Series, name: str) -> tuple[str, str]:
    """Several orders make a date of every text. Only a convention or a calendar's regularity may decide."""
    if texts.str.contains(r"^\d+\.").all() and "ymd" not in readings:
        return "dmy", "dates with dots have the day first"
    is_midnight = all((reading == reading.dt.truncate("1d")).all() for reading in readings.values())
    days = {order: reading.dt.date().unique().sort() for order, reading in readings.items()}
    tests = {
        "each is the first of a month": lambda dates: is_midnight and (dates.dt.day() == 1).all(),
        "they are evenly spaced": _is_even,
    }
    for reason, holds in tests.items():
        if len(orders := [order for order, dates in days.items() if holds(dates)]) == 1:
            return orders[0], f"read so, {reason}"
    first, second = list(readings.values())[:2]
    row = (first != second).arg_true()[0]
    options = " or ".join(f'"{order}"' for order in readings)
    raise InputError(
        f'In {name}, "{texts[row]}" could be {first[row]:%d %B %Y} or {second[row]:%d %B %Y}, and no other date shows '
        f"which. Set input.date_order to {options}."
    )


def _is_even(dates: pl.Series) -> bool:
    """Whether nine in ten gaps are the same number of months, or are working days or weeks."""
    if len(dates) < 3:
        return False
    months = 12 * dates.dt.year() + dates.dt.month()
    is_monthly = dates.dt.day().n_unique() == 1 or (dates == dates.dt.month_end()).all()
    gaps = (months if is_monthly else dates.to_physical()).diff().drop_nulls()
    usual = gaps == gaps.min() if is_monthly else (gaps <= 4) | (gaps == 7)
    return int(usual.sum()) >= 0.9 * len(gaps)


def guess_for_numbers(numbers: pl.Series, column: str) -> Spelling:
    """Packed dates and epochs, where the numbers' size and digits leave little doubt; else plain numbers."""
    values = numbers.cast(pl.Float64)
    typical = float(values.abs().quantile(0.75, "lower") or 0)
    is_whole = bool((values == values.floor()).all())
    if typical < 10_000:
        return Spelling("number" if is_whole else _dotted_form(values))
    if is_whole:
        texts = numbers.cast(pl.Int64, strict=False).cast(pl.String)
        for form, least in (("yyyymmdd", 0.75), ("yyyymm", 0.9), ("yyyyww", 1), ("yyyyq", 1)):
            years = read_form(texts, form, _FIRST_YEAR)["wall"].dt.year()
            years = years.filter(years.is_between(1700 if typical < 1e8 else 1900, 2200))
            # Placeholders such as 0 and 99991231 are no evidence either way.
            others = int(texts.str.contains(r"^(?:-?\d|9999\d*|10101)$").sum())
            is_enough = len(years) >= max(1, least * (len(texts) - others))
            if is_enough and (form in ("yyyymmdd", "yyyymm") or years.n_unique() > 1):
                return Spelling(form)
    for form, per_second in EPOCH_UNITS.items():
        seconds = typical / per_second
        in_whole_days = seconds >= 1e7 and bool((numbers % (86_400 * per_second) == 0).all())
        if seconds < 4.2e9 and (seconds > 3e8 or in_whole_days):
            return Spelling(form)
    if values.is_between(-EXCEL_DAY_ZERO, 60_000).all():  # 1970 to 2064, as a spreadsheet counts days.
        if "date" in column.lower():
            return Spelling("excel", remark="going by the column's name")
        days = (values.cast(pl.Int32) + EXCEL_DAY_ZERO).cast(pl.Date)
        is_monthly = (days.dt.day() == 1).all() or (days == days.dt.month_end()).all()
        if is_whole and is_monthly and days.n_unique() >= 4:
            return Spelling("excel", remark="read so, they all start a month or all end one")
        return Spelling("number", remark='if they are a spreadsheet\'s dates, set "excel"')
    return Spelling("number")


def _dotted_form(values: pl.Series) -> str:
    """2024.01 to 2024.12 are months, and 2024.1 to 2024.4 quarters, if no other fraction occurs."""
    hundredths = values % 1 * 100
    if values.is_between(1500, 2500).all() and ((hundredths - hundredths.round()).abs() < 0.02).all():
        fractions = set(hundredths.round().cast(pl.Int64))
        if values.floor().n_unique() > 1 and fractions <= set(range(1, 13)) and len(fractions) >= 4:
            return "yyyy.mm"
        if values.floor().n_unique() > 1 and fractions == {10, 20, 30, 40}:
            return "yyyyq"
    return "number"
