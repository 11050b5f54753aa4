"""`knotwise.fit`: the same numbers as a run, with nothing written."""

import gc
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from knotwise.batch.alerts.history import HISTORY
from knotwise.batch.alerts.review import review
from knotwise.batch.chunk import Outcome, Task, process
from knotwise.batch.execution import Backend, fit_chunks, read
from knotwise.batch.finishing.tables import finish
from knotwise.batch.fitter import Fitter
from knotwise.batch.plan import is_quick
from knotwise.batch.workers.compiling import precompile
from knotwise.batch.workers.notes import notifier
from knotwise.batch.workers.pool import LocalBackend
from knotwise.config.settings import Settings
from knotwise.exceptions import ConfigError
from knotwise.inputs.source import Source
from knotwise.store.manifest import Clock, make_manifest
from knotwise.store.ownership import SPANS_FILE
from knotwise.store.parts import with_run_id
from knotwise.store.run import Run
from knotwise.store.spans import spans_table

QUICK_ROWS_IN_PROCESS = 1_000_000
SLOW_ROWS_IN_PROCESS = 30_000
"""Up to this many rows, fitting takes less time than starting workers would save."""


def fit_source(source: Source, settings: Settings, fitter: type[Fitter] = Fitter) -> Run:
    """Every series gets its status, however many fail. `run.series_timeout` applies only where workers are used."""
    if settings.run.backend != "local":
        raise ConfigError("knotwise.fit works on this machine only. Remove run.backend, or call knotwise.run for Dask.")
    clock = Clock()
    with clock.phase("read"):
        sorter = read(source, None, None)
    small = sorter.rows <= (QUICK_ROWS_IN_PROCESS if is_quick(settings) else SLOW_ROWS_IN_PROCESS)
    in_process = small or len(sorter.series()[0]) == 1
    backend: Backend = _ThisProcess(fitter(settings)) if in_process else LocalBackend(fitter(settings))
    with closing(backend), clock.phase("fit"):
        tally = fit_chunks(source, sorter, fitter(settings), backend, clock.run_id, None, [])

    reviewed = review(tally, HISTORY.to_frame(), clock.run_id, settings)
    with clock.phase("finish"):
        finish(tally, None, reviewed, clock.run_id, settings)
    tables = {name: tally.held_table(name) for name in tally.held} | reviewed.tables
    tally.parts |= {name: {0: table.num_rows} for name, table in reviewed.tables.items()}
    manifest = make_manifest(clock, settings, tally.contents() | reviewed.facts | {"files": {}})
    manifest["notes"] += reviewed.notes
    held = {name: with_run_id(table, clock.run_id) for name, table in tables.items()}
    return Run(manifest, held=held | {SPANS_FILE: spans_table(tally.layout.selecting)})


class _ThisProcess:
    workers = 0

    def __init__(self, fitter: Fitter) -> None:
        self._fitter = fitter

    def prepare(self, chunks: int) -> None:
        precompile(self._fitter, notifier())

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        for task in tasks:
            with (
                _libraries().limit(limits=1, user_api="blas"),
                _collector_paused(),
            ):  # On small matrices, threads only spin.
                outcome = process(task, lambda series: None)
            yield outcome

    def close(self) -> None:
        """There are no workers to stop."""


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A chunk's rows are many small objects with no cycles, which it would scan over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
