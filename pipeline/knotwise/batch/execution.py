"""The stages that a run, a backtest and a fit in memory share: read the input, then get every chunk done."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import gettempdir
from typing import Protocol

import pyarrow as pa

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.lengths import series_lengths
from knotwise.batch.manifest import Clock
from knotwise.batch.output import Output
from knotwise.batch.parts import part_name, write_part
from knotwise.batch.plan import QUICK_CHUNK, chunk_starts
from knotwise.batch.progress import progress
from knotwise.batch.reuse import Shelf, find_donors
from knotwise.batch.signals import stopping_on_sigterm
from knotwise.batch.spool import Spool
from knotwise.batch.tally import Tally
from knotwise.batch.workers.crew import LocalBackend
from knotwise.exceptions import ConfigError
from knotwise.inputs.filesystems import without_secrets
from knotwise.inputs.source import Source, open_source

log = logging.getLogger("knotwise")


class Backend(Protocol):
    workers: int

    def prepare(self, chunks: int) -> None:
        """Get ready for at least this many chunks."""

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        """The tasks' outcomes, in any order. Tasks are drawn only a little ahead of the workers."""

    def close(self) -> None:
        """Stop the workers at once."""


@contextmanager
def executed(fitter: Fitter, output: Output, clock: Clock) -> Iterator[tuple[Shelf, Tally]]:
    """Turn the configured input into a whole set of parts on a shelf, and hold the output while they are published."""
    with stopping_on_sigterm(), ExitStack() as claim:
        # The first worker warms up while the input is opened, and a wrong input leaves no folder behind.
        with closing(_backend(fitter, clock.run_id)) as backend:
            backend.prepare(1)
            with clock.phase("read"):
                source = open_source(fitter.settings.input)
                source.layout.check_times(fitter.settings.model)
                claim.enter_context(output.claimed())
                spool = read(source, backend, output.state.local if output.state.is_local else Path(gettempdir()))
            with closing(spool), clock.phase("fit"):
                recipe = fitter.recipe(source.layout)
                earlier = output.earlier_shelves(recipe, fitter.settings.run.incremental)
                shelf = output.begin(clock.run_id, recipe)
                tally = fit_chunks(source, spool, fitter, backend, clock.run_id, shelf, earlier)
        tally.check_usable()
        for name, schema in tally.schemas.items():
            if not tally.parts[name] and name != "alerts":
                write_whole(name, schema.empty_table(), shelf, tally, clock.run_id)
        yield shelf, tally


def write_whole(name: str, table: pa.Table, shelf: Shelf, tally: Tally, run_id: str) -> None:
    """Write a table as a single part."""
    write_part(shelf.tables / name, part_name(0), table, run_id)
    (shelf.tables / name).sync(part_name(0))
    tally.parts[name] = {0: table.num_rows}


def read(source: Source, backend: Backend | None, spill_to: Path | None) -> Spool:
    spool = Spool(len(source.layout.ids), spill_to)
    for batch in source.batches():
        if backend is not None:
            backend.prepare(1 + (spool.rows + len(batch)) // QUICK_CHUNK[0])
        spool.add(batch)
    for note in source.notes:
        log.info(without_secrets(note))
    return spool


def fit_chunks(
    source: Source,
    spool: Spool,
    fitter: Fitter,
    backend: Backend,
    run_id: str,
    shelf: Shelf | None,
    earlier: list[Shelf],
) -> Tally:
    """Without a shelf, the tables stay in the tally and any number of series may fail."""
    ids, lengths = series_lengths(spool, source.layout, fitter.settings.input)
    starts = ids[chunk_starts(lengths, fitter.settings, backend.workers)]
    backend.prepare(len(starts))
    max_failed_fraction = fitter.settings.run.max_failed_fraction if shelf else 1
    schemas = fitter.schemas(source.layout.ids, source.layout.time_type)
    tally = Tally(source, fitter.settings.model, schemas, len(ids), max_failed_fraction)
    log.info(f"Read {len(ids):,} series in {spool.rows:,} rows; workers: {min(backend.workers, len(starts))}")

    tasks = (
        Task(number, rows, source.layout, fitter, run_id, shelf, donors, tally.allowed_failures)
        for number, (rows, donors) in enumerate(zip(spool.chunks(starts), find_donors(earlier, starts), strict=True))
    )
    with progress(tally.total) as advance:
        for outcome in backend.complete(tasks):
            if shelf is not None:
                shelf.commit(outcome.number, outcome.receipt, list(outcome.rows))
            tally.add(outcome)
            advance(outcome.statuses.total())
    return tally


def _backend(fitter: Fitter, run_id: str) -> Backend:
    if fitter.settings.run.backend == "local":
        return LocalBackend(fitter)
    try:
        from knotwise.batch.workers.cluster import DaskBackend
    except ImportError as error:
        raise ConfigError(f'run.backend = "dask" needs the extra: pip install "knotwise[dask]" ({error})') from None
    return DaskBackend(fitter, run_id)
