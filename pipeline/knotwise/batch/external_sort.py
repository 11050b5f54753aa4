"""Gather each series' rows, in whatever order they come, without holding the panel in memory.

This is an external merge sort. Each batch is sorted by id and set aside. A chunk is a range of ids, and so one slice
of every batch. Chunks therefore follow each other in id order, and the tables' row order does not depend on them.
"""

import io
import mmap
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Ints
from knotwise.inputs.grouping import id_frame, range_of, stretch_starts

MEMORY_BYTES = 32 << 20
"""How much is held before batches go to disk."""


class ExternalSort:
    """The input's rows, as batches of runs: stretches of one series, whose id is stored once."""

    def __init__(self, id_count: int, spill_to: Path | None) -> None:
        """Without `spill_to`, everything stays in memory."""
        self.rows = 0
        self._id_count = id_count
        self._spill_to = spill_to
        self._file: IO[bytes] | None = None
        self._held = 0
        self._batches: list[pa.Buffer | slice] = []
        self._counts: list[pl.DataFrame] = []

    def add(self, batch: pl.DataFrame) -> None:
        if batch.is_empty():
            return
        ids, rest = id_frame(batch, self._id_count), pl.DataFrame(batch.get_columns()[self._id_count :])
        runs = _runs(ids)
        if not _ascends(runs.drop("length")):
            groups = ids.with_row_index().group_by(ids.columns).agg("index").sort(ids.columns)
            runs = groups.select(*ids.columns, length=pl.col("index").list.len().cast(pl.Int64))
            rest = rest[groups["index"].explode()]
        self._keep(_pack(heads := _to_arrow(runs), _to_arrow(rest)))
        self.rows += len(batch)
        self._counts.append(pl.DataFrame(heads))  # Unlike `runs`, it does not keep all the batch's text alive.
        if sum(map(len, self._counts[1:])) > len(self._counts[0]):
            self._merge_counts()

    def series(self) -> tuple[pl.DataFrame, Ints]:
        """Every id in order, and its number of rows."""
        self._merge_counts()
        counts = self._counts[0]
        counts = counts.sort(counts.columns[:-1])
        return counts.drop("length"), counts["length"].to_numpy()

    def chunks(self, starts: pl.DataFrame) -> Iterator[bytes]:
        """The rows from each of the sorted ids `starts` up to the next, for `unpack_rows`."""
        cuts = []
        for batch in self._batches:
            runs = pl.DataFrame(self._open(batch)[0])
            run_cuts = np.searchsorted(range_of(runs.drop("length"), starts), np.arange(len(starts) + 1))
            cuts.append((run_cuts, np.append(0, runs["length"].to_numpy().cumsum())[run_cuts]))
        for chunk in range(len(starts)):
            pieces = []
            for batch, (run_cuts, row_cuts) in zip(self._batches, cuts, strict=True):
                if run_cuts[chunk] < run_cuts[chunk + 1]:
                    ids, rest = self._open(batch)
                    pieces.append((_copy(ids, *run_cuts[chunk : chunk + 2]), _copy(rest, *row_cuts[chunk : chunk + 2])))
            yield _pack(*map(pa.concat_tables, zip(*pieces, strict=True))).to_pybytes()

    def rows_of(self, ids: pl.DataFrame) -> pa.Buffer:
        """The rows of a few series, for `unpack_rows`."""
        pieces = []
        for batch in self._batches:
            heads, rest = self._open(batch)
            runs = pl.DataFrame(heads).with_row_index().with_columns(end=pl.col("length").cum_sum())
            runs = runs.join(ids, on=ids.columns, how="semi", nulls_equal=True, maintain_order="left")
            lengths, ends = runs["length"].to_numpy(), runs["end"].to_numpy()
            rows = np.arange(lengths.sum()) + np.repeat(ends - lengths.cumsum(), lengths)
            pieces.append((heads.take(runs["index"].to_numpy()), rest.take(rows)))
        return _pack(*map(pa.concat_tables, zip(*pieces, strict=True)))

    def close(self) -> None:
        self._batches.clear()
        if self._file is not None:
            self._file.close()

    def _keep(self, packed: pa.Buffer) -> None:
        self._held += packed.size
        if self._spill_to is None or self._held <= MEMORY_BYTES:
            self._batches.append(packed)
            return
        if self._file is None:
            # It has no name, so not even a kill leaves it behind.
            self._file = tempfile.TemporaryFile(dir=self._spill_to)  # noqa: SIM115
        start = self._file.seek(0, io.SEEK_END)
        self._file.write(packed)
        self._file.flush()
        self._batches.append(slice(start, start + packed.size))

    def _open(self, batch: pa.Buffer | slice) -> tuple[pa.Table, pa.Table]:
        if not isinstance(batch, slice):
            return _unpack(batch)
        assert self._file is not None
        # Mapped afresh each time, so that the pages read do not pile up in this process.
        return _unpack(pa.py_buffer(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))[batch])

    def _merge_counts(self) -> None:
        counts = pl.concat(self._counts)
        self._counts = [pl.DataFrame(_to_arrow(counts.group_by(counts.columns[:-1]).agg(pl.col("length").sum())))]


def unpack_rows(packed: bytes | pa.Buffer, id_names: list[str]) -> pl.DataFrame:
    """A chunk's rows as the source gave them. Each series' rows keep the order that they had in the input."""
    runs, rest = map(pl.DataFrame, _unpack(packed))
    owners = np.repeat(np.arange(len(runs), dtype=np.uint32), runs["length"].to_numpy())
    ids = [runs.to_series(i).gather(owners).alias(name) for i, name in enumerate(id_names)]
    return pl.DataFrame([*ids, *rest.get_columns()])


def _runs(ids: pl.DataFrame) -> pl.DataFrame:
    starts = stretch_starts(ids)
    return ids[starts].with_columns(length=np.diff(starts, append=len(ids)))


def _ascends(ids: pl.DataFrame) -> bool:
    return ids.to_series().is_sorted() and (ids.width == 1 or ids.equals(ids.sort(ids.columns)))


def _to_arrow(frame: pl.DataFrame) -> pa.Table:
    # A slice of the newer string views would carry all the batch's text with it.
    return frame.rechunk().to_arrow(compat_level=pl.CompatLevel.oldest())


def _copy(table: pa.Table, start: int, stop: int) -> pa.Table:
    piece = table.slice(start, stop - start)
    return pa.Table.from_arrays([pa.concat_arrays(column.chunks) for column in piece.columns], schema=table.schema)


def _pack(*tables: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    for table in tables:
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table.combine_chunks())
    return sink.getvalue()


def _unpack(packed: bytes | pa.Buffer) -> tuple[pa.Table, pa.Table]:
    source = pa.BufferReader(packed)
    return pa.ipc.open_stream(source).read_all(), pa.ipc.open_stream(source).read_all()
