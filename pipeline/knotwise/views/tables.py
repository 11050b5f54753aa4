"""A run's tables, in the form that the views query."""

import polars as pl
import pyarrow as pa

from knotwise.schema import schema
from knotwise.store.run import Run


class Tables:
    """The ids become `id0`, `id1`, …, since polars would read a user's name such as `*` or `^a$` as a pattern.

    A run without ids gets an empty `id0`, and a table that was not written is empty, so that neither is a special case.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.settings = run.settings
        self.id_names: list[str] = list(run.manifest["ids"])
        self.ids = [f"id{index}" for index in range(max(len(self.id_names), 1))]
        self._series = self._renamed("series")
        self.time_type = self._series.collect_schema()["first_time"]

    def scan(self, table: str) -> pl.LazyFrame:
        if table == "series":
            return self._series
        if table in self.run.tables:
            return self._renamed(table)
        example = self._series.select(*self.ids, "first_time").clear().collect().to_arrow().schema
        ids = pa.schema([example.field(name) for name in self.ids])
        return pl.DataFrame(schema(table, ids, example.field("first_time").type, ()).empty_table()).lazy()

    def rows_of(self, table: str, series: pl.DataFrame) -> pl.LazyFrame:
        """The rows of some series, in the table's order, with the other columns of `series` added."""
        # The filter adds nothing to the join, but the Parquet reader can apply it before it decodes the other columns.
        wanted = [pl.col(name).is_in(series[name].unique().implode(), nulls_equal=True) for name in self.ids]
        return self.scan(table).filter(wanted).join(series.lazy(), on=self.ids, nulls_equal=True, maintain_order="left")

    def id_texts(self) -> list[pl.Expr]:
        return [pl.col(name).cast(pl.String).fill_null("") for name in self.ids]

    def _renamed(self, table: str) -> pl.LazyFrame:
        rows = self.run.scan(table).rename(dict(zip(self.id_names, self.ids, strict=False)))
        return rows if self.id_names else rows.with_columns(id0=pl.lit(""))
