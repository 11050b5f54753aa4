"""Turn settings as people write them into the one form that the sections validate."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from knotwise.config.keys import SECTIONS, Key

_OUTER_COMMA = r",(?![^\[]*\])"
"""One that is not inside a list within the list."""


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each value under its dotted name. Letter case, and `-` for `_`, make no difference to a name."""
    for written, value in nested.items():
        name = prefix + str(written).strip().lower().replace("-", "_")
        if isinstance(value, Mapping) and (value or name in SECTIONS):
            yield from flatten(value, f"{name}.")
        else:
            yield name, value


def from_text(text: str, key: Key) -> Any:
    """The value of a flag or an environment variable: TOML, whose quotes and brackets a shell may have eaten."""
    bare = text.strip()
    element = key.element
    if element and bare.startswith("[") and bare.endswith("]"):
        parsed = literal(bare)
        if isinstance(parsed, list) and (not element.takes_any_text or all(isinstance(item, str) for item in parsed)):
            return parsed
        return _elements(bare[1:-1], element)
    if key.takes_any_text and not key.takes("integer"):
        return literal(bare) if bare[:1] in ("'", '"') else text
    if element and "," in bare:
        return _elements(bare, element)
    return literal(bare)


def literal(text: str) -> Any:
    """The text as a TOML or JSON value; itself if it is neither."""
    with suppress(ValueError):
        return tomllib.loads(f"value = {text}")["value"]
    with suppress(ValueError):
        return json.loads(text)
    return text


def tidy(value: Any, key: Key) -> Any:
    """Match a choice in any letter case, take one element for a list of it, and unwrap paths and numpy values."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist"):
        is_time = getattr(value.dtype, "kind", "") == "M"
        value = (value.astype("datetime64[us]") if is_time else value).tolist()
    element = key.element
    if isinstance(value, list | tuple):
        return [tidy(item, element) for item in value] if element else value
    if isinstance(value, str):
        folded = value.strip().lower().replace("-", "_")
        for choice in key.choices:
            if folded == choice.lower().replace("-", "_"):
                return choice
    is_list_only = len(key.forms) == 1
    is_number = isinstance(value, int | float) and not key.takes("integer")
    if element and value is not None and (is_list_only or is_number):
        return [tidy(value, element)]
    return value


def _elements(text: str, element: Key) -> list[Any]:
    return [from_text(part.strip(), element) for part in re.split(_OUTER_COMMA, text) if part.strip()]
