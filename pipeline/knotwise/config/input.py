"""The `[input]` section: where the data are and how to read them."""

from typing import Literal

from knotwise.config.section import Section


class InputSettings(Section):
    path: str | None = None
    """A file, folder, glob, hive-partitioned folder or object-store URL."""
    id: str | tuple[str, ...] = "series_id"
    """The column or columns that name a series; `[]` for a single series."""
    time: str | tuple[str, ...] = "time"
    """The time column, or its parts, such as `["year", "month", "day"]`."""
    value: str | tuple[str, ...] = "value"
    """The value column. With a list, each is a series, named in an added id column `metric`."""
    layout: Literal["long", "wide"] = "long"
    """`"wide"` is a row per series, with the times across the header."""
    frequency: str = "auto"
    """The time step, found for each series unless given."""
    duplicates: Literal["error", "sum", "mean", "last"] = "error"
    """What to do with two rows for one time; `"error"` makes that series `invalid`."""
    absent: Literal["missing", "zero"] = "missing"
    """What a period without a row means; `"zero"` suits sales and event counts."""
    strays: Literal["drop", "keep"] = "drop"
    """What to do with a date far from the rest of its series, such as 9999-12-31. A dropped one is named."""
