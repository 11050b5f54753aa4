"""One sentence for each thing that is wrong with the settings: the key, where it was given, and the fix."""

import difflib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError

from knotwise.config.keys import SECTIONS, Key, catalogue
from knotwise.config.sources import Entry, variable_name


def fault_of(entry: Entry) -> str | None:
    """What is wrong with an entry that validation would miss, or report less well."""
    key = catalogue().get(entry.name)
    if key is None:
        return _unknown(entry)
    # pydantic would take `true` for the number 1.
    if any(isinstance(item, bool) for item in _items(entry.value)) and not key.takes("boolean"):
        return _refused(entry, key)
    return None


def explain(error: ValidationError, entries: Mapping[str, Entry]) -> Iterator[str]:
    """A sentence for each key, where pydantic has one for each branch of a union."""
    sentences: dict[str, str] = {}
    for detail in error.errors():
        name = ".".join(str(part) for part in detail["loc"][:2])
        entry = entries.get(name)
        if detail["type"] == "value_error":
            place = f" (in {entry.origin})" if entry else ""
            sentences[name] = f"{name or 'Settings'}{place}: {detail['msg'].removeprefix('Value error, ').rstrip('.')}"
            sentences[name] += "" if sentences[name].endswith("?") else "."
        elif entry:
            sentences.setdefault(name, _refused(entry, catalogue()[name]))
        else:
            sentences.setdefault(name, f"{name}: {detail['msg']}.")
    yield from sentences.values()


def as_toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def _refused(entry: Entry, key: Key) -> str:
    sentence = f"{entry.name} must be {key.accepts}, not {as_toml(entry.value)} (in {entry.origin})."
    choices = key.choices + (key.element.choices if key.element else [])
    for item in _items(entry.value):
        if isinstance(item, str) and item not in choices and (near := difflib.get_close_matches(item, choices, 1)):
            return f'{sentence} Did you mean "{near[0]}"?'
    return sentence


def _unknown(entry: Entry) -> str:
    name = entry.name
    if name in SECTIONS:
        example = next(key for key in catalogue() if key.startswith(f"{name}."))
        return f"{name} is a section, not a value (in {entry.origin}). Set one of its keys, such as {example}."
    parent = ".".join(name.split(".")[:2])
    for known in (parent, name.partition(".")[0]):
        if known in catalogue():
            return f"{known} must be {catalogue()[known].accepts}, not a table (in {entry.origin})."
    nearest = max(catalogue(), key=lambda known: _likeness(name, known))
    advice = f"Did you mean {variable_name(nearest) if 'environment variable' in entry.origin else nearest}?"
    if nearest == "preset" and "." in name:
        advice += " In a file it goes above the first [section]."
    return f"Unknown key {name} (in {entry.origin}). {advice}"


def _likeness(written: str, known: str) -> float:
    """Mostly of the last parts, so that a right key in the wrong section finds its home."""
    (section, _, key), (known_section, _, known_key) = written.rpartition("."), known.rpartition(".")
    whole = _ratio(written.replace("_", "."), known.replace("_", "."))
    return max(0.8 * _ratio(key, known_key) + 0.2 * _ratio(section, known_section), 0 if section else whole)


def _ratio(first: str, second: str) -> float:
    return difflib.SequenceMatcher(None, first, second).ratio()


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
