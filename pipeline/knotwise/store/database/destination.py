"""What a load asks of a database."""

from collections.abc import Iterator
from typing import Protocol

import pyarrow as pa

MARK = "Made by knotwise, which replaces its rows with each run."
"""In a table's comment. It goes when the table is dropped, so another table of that name is never taken for ours."""

Columns = dict[str, str]
"""Names and SQL types, in order."""


class Destination(Protocol):
    """One schema, within one transaction."""

    def prepare(self) -> None:
        """Keep other loads out, and make the schema if it is missing."""

    def comment(self, table: str) -> str | None:
        """None if the name is free. Empty for whatever has the name but is no table."""

    def columns(self, table: str) -> Columns: ...

    def columns_for(self, schema: pa.Schema) -> Columns:
        """As `columns` would give them."""

    def create(self, table: str, columns: Columns) -> None: ...

    def empty(self, table: str) -> None: ...

    def reshape(self, table: str, columns: Columns) -> None:
        """Empty the table and give it these columns. Any other column stays, as nulls, only while something uses it."""

    def append(self, table: str, batches: Iterator[pa.RecordBatch]) -> None: ...


def sql_type(kind: pa.DataType) -> str:
    """In standard SQL, as PostgreSQL's catalog spells it."""
    if pa.types.is_timestamp(kind):
        return f"timestamp with{'' if kind.tz else 'out'} time zone"
    names = {pa.bool_(): "boolean", pa.int64(): "bigint", pa.float64(): "double precision", pa.date32(): "date"}
    return (names | dict.fromkeys((pa.string(), pa.large_string(), pa.string_view()), "text"))[kind]
