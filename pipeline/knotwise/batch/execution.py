"""The stages that a run, a backtest and a fit in memory share: read the input, then get every chunk done."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir
from typing import Protocol

import pyarrow as pa

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.external_sort import ExternalSort
from knotwise.batch.fitter import Fitter
from knotwise.batch.lengths import series_lengths
from knotwise.batch.periods.checking import check_units
from knotwise.batch.plan import QUICK_CHUNK, chunk_starts
from knotwise.batch.progress import progress, still_reading
from knotwise.batch.reuse import find_cached_chunks
from knotwise.batch.signals import stopping_on_sigterm
from knotwise.batch.survey import prepare, survey_panel
from knotwise.batch.tally import Tally
from knotwise.batch.workers.pool import LocalBackend
from knotwise.exceptions import ConfigError
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.source import Source, open_source
from knotwise.store.checkpoint import Checkpoint
from knotwise.store.manifest import Clock
from knotwise.store.output import Output
from knotwise.store.parts import part_name, write_part
from knotwise.tables.attributes import schemas_with_attributes

log = logging.getLogger("knotwise")


class Backend(Protocol):
    workers: int
    """Zero if this process does the work."""

    def prepare(self, chunks: int) -> None:
        """Get ready for at least this many chunks."""

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        """The tasks' outcomes, in any order. Tasks are drawn only a little ahead of the workers."""

    def close(self) -> None:
        """Stop the workers at once."""


@contextmanager
def executed(
    fitter: Fitter, output: Output, clock: Clock, inspect: Callable[[Source, ExternalSort], None] | None = None
) -> Iterator[tuple[Checkpoint, Tally]]:
    """Turn the input into a whole set of parts in a checkpoint, and hold the output while they are published.

    `inspect` sees the input before any of it is fitted.
    """
    with stopping_on_sigterm(), ExitStack() as claim:
        # The first worker precompiles while the input is opened, and a wrong input leaves no folder behind.
        with closing(open_backend(fitter, clock.run_id)) as backend:
            backend.prepare(1)
            with clock.phase("read"):
                with still_reading(lambda: "finding its columns, and how its times and numbers are spelled"):
                    source = open_source(fitter.settings.input)
                prepare(source, fitter.settings)
                claim.enter_context(output.claimed())
                sorter = read(source, backend, output.state.local if output.state.is_local else Path(gettempdir()))
            claim.callback(sorter.close)
            if inspect is not None:
                with clock.phase("checks"):
                    inspect(source, sorter)
            with closing(sorter), clock.phase("fit"):
                cache_key = fitter.cache_key(source.layout)
                earlier = output.earlier_checkpoints(cache_key, fitter.settings.run.incremental)
                checkpoint = output.begin(clock.run_id, cache_key)
                checkpoint, *earlier = (replace(each, drafts=fitter.drafts) for each in (checkpoint, *earlier))
                tally = fit_chunks(source, sorter, fitter, backend, clock.run_id, checkpoint, earlier)
        tally.check_usable()
        for name, schema in tally.schemas.items():
            if not tally.parts[name] and name not in ("alerts", *checkpoint.drafts):
                write_whole(name, schema.empty_table(), checkpoint, tally, clock.run_id)
        yield checkpoint, tally


def write_whole(name: str, table: pa.Table, checkpoint: Checkpoint, tally: Tally, run_id: str) -> None:
    """Write a table as a single part."""
    write_part(checkpoint.tables / name, part_name(0), table, run_id)
    (checkpoint.tables / name).sync(part_name(0))
    tally.parts[name] = {0: table.num_rows}


def read(source: Source, backend: Backend | None, spill_to: Path | None) -> ExternalSort:
    sorter = ExternalSort(len(source.layout.ids), spill_to)
    with still_reading(lambda: f"{sorter.rows:,} rows so far"):
        for batch in source.batches():
            if backend is not None:
                backend.prepare(1 + (sorter.rows + len(batch)) // QUICK_CHUNK[0])
            sorter.add(batch)
        sorter = survey_panel(source, sorter, spill_to)
    for note in source.notes:
        log.info(without_secrets(note))
    return sorter


def fit_chunks(
    source: Source,
    sorter: ExternalSort,
    fitter: Fitter,
    backend: Backend,
    run_id: str,
    checkpoint: Checkpoint | None,
    earlier: list[Checkpoint],
) -> Tally:
    """Without a checkpoint, the tables stay in the tally and any number of series may fail."""
    prepare(source, fitter.settings)
    ids, lengths = series_lengths(sorter, source.layout, fitter.settings.input)
    check_units(sorter, source.layout, ids, lengths, fitter.settings)
    starts = ids[chunk_starts(lengths, fitter.settings, backend.workers)]
    backend.prepare(len(starts))
    max_failed_fraction = fitter.settings.run.max_failed_fraction if checkpoint else 1
    schemas = schemas_with_attributes(fitter.schemas(source.layout.ids, source.layout.time_type), source.layout)
    tally = Tally(source, fitter.settings.model, schemas, len(ids), max_failed_fraction)
    log.info(f"Read {len(ids):,} series in {sorter.rows:,} rows; workers: {min(max(backend.workers, 1), len(starts))}")

    tasks = (
        Task(number, rows, source.layout, fitter, run_id, checkpoint, cached_chunks, tally.allowed_failures)
        for number, (rows, cached_chunks) in enumerate(
            zip(sorter.chunks(starts), find_cached_chunks(earlier, starts), strict=True)
        )
    )
    with progress(tally.total) as advance:
        for outcome in backend.complete(tasks):
            if checkpoint is not None:
                checkpoint.commit(outcome.number, outcome.commit_record, list(outcome.rows))
            tally.add(outcome)
            advance(outcome.statuses.total())
    return tally


def open_backend(fitter: Fitter, run_id: str) -> Backend:
    if fitter.settings.run.backend == "local":
        return LocalBackend(fitter)
    try:
        from knotwise.batch.workers.cluster import DaskBackend
    except ImportError as error:
        raise ConfigError(f'run.backend = "dask" needs the extra: pip install "knotwise[dask]" ({error})') from None
    return DaskBackend(fitter, run_id)
