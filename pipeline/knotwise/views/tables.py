"""A run's tables, in the form that the views query."""

import polars as pl
import pyarrow as pa

from knotwise.schema import RESERVED_BESIDE_ATTRIBUTES, TABLES, column_name, schema
from knotwise.store.run import Run
from knotwise.tables.attributes import WITH_ATTRIBUTES


class Tables:
    """The ids become `id0`, `id1`, …, since polars would read a user's name such as `*` or `^a$` as a pattern.

    A run without ids gets an empty `id0`, a table that was not written is empty, and a column that is newer than the
    run is null, so that none is a special case. Every column has its declared name.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self.settings = run.settings
        self.id_names: list[str] = list(run.manifest["ids"])
        self.ids = [f"id{index}" for index in range(max(len(self.id_names), 1))]
        example = self._renamed("series").select(*self.ids, "first_time").clear().collect()
        self.time_type, self._types = example.schema["first_time"], example.to_arrow().schema

    @property
    def wanders(self) -> bool:
        """Whether the phases summarise a level that wanders. If not, they are the stretches between the knots."""
        return self.settings.model.errors == "auto" and "phases" in self.run.tables

    def scan(self, table: str) -> pl.LazyFrame:
        ids = pa.schema([self._types.field(name) for name in self.ids])
        declared = pl.DataFrame(schema(table, ids, self._types.field("first_time").type, ()).empty_table())
        if table not in self.run.tables:
            return declared.lazy()
        rows = self._renamed(table)
        known = rows.collect_schema()
        return rows.with_columns(pl.lit(None, own.dtype).alias(own.name) for own in declared if own.name not in known)

    def rows_of(self, table: str | pl.LazyFrame, series: pl.DataFrame) -> pl.LazyFrame:
        """The rows of some series, in the table's order, with the other columns of `series` added."""
        # The filter adds nothing to the join, but the Parquet reader can apply it before it decodes the other columns.
        wanted = [pl.col(name).is_in(series[name].unique().implode(), nulls_equal=True) for name in self.ids]
        rows = self.scan(table) if isinstance(table, str) else table
        return rows.filter(wanted).join(series.lazy(), on=self.ids, nulls_equal=True, maintain_order="left")

    def id_texts(self) -> list[pl.Expr]:
        return [pl.col(name).cast(pl.String).fill_null("") for name in self.ids]

    def _renamed(self, table: str) -> pl.LazyFrame:
        rows = self.run.scan(table)
        if not TABLES[table].has_ids:
            return rows
        declared = [column.name for column in TABLES[table].columns]
        newer = set(declared) - RESERVED_BESIDE_ATTRIBUTES if table in WITH_ATTRIBUTES else set()
        kept = [name for name in self.settings.input.attributes if name.casefold() in newer]
        names = {name: f"{name}_attribute" for name in kept}
        names |= {column_name(name, [*self.id_names, *kept]): name for name in declared}
        rows = rows.rename(names | dict(zip(self.id_names, self.ids, strict=False)), strict=False)
        return rows if self.id_names else rows.with_columns(id0=pl.lit(""))
