"""Finding the configured columns among a table's names, and the row of names among its titles."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from knotwise.config.input import InputSettings
from knotwise.exceptions import InputError
from knotwise.inputs.parsing.times import times_among

Row = Sequence[str]

SEARCHED_ROWS = 1000
_REMARK = re.compile(
    r"(?i)^(#\s|[*©_=`(]|--|(grand |sub)?totals?\b|sum\b|sources?\b|(foot)?notes?\b|quelle\b|end\b)|:(\s|$)"
    r"|^(\S+\s+){5}"
)


def is_remark(first_cell: str) -> bool:
    """Whether a row that starts like this reads as a note, a rule or a total."""
    return _REMARK.search(first_cell.strip()) is not None


def _folded(name: str) -> str:
    return re.sub(r"[\s_\ufeff-]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#")


def places_of(name: str, header: Row) -> list[int]:
    """Where a name is; failing that, where it is but for letter case, spaces, hyphens and underscores."""
    exact = [place for place, cell in enumerate(header) if cell == name]
    folded = _folded(name)
    return exact or [place for place, cell in enumerate(header) if folded and _folded(cell) == folded]


def is_id(name: str, settings: InputSettings) -> bool:
    return any(places_of(wanted, [name]) for wanted in settings.id_columns)


def place_of(name: str, key: str, header: Row, table: str) -> int:
    places = places_of(name, header)
    if len(places) > 1:
        raise InputError(f'{table} has {len(places)} columns named "{name}" (input.{key}). Rename all but one.')
    if places:
        return places[0]
    names = [cell for cell in header if cell]
    listing = ", ".join(f'"{cell[:120]}"' for cell in names[:30]) + (", …" if len(names) > 30 else "")
    advice = f"Set input.{key} to one of them" + (", or to [] for a single series." if key == "id" else ".")
    if near := difflib.get_close_matches(name, names, 1):
        advice += f' Did you mean "{near[0]}"?'
    if key != "id" and len(times_among(names, InputSettings())) > 2:
        advice += ' If the times run across the header, set input.layout = "wide".'
    if len(names) < len(header) - 1:
        advice += " Some columns have no name: a header spread over several rows must be joined into one."
    raise InputError(f'{table} has no column "{name}" (input.{key}). Its columns are {listing}. {advice}')


def find_header(rows: Sequence[Row], settings: InputSettings, known: Row = ()) -> int | None:
    """The first row that has every configured column but the `known` ones, which the file's path supplies."""
    needs_id = "id" in settings.model_fields_set or settings.layout == "wide"
    wanted = list(settings.id_columns if needs_id else ())
    if settings.layout == "long":
        wanted += [*settings.time_columns, *settings.value_columns]
    wanted = [name for name in wanted if not places_of(name, known)]
    found = [index for index, row in enumerate(rows) if any(row) and all(places_of(name, row) for name in wanted)]
    if settings.layout == "wide":
        # A title can hold a date too, so the header is the row that is mostly times.
        counts = {index: len(times_among(rows[index], settings)) for index in found[:20]}
        found = [index for index, count in counts.items() if 2 * count > max(counts.values())]
        if not wanted:  # No name marks the header, so a row of values could pass for it: only the first may.
            found = [index for index in found[:1] if 2 * counts[index] > sum(map(bool, rows[index]))]
    # A comment above the header may list the columns too.
    plain = [index for index in found[:2] if not rows[index][0].startswith("#")]
    return next(iter(plain or found), None)


def likeliest_header(rows: Sequence[Row], settings: InputSettings) -> int:
    """For a message on what is missing: the row with most of the names, else the first of the usual width."""
    wanted = (*settings.id_columns, *settings.time_columns, *settings.value_columns)
    scores = [sum(bool(places_of(name, row)) for name in wanted) for row in rows]
    if max(scores):
        return scores.index(max(scores))
    width = usual_width(rows)
    is_full = (len(row) >= width and sum(map(bool, row)) >= min(2, width) and row[0][:1] != "#" for row in rows)
    return next((index for index, full in enumerate(is_full) if full), 0)


def usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row) for row in rows if any(row) and not row[0].startswith("#"))
    return widths.most_common(1)[0][0] if widths else 1
