"""Take a series' rows from an earlier run instead of fitting it again.

Every finished chunk leaves a commit record with a digest of each of its series. These are filed under the run's cache
key, which covers the settings and the code. Resuming and incremental runs differ only in whose records they consult.
"""

import hashlib
from dataclasses import dataclass

import numpy as np
import polars as pl
import pyarrow as pa

from knotwise.arrays import Bools, Ints
from knotwise.inputs.grouping import id_frame, range_of, series_of
from knotwise.inputs.panel import Extras, Panel, as_numbers
from knotwise.store.checkpoint import Checkpoint
from knotwise.store.parts import part_name, read_part


@dataclass(frozen=True)
class CachedChunk:
    """A finished chunk of an earlier run."""

    checkpoint: Checkpoint
    number: int


def series_digests(panel: Panel, horizon: int, reaches: Ints | None = None) -> list[bytes]:
    """A digest of all that a fit sees of each series. Being of clean data, it ignores row order and file format."""
    count = len(panel)
    observed = np.column_stack([as_numbers(panel.times), panel.positions, panel.values])
    ahead = (panel.last_positions[:, None] + np.arange(1, horizon + 1)).ravel()
    future = as_numbers(panel.calendars.times_at(np.repeat(np.arange(count), horizon), ahead, "nearest"))
    facts = np.column_stack([future.reshape(count, horizon), panel.calendars.steps_per_year, panel.n_dropped])
    facts[np.isnan(facts)] = np.inf  # NaN has many bit patterns.
    texts = zip(panel.keys, panel.statuses, panel.messages, panel.calendars.frequency, strict=True)
    offsets = panel.offsets.tolist()
    digests, furthest = [], horizon if reaches is None else np.maximum(reaches, horizon)
    extras = panel.extras(furthest)
    for i, text in enumerate(texts):
        digest = hashlib.sha256(ascii(text).encode())
        digest.update(facts[i].data)
        digest.update(observed[offsets[i] : offsets[i + 1]].data)
        if panel.sources is not None:
            digest.update(_fingerprint(extras[i]))
        digests.append(digest.digest()[:16])
    return digests


def _fingerprint(extras: Extras) -> bytes:
    """Empty for a series that has none, so that an event or a country elsewhere in the panel does not touch it."""
    named = [
        ("weights", extras.weights),
        ("standard errors", extras.standard_errors),
        ("exposure", extras.exposure),
        ("workdays", extras.is_workday),
        ("total", None if np.isnan(extras.last_total) else np.array([extras.last_total])),
        *((f"holiday {name}", days) for name, days in extras.holidays),
        *((f"{kind} {name}", values) for name, kind, values in extras.covariates),
        *((note, np.empty(0)) for note in extras.notes),
    ]
    return b"".join(ascii((name, len(each))).encode() + each.tobytes() for name, each in named if each is not None)


def make_commit_record(panel: Panel, digests: list[bytes], reusable: Bools, tables: list[str]) -> bytes:
    """The ids, then the digests; null for a series that should be tried again. `tables` are those with a file."""
    column = pa.array(digests, pa.binary(16), mask=~reusable)
    commit_record = pa.table(
        [*panel.ids.columns, column], [*panel.ids.column_names, "digest"], None, {"tables": ",".join(tables)}
    )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, commit_record.schema) as writer:
        writer.write_table(commit_record)
    return bytes(sink.getvalue())


def find_cached_chunks(checkpoints: list[Checkpoint], starts: pl.DataFrame) -> list[list[CachedChunk]]:
    """For each new chunk, given by its first id, the finished chunks whose ids overlap its own."""
    found, ends = [], []
    for checkpoint in checkpoints:
        for name in checkpoint.commit_records.files():
            try:
                cached = CachedChunk(checkpoint, int(name.removesuffix(".arrow")))
                commit_record = checkpoint.commit_record(cached.number)
            except (OSError, ValueError, pa.ArrowException):
                continue  # Cut short by a crash, so its chunk counts as unfinished.
            found.append(cached)
            ends.append(id_frame(commit_record, commit_record.num_columns - 1)[[0, -1]])
    cached_chunks: list[list[CachedChunk]] = [[] for _ in range(len(starts))]
    if found:
        for cached, (first, last) in zip(found, range_of(pl.concat(ends), starts).reshape(-1, 2), strict=True):
            for chunk in range(max(first, 0), last + 1):
                cached_chunks[chunk].append(cached)
    return cached_chunks


def take_from(
    cached: CachedChunk, panel: Panel, digests: list[bytes], wanted: Bools
) -> tuple[Bools, dict[str, pa.Table]]:
    """Which of the wanted series a cached chunk holds unchanged, and their rows. Raises if its files are damaged."""
    commit_record = cached.checkpoint.commit_record(cached.number)
    held = set(commit_record.columns[-1].to_pylist())
    taken = wanted & np.array([digest in held for digest in digests])
    tables = {}
    for name in commit_record.schema.metadata[b"tables"].decode().split(",") if taken.any() else ():
        table = read_part(cached.checkpoint.folder_of(name), part_name(cached.number))
        keep = np.append(taken, False)[series_of(table, panel.ids)]
        tables[name] = table if keep.all() else table.filter(keep)
    return taken, tables


def merge(pieces: list[pa.Table], ids: pa.Table, schema: pa.Schema) -> pa.Table:
    """Put rows from several origins in the order that one fresh fit would give them."""
    # Without an earlier run's attributes, and under the names that its columns had before they gave way to those.
    pieces = [piece.select(range(len(schema))).rename_columns(schema.names) for piece in pieces if piece.num_rows]
    pieces = [piece if piece.schema == schema else piece.cast(schema) for piece in pieces]
    if len(pieces) < 2:
        return pieces[0] if pieces else schema.empty_table()
    table = pa.concat_tables(pieces)
    return table.take(np.argsort(series_of(table, ids), kind="stable"))
