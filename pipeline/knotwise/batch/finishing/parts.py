"""The chunks' tables, a part at a time, whether they are in files or in memory."""

import polars as pl
import pyarrow as pa

from knotwise.batch.alerts.columns import as_declared
from knotwise.batch.tally import Tally
from knotwise.schema import column_name
from knotwise.store.checkpoint import Checkpoint
from knotwise.store.parts import part_name, read_part, write_part


class Parts:
    """`read` gives what the chunks made. What is published of a draft is only what `write` is given."""

    def __init__(self, tally: Tally, checkpoint: Checkpoint | None, drafts: frozenset[str], run_id: str) -> None:
        self.numbers = sorted(tally.parts["series"])
        self.layout = tally.layout
        self._tally, self._checkpoint, self._run_id = tally, checkpoint, run_id
        self._rows, self._held = dict(tally.parts), dict(tally.held)
        for name in drafts:
            del tally.parts[name], tally.held[name]
        tally.parts = {"series": {}} | tally.parts

    def read(self, name: str, number: int, columns: list[str] | None = None) -> pa.Table:
        if self._checkpoint is not None and self._rows[name].get(number):
            return read_part(self._checkpoint.folder_of(name), part_name(number), columns)
        table = self._held[name].get(number, self._tally.schemas[name].empty_table())
        return table if columns is None else table.select(columns)

    def columns(self, name: str, number: int, *wanted: str) -> pl.DataFrame:
        """Under their declared names, with times on the line of `as_numbers`."""
        return as_declared(self.read(name, number, [self.name_of(each) for each in wanted]), wanted)

    def name_of(self, column: str) -> str:
        """A declared column's name beside this panel's ids."""
        return column_name(column, self.layout.ids.names)

    def write(self, name: str, number: int, table: pa.Table) -> None:
        """A part without rows is kept only while the table has no other, to hold its schema."""
        parts = self._tally.parts.setdefault(name, {})
        if parts and not table.num_rows:
            return
        for empty in [each for each, rows in parts.items() if not rows]:
            del parts[empty]
        parts[number] = table.num_rows
        if self._checkpoint is None:
            self._tally.held.setdefault(name, {})[number] = table
        else:
            write_part(self._checkpoint.tables / name, part_name(number), table, self._run_id)
            (self._checkpoint.tables / name).sync(part_name(number))


def with_columns(table: pa.Table, columns: dict[str, pa.Array]) -> pa.Table:
    """With these in place of the columns of the same names."""
    for name, column in columns.items():
        place = table.schema.get_field_index(name)
        table = table.set_column(place, table.schema.field(place), column.cast(table.schema.field(place).type))
    return table
