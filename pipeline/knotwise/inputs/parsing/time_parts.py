"""Joining a time that is spread over several columns into one text."""

import re
from collections.abc import Sequence

import polars as pl

from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.calendars.axis import without_unwritable

_ROLES = {
    "date": r"date|datum|fecha",
    "ordinal": r"doy|day.?of.?year",
    "weekday": r"week.?day|day.?of.?week",
    "quarter": r"quart|qtr|trim|kvartal|^q$",
    "half": r"half|semest|halb",
    "week": r"week|woche|semaine|semana|^(wk|kw|w)$",
    "month": r"month|monat|mois|^(mon|mo|mm|mes|mês|mese)$",
    "year": r"year|jahr|ann[ée]e|^(yr|yyyy|y|fy|año|ano|anno)$",
    "day": r"day|^(dd|d|tag|jour|dia|día)$",
    "hour": r"hour|time|stunde|heure|hora|^(hr|hh|h)$",
    "minute": r"^min",
    "second": r"^sec",
}
_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_LETTERS = {"quarter": "Q", "half": "H", "week": "W"}
_DATE_PARTS = [{"date"}, {"year", "month", "day"}, {"year", "ordinal"}, {"year", "week", "weekday"}]
_DATE_PARTS += [{"year", period} for period in ("month", *_LETTERS)]


def roles_of(names: Sequence[str]) -> list[str]:
    """What each column holds, by its name; failing that, by its place in year, month, day, hour, minute, second."""
    roles = [next((role for role, mark in _ROLES.items() if re.search(mark, name.lower())), "") for name in names]
    if len(roles) == 2 and roles[1] == "hour":
        roles[0] = "date"
    elif "year" in roles:
        roles = ["day" if role == "date" else role for role in roles]
    order = ("date", *_IN_ORDER[3:]) if "date" in roles else _IN_ORDER
    spare = (role for role in order if role not in roles)
    roles = [role or next(spare, "") for role in roles]
    if len(set(roles)) < len(roles) or set(roles) - set(_IN_ORDER[3:]) not in _DATE_PARTS:
        raise ConfigError(
            f"input.time lists {', '.join(names)}, which do not make one time. List a year with a month, quarter or "
            "week; a year, a month and a day; or a date and a time of day."
        )
    return roles


def check_unnamed_months(names: Sequence[str], texts: pl.Series) -> None:
    """A year's other part is taken for a month whatever its name, but only values above 4 rule out quarters."""
    if len(names) != 2 or sorted(roles := roles_of(names)) != ["month", "year"]:
        return
    name = names[roles.index("month")]
    periods = texts.str.extract(r"^\d+-(\d+)$").cast(pl.Int64, strict=False).drop_nulls()
    if not re.search(_ROLES["month"], name.lower()) and len(periods) and (periods <= 4).all():
        raise InputError(
            f'The column "{name}" (input.time) holds no number above 4, so it may count quarters, halves or months. '
            'Name it "quarter", "half" or "month".'
        )


def join_parts(columns: Sequence[pl.Series], roles: Sequence[str]) -> pl.Series:
    """Null where a part is missing."""
    frame = pl.DataFrame([_as_text(column, role) for column, role in zip(columns, roles, strict=True)])
    pieces = []
    for role in ("date", "year", "quarter", "half", "month", "week", "weekday", "day", "ordinal"):
        if role in roles:
            piece = pl.col(role).str.zfill(3) if role == "ordinal" else pl.col(role)
            if role == "month" and "day" in roles:
                piece = piece.str.replace(r"^[Mm](\d)", "${1}")
            pieces.append(piece.str.replace(r"^(\d+)$", _LETTERS[role] + "${1}") if role in _LETTERS else piece)
    text = pl.concat_str(pieces, separator="-")
    if "hour" in roles:
        rest = [pl.col(role).str.zfill(2) for role in ("minute", "second") if role in roles]
        hour = pl.col("hour").str.replace(r"^(\d{1,2})(\d\d)$", "${1}:${2}")
        clock = pl.concat_str(hour, *rest, separator=":").str.replace(r"^(\d+)$", "${1}:00")
        text = pl.concat_str(text, clock, separator=" ")
    return frame.select(text).to_series()


def _as_text(column: pl.Series, role: str) -> pl.Series:
    column = without_unwritable(column)
    if column.dtype == pl.Datetime:
        column = column.dt.date()
    texts = (column.fill_nan(None) if column.dtype.is_float() else column).cast(pl.String)
    return texts.str.strip_chars().str.strip_suffix(".0").replace("", None).alias(role)
