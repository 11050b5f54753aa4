"""One series' rows of a table, as columns.

A time column holds positions until the chunk is assembled. NaN stands for null, and so does a column that is left out.
"""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from knotwise.arrays import Floats

Rows = dict[str, NDArray[Any] | Sequence[Any]]


def with_bounds(name: str, interval: Floats) -> Rows:
    """`interval` is the median, the lower bound and the upper bound."""
    return {name: interval[0], f"{name}_lower": interval[1], f"{name}_upper": interval[2]}
