"""Which columns hold the time."""

import re
from contextlib import suppress

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.guessing.sampling import Columns
from knotwise.inputs.parsing.time_forms import tidy
from knotwise.inputs.parsing.time_guessing import EPOCH_UNITS, as_numbers
from knotwise.inputs.parsing.time_parts import roles_of
from knotwise.inputs.parsing.times import spelling_of, times_among

_YEAR = r"year|yr|jahr|ann[ée]e|año|ano|anno"
_HOUR = r"hour|hr|stunde|heure|hora"
_PARTS = (
    _YEAR,
    r"month|mon|mo|monat|mois|m[eê]s|mese|quarter|qtr|quartal|trimestre|week|wk|woche|kw|semaine|semana|doy",
    r"day|tag|jour|d[ií]a",
    _HOUR,
    r"minute",
)
_TIME = rf"time|timestamp|datetime|date|datum|fecha|period|periode|step|epoch|ds|ts|t|{'|'.join(_PARTS)}"
_BOOKKEEPING = r"created|updated|modified|loaded|load|ingested|inserted|synced|extracted|etl"
_EXAMPLES = 500


def says(name: str, words: str) -> bool:
    """Whether a name such as `orderDate` or `order_date` has one of these words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name)
    return re.search(rf"(?i)\b({words})\b", spaced) is not None


def is_wide(head: Columns, settings: InputSettings) -> bool:
    """Whether most names are times. Plain numbers must be whole and in order, or they may be a row of values."""
    header = list(head)
    times = pl.Series([header[place] for place in times_among(header, settings)], dtype=pl.String)
    if len(times) < 3 or 2 * len(times) < len(header):
        return False
    if _kind("", times, settings) != "numbers":
        return True
    if time_columns({header[0]: head[header[0]]}, settings):
        return False  # A column for each of the shops 101, 102 and so on, beside a column of times.
    numbers = as_numbers(tidy(times))
    return numbers.dtype.is_integer() and (numbers.is_sorted() or numbers.is_sorted(descending=True))


def time_columns(columns: Columns, settings: InputSettings) -> list[str]:
    """A column of dates; failing that, a year and its parts; failing that, years or numbers named as times."""
    kinds = {name: _kind(name, column, settings) for name, column in columns.items()}

    def rank(name: str) -> tuple[bool, ...]:
        is_dated = kinds[name] == "dates"
        return not says(name, _BOOKKEEPING), name == "time", is_dated, says(name, _TIME), kinds[name] == "years"

    plausible = [
        name for name, kind in kinds.items() if kind in ("dates", "years") or (kind == "numbers" and says(name, _TIME))
    ]
    if not plausible:
        return []
    best = max(plausible, key=rank)
    if kinds[best] == "dates":
        clocks = [name for name in columns if name != best and re.fullmatch(rf"(?i)time|{_HOUR}", name)]
        has_clock = columns[best].dtype == pl.Datetime or columns[best].cast(pl.String).str.contains(":").any()
        return [best] if has_clock else [best, *clocks[:1]]
    return [best] if best == "time" else _parts(list(columns)) or [best]


def _parts(names: list[str]) -> list[str]:
    """The longest run of year, month, day and so on that makes one time."""
    parts: list[str] = []
    for words in _PARTS:
        found = [name for name in names if re.fullmatch(rf"(?i)({words})([ _]?(num|no|number|name))?", name)]
        if not found:
            break
        parts.append(min(found, key=lambda name: says(name, "quarter|qtr|quartal|trimestre")))
    for count in range(len(parts), 1, -1):
        with suppress(ConfigError):
            roles_of(parts[:count])
            return parts[:count]
    return []


def _kind(name: str, column: pl.Series, settings: InputSettings) -> str | None:
    if column.dtype in (pl.Date, pl.Datetime):
        return "dates"
    if not (column.dtype.is_numeric() or column.dtype == pl.String):
        return None
    rows = column.drop_nulls().cast(pl.String).str.strip_chars()
    rows = rows.filter(rows.str.contains(r"\d"))
    if 2 * len(rows) <= len(column):
        return None
    texts = rows.unique().sort()
    texts = texts.gather_every(1 + len(texts) // _EXAMPLES)
    try:
        spelling = spelling_of(texts, settings, "", name)
    except InputError:  # They are dates in either order, which is all that matters here.
        return "dates"
    if spelling is None:
        return None
    numbers = texts.cast(pl.Float64, strict=False).drop_nulls()
    if spelling.form == "number" or spelling.form in EPOCH_UNITS:
        is_year = numbers.is_between(1500, 2200) & (numbers == numbers.floor())
        return "years" if len(numbers) and is_year.all() else "numbers"
    return "dates" if len(times_among(texts.to_list(), settings)) >= 0.8 * len(texts) else None
