"""Numbers as people write them: 1.234,5 and $1,234.50 and (12) and n/a."""

from collections import Counter
from typing import NamedTuple

import polars as pl

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError

_MISSING = (
    r"(?i)^(?:|[.:*?_\-–—…/]+|: ?[a-z]+|x|n[/.]? ?[ad]\.?|[(<\[](?:na|[a-z])[)>\]]|nan|nat|null|none|nil|missing|\\N"
    r"|#(?:n/a|na|nv|div/0!|value!|ref!|num!|name\?|null!))$"
)
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|kr\.?|zł|Kč|Fr\.)"
_WHOLE = r"(?:\d+|[1-9]\d{0,2}(?:(?:G\d{3})+|(?:G\d{2})+G\d{3}|(?:[ ']\d{3})+))"
"""Digits, perhaps grouped by G in threes or in the Indian way, or by spaces or apostrophes."""
_SPELLINGS = {
    mark: rf"^[+-]?(?:{_WHOLE.replace('G', group)}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?$"
    for mark, group in ((".", ","), (",", "[.]"))
}
_ALWAYS_A_POINT = r"^-?\d\.\d+[eE][+-]?\d+$"


class Numbers(NamedTuple):
    values: pl.Series
    is_unreadable: pl.Series


def _bare(texts: pl.Series) -> pl.Series:
    """Without currency and percent signs, and with a plain minus in front."""
    return (
        texts.str.normalize("NFKC")
        .str.replace_many({"−": "-", "–": "-", "’": "'"})
        .str.replace(rf"^([-+(]?)\s*{_CURRENCY}\s*", "${1}")
        .str.replace(rf"\s*(?:{_CURRENCY}|%)\s*([-)]?)$", "${1}")
        .str.replace(r"^\(\s*([\d.,][^()]*?)\s*\)$", "-${1}")
        .str.replace(r"^([\d.,][\d., ']*)-$", "-${1}")
        .str.replace(r"^([+-])\s+", "${1}")
    )


class DecimalSurvey:
    """Gathers what a column's texts say about its decimal mark."""

    def __init__(self) -> None:
        self._votes: Counter[str] = Counter()
        self._undecided: dict[str, str] = {}

    def add(self, texts: pl.Series) -> None:
        texts = texts.filter(texts.str.contains("[.,]") & ~texts.str.contains(_ALWAYS_A_POINT)).str.strip_chars()
        # Most columns are settled by plain decimals alone, which need no tidying.
        is_plain = texts.str.contains(r"^-?\d*\.(?:\d{1,2}|\d{4,})$")
        self._votes["."] += int(is_plain.sum())
        texts = _bare(texts.filter(~is_plain))
        point, comma = (texts.str.contains(_SPELLINGS[mark]) for mark in ".,")
        self._votes.update({".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())})
        for mark in ".,":
            if len(examples := texts.filter(point & comma & texts.str.contains(mark, literal=True))):
                self._undecided.setdefault(mark, examples[0])

    def settle(self, name: str, delimiter: str | None) -> tuple[str, str | None]:
        """The mark, and a note if it is anything but a plain point."""
        if self._votes[","] > self._votes["."]:
            return ",", "Numbers have a decimal comma (input.decimal)"
        if self._votes["."] or not self._undecided:
            return ".", None
        # Only the likes of 1,234 are left. Those who write decimal commas separate their fields with semicolons.
        example = self._undecided.get(",") or self._undecided["."]
        if list(self._undecided) == ["."] and delimiter != ";":
            return ".", None
        if list(self._undecided) == [","] and delimiter in (",", ";"):
            mark, reading = (".", example.replace(",", "")) if delimiter == "," else (",", example.replace(",", "."))
            return mark, f'"{example}" was read as {reading}, going by the delimiter (input.decimal)'
        raise InputError(
            f'In {name}, "{example}" could have a decimal mark or a thousands mark, and no other value shows which. '
            'Set input.decimal to "." or ",".'
        )


def read_numbers(column: pl.Series, decimal: str, settings: InputSettings) -> Numbers:
    """Missing and unreadable values are null."""
    tokens = [str(token).strip() for token in settings.missing_values]
    if column.dtype == pl.String:
        values, is_unreadable = _read_texts(column.str.strip_chars().fill_null(""), decimal, tokens, settings.replace)
    else:
        values, is_unreadable = column.cast(pl.Float64), pl.repeat(False, len(column), eager=True)
    if tokens:
        codes = pl.Series(tokens).cast(pl.Float64, strict=False).drop_nulls()
        # A code such as -99.99 is another number once it has been through single precision.
        codes = pl.concat([codes, codes.filter(codes != codes.round()).cast(pl.Float32).cast(pl.Float64)])
        values = values.set(values.is_in(codes.implode()).fill_null(False), None)
    return Numbers(values, is_unreadable)


def _read_texts(texts: pl.Series, decimal: str, tokens: list[str], replacements: tuple[str, ...]) -> Numbers:
    values = texts.cast(pl.Float64, strict=False)
    is_hard = values.is_null() | texts.is_in(tokens)
    if decimal == ",":
        is_hard |= texts.str.contains(".", literal=True) & ~texts.str.contains(_ALWAYS_A_POINT)
    hard = is_hard.arg_true()
    bare = _bare(texts.gather(hard))
    digits = bare.str.replace_all("[ '.]" if decimal == "," else "[ ',]", "").str.replace(",", ".", literal=True)
    is_missing = bare.str.contains(_MISSING) | texts.gather(hard).is_in(tokens)
    is_number = bare.str.contains(_SPELLINGS[decimal]) & ~is_missing
    values = values.scatter(hard, digits.cast(pl.Float64, strict=False).set(~is_number, None))
    is_unreadable = is_hard.scatter(hard, ~is_number & ~is_missing)
    for rule in replacements:
        text, _, number = rule.rpartition("=")
        is_named = texts == text.strip()
        values, is_unreadable = values.set(is_named, float(number)), is_unreadable & ~is_named
    return Numbers(values, is_unreadable)
