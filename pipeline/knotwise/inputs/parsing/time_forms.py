"""The spellings of a time that are understood without a pattern, each as a regular expression."""

from typing import NamedTuple

import polars as pl

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}

_YEAR = r"(?<year>\d{4})"
_ANY_YEAR = r"'?(?<year>\d{4}|\d{2})"
_MONTH = r"(?<month>\d{1,2})"
_NAME = r"(?<name>\p{L}{3,})\.?"
_DAY = r"(?<day>\d{1,2})(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_GAP = r"(?: de |[-/.,_: ]*)"
_QUARTER = r"(?:q|t|k|qtr|quarter) ?0?(?<quarter>[1-4])"
_OFFSET = r"(?: ?(?<offset>z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)(?: utc)?)?"
_CLOCK = (
    r"(?:(?:t|,? |:)(?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?"
    rf"(?: ?(?<noon>[ap])\.?m\.?)?{_OFFSET})?"
)
_PACKED_CLOCK = rf"(?:[t ]?(?<hour>\d\d)(?::?(?<minute>\d\d)(?::?(?<second>\d\d))?)?{_OFFSET})?"


class Form(NamedTuple):
    pattern: str
    period: str = "1d"
    """How long the stretch is that one such text names."""


DIGIT_FORMS = {
    "yyyymmdd": Form(rf"{_YEAR}(?<month>\d\d)(?<day>\d\d){_PACKED_CLOCK}"),
    "yyyymm": Form(rf"{_YEAR}(?<month>\d\d)", "1mo"),
    "yyyyww": Form(rf"{_YEAR}(?<week>\d\d)", "1w"),
    "yyyyq": Form(rf"{_YEAR}\.?(?<quarter>[1-4])", "3mo"),
    "yyyy.mm": Form(rf"{_YEAR}\.(?<month>\d\d)", "1mo"),
}
"""These are plain numbers too, so they count only if the whole column bears them out."""

ORDERED_FORMS = {
    "dmy": Form(rf"{_WEEKDAY}{_DAY}[-/.] ?{_MONTH}[-/.] ?{_ANY_YEAR}{_CLOCK}"),
    "mdy": Form(rf"{_WEEKDAY}{_MONTH}[-/.] ?{_DAY}[-/.] ?{_ANY_YEAR}{_CLOCK}"),
    "ymd": Form(rf"(?<year>\d\d)[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}"),
}

TEXT_FORMS = {
    "year-month-day": Form(rf"{_YEAR}[-/.年] ?{_MONTH}[-/.月] ?{_DAY}日?{_CLOCK}"),
    "year-month": Form(rf"{_YEAR}(?:[-/_ 年]|[-_: ]?m){_MONTH}月?", "1mo"),
    "month-year": Form(rf"{_MONTH}[-/. ]{_YEAR}", "1mo"),
    "year-quarter": Form(rf"{_YEAR}{_GAP}{_QUARTER}", "3mo"),
    "quarter-year": Form(rf"{_QUARTER}{_GAP}{_ANY_YEAR}", "3mo"),
    "quarter first": Form(rf"(?<quarter>[1-4])(?:st|nd|rd|th|\.)? ?(?:q|t|quarter|quartal){_GAP}{_ANY_YEAR}", "3mo"),
    "year-half": Form(rf"{_YEAR}{_GAP}[hs]0?(?<half>[12])", "6mo"),
    "half-year": Form(rf"[hs](?<half>[12]){_GAP}{_YEAR}", "6mo"),
    "ISO week": Form(rf"{_YEAR}{_GAP}k?w(?<week>\d{{1,2}})(?:-?(?<weekday>[1-7]))?", "1w"),
    "year-day": Form(rf"{_YEAR}-(?<ordinal>\d{{3}})"),
    "day, month name, year": Form(rf"{_WEEKDAY}{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_CLOCK}"),
    "month name, day, year": Form(rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}[-/., ]+{_ANY_YEAR}{_CLOCK}"),
    "year, month name, day": Form(rf"{_YEAR}{_GAP}{_NAME}{_GAP}{_DAY}{_CLOCK}"),
    "month name, year": Form(rf"{_NAME}{_GAP}{_ANY_YEAR}", "1mo"),
    "year, month name": Form(rf"{_YEAR}{_GAP}{_NAME}", "1mo"),
}

FORMS = DIGIT_FORMS | ORDERED_FORMS | TEXT_FORMS

_NUMBER_PARTS = ("year", "month", "day", "quarter", "half", "week", "weekday", "ordinal", "hour", "minute", "second")
_TEXT_PARTS = ("name", "fraction", "noon", "offset")


def tidy(texts: pl.Series) -> pl.Series:
    return texts.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars()


def matches(texts: pl.Series, form: str) -> pl.Series:
    return texts.str.contains(f"^{FORMS[form].pattern}$")


def parts_of(texts: pl.Series, form: str) -> pl.DataFrame:
    return texts.str.extract_groups(f"^{FORMS[form].pattern}$").struct.unnest()


def read_form(texts: pl.Series, form: str, first_year: int) -> pl.DataFrame:
    """For tidy texts: `wall`, the time shown or null, and `offset` from UTC, where one is written.

    Two-digit years fall in the hundred years from `first_year`.
    """
    parts = parts_of(texts, form)
    given = set(parts.columns)
    parts = parts.with_columns(pl.lit(None, pl.String).alias(name) for name in {*_NUMBER_PARTS, *_TEXT_PARTS} - given)
    year, month, day, quarter, half, week, weekday, ordinal, hour, minute, second = (
        pl.col(name).cast(pl.Int64, strict=False) for name in _NUMBER_PARTS
    )
    year = pl.when(pl.col("year").str.len_chars() == 2).then((year - first_year) % 100 + first_year).otherwise(year)
    if "week" in given:
        date = pl.format("{}-{}-{}", year, week, weekday.fill_null(1)).str.to_date("%G-%V-%u", strict=False)
    elif "ordinal" in given:
        date = pl.format("{}-{}", year, ordinal).str.to_date("%Y-%j", strict=False)
    else:
        named = pl.col("name").replace_strict(_MONTHS, default=None, return_dtype=pl.Int64)
        month = pl.coalesce(month, named, 3 * quarter - 2, 6 * half - 5)
        padded = (part.cast(pl.String).str.zfill(n) for part, n in ((year, 4), (month, 2), (day.fill_null(1), 2)))
        date = pl.concat_str(padded, separator="-").str.to_date("%Y-%m-%d", strict=False)

    noon = pl.col("noon")
    hour = pl.when(noon.is_null()).then(hour).otherwise(hour % 12 + 12 * (noon == "p").cast(pl.Int64)).fill_null(0)
    minute, second = minute.fill_null(0), second.fill_null(0)
    fraction = pl.col("fraction").str.pad_end(3, "0").str.head(3).cast(pl.Int64, strict=False).fill_null(0)
    clock = pl.duration(hours=hour, minutes=minute, seconds=second, milliseconds=fraction, time_unit="ms")
    is_valid = (60 * hour + minute <= 24 * 60) & (minute < 60) & (second <= 60)

    digits = pl.col("offset").str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int64, strict=False)
    sign = 1 - 2 * pl.col("offset").str.contains("-", literal=True).cast(pl.Int64)
    return parts.select(
        wall=pl.when(is_valid).then(date.cast(pl.Datetime("ms")) + clock),
        offset=pl.duration(minutes=sign * (digits // 100 * 60 + digits % 100), time_unit="ms"),
    )
