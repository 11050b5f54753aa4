"""What the model says of one series, as named arrays. It is all that `tables/` sees of the model."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

from numpy.typing import NDArray

from knotwise.arrays import Floats

Columns = dict[str | tuple[str, ...], NDArray[Any] | Sequence[Any]]
"""One series' part of a table.

A key names a column, or is a tuple of names whose value has a row for each: a few large arrays cost far less than many
small ones. The first key is a single name. A time column holds positions. NaN stands for null, and so does a column
that is left out.
"""


class Summary(NamedTuple):
    status: str
    notes: list[str]
    columns: dict[str, Columns]
    """By table."""
    paths: Floats | None = None
    """Where the series has a `reach`, joint paths of what will be observed, in the value's units: after counts,
    closures, bounds and running totals. Shape (max(reach, forecast.horizon), draws)."""


@cache
def bounded(name: str) -> tuple[str, str, str]:
    """The key for a median, a lower bound and an upper bound."""
    return name, f"{name}_lower", f"{name}_upper"
