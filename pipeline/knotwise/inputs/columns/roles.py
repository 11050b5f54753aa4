"""What each further column is for, and its name among the canonical rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from knotwise.config.input import InputSettings
from knotwise.schema import RESERVED_BESIDE_ATTRIBUTES, column_name

_MARK = "\x1f"
"""Keeps these names apart from those of a user's id columns."""
WEIGHT, STANDARD_ERROR, EXPOSURE = MEASURES = f"{_MARK}weight", f"{_MARK}standard_error", f"{_MARK}exposure"
COUNTRY = f"{_MARK}country"
NOTE, REFUSAL = f"{_MARK}note", f"{_MARK}refusal"
"""Texts for a series' message that were settled before cleaning. A refusal makes it `invalid`."""


class Further(NamedTuple):
    key: str
    """The `[input]` key that names it."""
    name: str
    """As that key gives it."""

    @property
    def label(self) -> str:
        """Among the canonical rows."""
        return f"{_MARK}{self.key}" + (f" {self.name}" if self.key in ("regressors", "attributes") else "")

    @property
    def is_per_series(self) -> bool:
        return self.key in ("country", "attributes")


def further_columns(settings: InputSettings) -> list[Further]:
    """An attribute that is an id column is in the tables already."""
    singles = [Further(key, getattr(settings, key)) for key in ("weight", "standard_error", "exposure", "country")]
    return [
        *(column for column in singles if column.name is not None),
        *(Further("regressors", name) for name in settings.regressors),
        *(Further("attributes", name) for name in settings.attributes if name not in settings.id_columns),
    ]


class Regressor(NamedTuple):
    name: str
    label: str
    levels: tuple[str, ...] | None
    """Of a categorical one, whose rows hold places in this list."""


class Attribute(NamedTuple):
    name: str
    label: str
    field: pa.Field
    """As it is published."""


@dataclass(frozen=True)
class Columns:
    """The further columns of one input."""

    measures: tuple[str, ...] = ()
    """Those of `MEASURES` that it has."""
    regressors: tuple[Regressor, ...] = ()
    attributes: tuple[Attribute, ...] = ()
    grouped: tuple[Attribute, ...] = ()
    """The attributes that `input.totals` groups by. They are published as ids, and not as attributes."""

    @property
    def numeric(self) -> list[str]:
        """The labels of those that have a number at each time."""
        return [*self.measures, *(regressor.label for regressor in self.regressors)]

    @property
    def have_a_future(self) -> bool:
        return bool(self.regressors) or EXPOSURE in self.measures


def attribute_names(names: Sequence[str], ids: Sequence[str]) -> list[str]:
    """Appends `_attribute` to a name until it differs, in any letter case, from the columns that it stands beside."""
    declared = [column_name(name, ids) for name in RESERVED_BESIDE_ATTRIBUTES]
    chosen: list[str] = []
    for index, name in enumerate(names):
        taken = {other.casefold() for other in ("run_id", *ids, *declared, *chosen)}
        while name.casefold() in taken:
            name += "_attribute"
            taken |= {other.casefold() for other in names[index + 1 :]}
        chosen.append(name)
    return chosen
