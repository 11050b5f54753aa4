"""One series' rows of a table, as columns.

A key names a column, or is a tuple of names whose value has a row for each: a few large arrays cost far less than many
small ones. The first key is a single name. A time column holds positions until the chunk is assembled. NaN stands for
null, and so does a column that is left out.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from numpy.typing import NDArray

Rows = dict[str | tuple[str, ...], NDArray[Any] | Sequence[Any]]


@cache
def bounded(name: str) -> tuple[str, str, str]:
    """The key for a median, a lower bound and an upper bound."""
    return name, f"{name}_lower", f"{name}_upper"
