"""Which columns name a series, which hold its values, and what else it takes to read them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.formats.header import place_of, places_of
from knotwise.inputs.guessing.sampling import Columns, Sampler, row_hashes
from knotwise.inputs.guessing.times import is_wide, says, time_columns
from knotwise.inputs.parsing.numbers import read_numbers
from knotwise.inputs.parsing.times import times_among

_ID = r"id|code|key|sku|no|nr|zip|fips|iso\d?|series|index"
_VALUE = r"(?i)(obs.?)?values?|y|wert|valeur|valor"
_BELOW = re.compile(r"<\s*(\d*\.?\d+)")
_LISTED_TEXTS = 10


class Guess(NamedTuple):
    keys: dict[str, Any]
    """For `[input]`."""
    unused: list[str]


def guess_input(settings: InputSettings) -> Guess:
    """Keys that are set already are taken as they are, and the others are guessed around them."""
    sampler, given = Sampler(settings), settings.model_fields_set
    head, keys = sampler.head(), dict(sampler.keys)
    header = list(head)

    def named(key: str, names: Sequence[str]) -> list[str]:
        return [header[place_of(name, key, header, sampler.name)] for name in names if key in given]

    ids, time = named("id", settings.id_columns), named("time", settings.time_columns)
    values = named("value", settings.value_columns)
    further = [*settings.regressors, *settings.attributes]
    further += filter(None, (settings.weight, settings.standard_error, settings.exposure, settings.country))
    further = [header[place] for name in further for place in places_of(name, header)]
    wide = settings.layout == "wide" if {"layout", "time", "value"} & given else is_wide(head, settings)
    if wide:
        values, keys["layout"] = [header[place] for place in times_among(header, settings)], "wide"
    elif not (
        time := time or time_columns({name: head[name] for name in header if name not in (*ids, *values)}, settings)
    ):
        raise _unclear("time", sampler)
    elif "time" not in given and sampler.table.is_text and times_among(time[:1], settings):
        raise InputError(
            f'{sampler.name} has no row that names its columns: the likeliest holds the time "{time[0]}". '
            "Add one, or join a header that is spread over several rows into one."
        )

    rows = sampler.at_some_times(time)
    if time and rows[time[0]].dtype == pl.String:  # Notes are no evidence.
        is_data = rows[time[0]].str.contains(r"\d")
        rows = {name: column.filter(is_data) for name, column in rows.items()}
    free = [name for name in rows if name not in (*ids, *time, *values, *further) and _is_simple(rows[name])]
    numeric = [name for name in free if _is_numeric(rows[name], settings)]
    values = values or [name for name in numeric if re.fullmatch(_VALUE, name)][-1:]
    measures = [name for name in numeric if name not in values and not says(name, _ID)]
    if not values and not measures:
        measures = numeric[-1:]
    if "id" not in given:
        labels = [name for name in free if name not in values and (wide or name not in measures)]
        ids = _ids(rows, time, labels, measures if values else measures[:-1])
    if not (values := values or [name for name in measures if name not in ids]):
        raise _unclear("value", sampler)
    if "value" not in given and not wide:
        values = [name for name in values if rows[name].n_unique() > 1] or values

    keys["id"] = _one_or_all(ids)
    if not wide:
        keys |= {"time": _one_or_all(time), "value": _one_or_all(values)}
    keys |= _for_duplicates(rows, [*ids, *time], values)
    keys |= _for_texts([rows[name] for name in values if rows[name].dtype == pl.String], settings)
    unused = [name for name in rows if name not in (*ids, *time, *values, *further)]
    return Guess({key: value for key, value in keys.items() if key not in given}, unused)


def _ids(rows: Columns, time: list[str], labels: list[str], numbers: list[str]) -> list[str]:
    """The fewest columns that tell the rows of one time apart. Whole numbers count only where labels are not enough."""

    def recurs(names: list[str]) -> bool:
        return not time or 2 * _distinct(rows, names) <= _height(rows)

    ids = [name for name in labels if name == "series_id" or recurs([name])]
    extra: list[str] = []
    for name in numbers * bool(time):
        if _distinct(rows, [*ids, *extra, *time]) == _height(rows):
            break
        extra += [name] * (_is_whole(rows[name]) and recurs([*ids, *extra, name]))
    if _distinct(rows, [*ids, *extra, *time]) >= 0.99 * _height(rows):
        ids += extra
    most = _distinct(rows, [*ids, *time])
    for name in sorted(ids, key=lambda name: (says(name, _ID), -list(rows).index(name))):
        if name != "series_id" and _distinct(rows, [*(other for other in ids if other != name), *time]) == most:
            ids.remove(name)
    return ids


def _for_duplicates(rows: Columns, key: list[str], values: list[str]) -> dict[str, Any]:
    """Many rows a time with differing values are transactions. Otherwise they are repeats."""
    count = _distinct(rows, key)
    if count == _height(rows):
        return {}
    return {"duplicates": "sum" if _distinct(rows, [*key, *values]) > 1.1 * count else "mean"}


def _for_texts(columns: list[pl.Series], settings: InputSettings) -> dict[str, Any]:
    """A value below a limit of detection is put at half the limit. Any other text is a missing value."""
    texts = pl.concat(columns).str.strip_chars().unique().sort() if columns else pl.Series(dtype=pl.String)
    odd = texts.filter(_is_unreadable(texts, settings)).to_list()
    halves = [f"{text}={float(limit[1]) / 2:g}" for text in odd if (limit := _BELOW.fullmatch(text))]
    others = [text for text in odd if not _BELOW.fullmatch(text)]
    keys: dict[str, Any] = {"replace": halves} if halves else {}
    if others:
        keys |= {"missing_values": others} if len(others) <= _LISTED_TEXTS else {"unreadable": "drop"}
    return keys


def _is_numeric(column: pl.Series, settings: InputSettings) -> bool:
    if column.dtype != pl.String:
        return column.dtype.is_numeric() and column.count() > 0
    if column.str.contains(r"^0\d+$").any():  # A code, such as 007.
        return False
    count = max(read_numbers(column, mark, settings).values.count() for mark in ".,")
    odd = _is_unreadable(column, settings) & ~column.str.contains(f"^{_BELOW.pattern}$").fill_null(False)
    return count > 4 * int(odd.sum())


def _is_unreadable(texts: pl.Series, settings: InputSettings) -> pl.Series:
    return read_numbers(texts, ".", settings).is_unreadable & read_numbers(texts, ",", settings).is_unreadable


def _is_whole(column: pl.Series) -> bool:
    return bool(column.cast(pl.String).str.contains(r"^\d+(\.0)?$").all())


def _is_simple(column: pl.Series) -> bool:
    return column.dtype.is_numeric() or column.dtype in (pl.String, pl.Boolean, pl.Date, pl.Binary)


def _distinct(rows: Columns, names: list[str]) -> int:
    return row_hashes(rows[name] for name in names).n_unique() if names else 1


def _height(rows: Columns) -> int:
    return len(next(iter(rows.values())))


def _one_or_all(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


def _unclear(key: str, sampler: Sampler) -> InputError:
    header = sampler.table.header
    listing = ", ".join(f'"{name[:120]}"' for name in header[:30] if name)
    advice = " Some have no name: a header spread over several rows must be joined into one." * (header.count("") > 1)
    return InputError(
        f"No column of {sampler.name} looks like the {key}. Its columns are {listing}.{advice} "
        f"Name the right one with --set input.{key}=COLUMN"
        + (", or the row of names with --set input.header_row=N." if sampler.table.is_text else ".")
    )
