"""Did the run go well?"""

from typing import NamedTuple

import polars as pl

from knotwise.schema import FAILURES
from knotwise.views.report.listing import label
from knotwise.views.tables import Tables

_MOST_CAUSES = 12


class Cause(NamedTuple):
    status: str
    series: int
    example: str
    message: str
    """The example's."""


class Health(NamedTuple):
    statuses: dict[str, int]
    """Those that occurred."""
    unconverged: int
    causes: list[Cause]
    unexplained: int
    """Series whose causes were too rare to list."""

    @property
    def total(self) -> int:
        return sum(self.statuses.values())

    @property
    def broken(self) -> int:
        return sum(self.statuses.get(status, 0) for status in FAILURES)

    @property
    def fitted(self) -> int:
        return self.statuses.get("ok", 0)


def assess_health(tables: Tables) -> Health:
    is_ok = pl.col("status") == "ok"
    causes = (
        tables.scan("series")
        .filter(~is_ok | ~pl.col("converged"))
        .select(
            status=pl.when(is_ok).then(pl.lit("unconverged")).otherwise("status"),
            example=label(tables),
            message=pl.col("message").fill_null(""),
        )
        # Messages that differ only in their figures have one cause. Notes on the reading follow it, after a semicolon.
        .group_by("status", cause=pl.col("message").str.replace_all(r"[-+]?\d[\d.,:e+-]*|;.*", ""))
        .agg(pl.len().alias("series"), pl.col("example", "message").first())
        .sort(pl.col("status").is_in(FAILURES), "series", "example", descending=[True, True, False])
        .select(Cause._fields)
        .collect(engine="streaming")
    )
    return Health(
        statuses={status: count for status, count in tables.run.manifest["statuses"].items() if count},
        unconverged=int(causes.filter(status="unconverged")["series"].sum()),
        causes=[Cause(*row) for row in causes.head(_MOST_CAUSES).rows()],
        unexplained=int(causes["series"].slice(_MOST_CAUSES).sum()),
    )
