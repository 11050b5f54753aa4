"""Take a series' rows from an earlier run instead of fitting it again.

Every finished chunk leaves a receipt with a digest of each of its series. Receipts are filed under the run's recipe,
which covers the settings and the code. Resuming and incremental runs differ only in whose receipts they consult.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools
from knotwise.batch.folder import Folder
from knotwise.batch.parts import part_name, read_part
from knotwise.inputs.grouping import id_frame, range_of, series_of
from knotwise.inputs.panel import Panel, as_numbers


@dataclass(frozen=True)
class Shelf:
    """Where one run's chunks are kept."""

    tables: Folder
    state: Folder
    recipe: str

    @property
    def receipts(self) -> Folder:
        return self.state / "receipts" / self.recipe

    def folder_of(self, table: str) -> Folder:
        """A chunk's alerts are only candidates, so they are kept out of the published tables."""
        return self.state / "candidates" if table == "alerts" else self.tables / table

    def commit(self, number: int, receipt: bytes, tables: list[str]) -> None:
        """Make a chunk's files durable, and only then record that it is finished."""
        for table in tables:
            self.folder_of(table).sync(part_name(number))
        self.receipts.write(f"{number:05d}.arrow", receipt)

    def receipt(self, number: int) -> pa.Table:
        return pa.ipc.open_stream(self.receipts.read(f"{number:05d}.arrow")).read_all()


@dataclass(frozen=True)
class Donor:
    """A finished chunk of an earlier run."""

    shelf: Shelf
    number: int


def series_digests(panel: Panel, horizon: int) -> list[bytes]:
    """A digest of all that a fit sees of each series. Being of clean data, it ignores row order and file format."""
    count = len(panel)
    observed = np.column_stack([as_numbers(panel.times), panel.positions, panel.values])
    ahead = (panel.last_positions[:, None] + np.arange(1, horizon + 1)).ravel()
    future = as_numbers(panel.calendars.times_at(np.repeat(np.arange(count), horizon), ahead, "nearest"))
    facts = np.column_stack([future.reshape(count, horizon), panel.calendars.steps_per_year, panel.n_dropped])
    facts[np.isnan(facts)] = np.inf  # NaN has many bit patterns.
    texts = zip(panel.keys, panel.statuses, panel.messages, panel.calendars.frequency, strict=True)
    offsets = panel.offsets.tolist()
    digests = []
    for i, text in enumerate(texts):
        digest = hashlib.sha256(ascii(text).encode())
        digest.update(facts[i].data)
        digest.update(observed[offsets[i] : offsets[i + 1]].data)
        digests.append(digest.digest()[:16])
    return digests


def make_receipt(panel: Panel, digests: list[bytes], reusable: Bools, tables: list[str]) -> bytes:
    """The ids, then the digests; null for a series that should be tried again. `tables` are those with a file."""
    column = pa.array(digests, pa.binary(16), mask=~reusable)
    receipt = pa.table(
        [*panel.ids.columns, column], [*panel.ids.column_names, "digest"], None, {"tables": ",".join(tables)}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, receipt.schema) as writer:
        writer.write_table(receipt)
    return bytes(sink.getvalue())


def find_donors(shelves: list[Shelf], starts: pl.DataFrame) -> list[list[Donor]]:
    """For each new chunk, given by its first id, the finished chunks whose ids overlap its own."""
    found, ends = [], []
    for shelf in shelves:
        for name in shelf.receipts.files():
            try:
                donor = Donor(shelf, int(name.removesuffix(".arrow")))
                receipt = shelf.receipt(donor.number)
            except (OSError, ValueError, pa.ArrowException):
                continue  # Cut short by a crash, so its chunk counts as unfinished.
            found.append(donor)
            ends.append(id_frame(receipt, receipt.num_columns - 1)[[0, -1]])
    donors: list[list[Donor]] = [[] for _ in range(len(starts))]
    if found:
        for donor, (first, last) in zip(found, range_of(pl.concat(ends), starts).reshape(-1, 2), strict=True):
            for chunk in range(max(first, 0), last + 1):
                donors[chunk].append(donor)
    return donors


def take_from(donor: Donor, panel: Panel, digests: list[bytes], wanted: Bools) -> tuple[Bools, dict[str, pa.Table]]:
    """Which of the wanted series a donor holds unchanged, and their rows. Raises if its files are damaged or gone."""
    receipt = donor.shelf.receipt(donor.number)
    held = set(receipt.columns[-1].to_pylist())
    taken = wanted & np.array([digest in held for digest in digests])
    tables = {}
    for name in receipt.schema.metadata[b"tables"].decode().split(",") if taken.any() else ():
        table = read_part(donor.shelf.folder_of(name), part_name(donor.number))
        keep = np.append(taken, False)[series_of(table, panel.ids)]
        tables[name] = table if keep.all() else table.filter(keep)
    return taken, tables


def merge(pieces: list[pa.Table], ids: pa.Table, schema: pa.Schema) -> pa.Table:
    """Put rows from several origins in the order that one fresh fit would give them."""
    pieces = [piece if piece.schema == schema else piece.cast(schema) for piece in pieces if piece.num_rows]
    if len(pieces) < 2:
        return pieces[0] if pieces else schema.empty_table()
    table = pa.concat_tables(pieces)
    return table.take(np.argsort(series_of(table, ids), kind="stable"))
