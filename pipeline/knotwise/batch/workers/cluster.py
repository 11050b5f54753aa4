"""The Dask back end. A Dask task borrows a worker from its machine's pool, just as a local thread does.

So a series that hangs or crashes never takes down a Dask worker, which others may be sharing.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import distributed
import joblib

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.notes import notifier
from knotwise.batch.workers.pool import WorkerPool
from knotwise.exceptions import KnotwiseError, RunError
from knotwise.inputs.filesystems import without_secrets

CONNECT_SECONDS = 30
DESERTED_SECONDS = 600
"""How long to wait on a cluster that has no workers."""

_pools: dict[str, WorkerPool] = {}
"""In a Dask worker's process: the pool of each run."""
_pools_lock = threading.Lock()


class DaskBackend:
    def __init__(self, fitter: Fitter, run_id: str) -> None:
        settings = fitter.settings.run
        self._run_id = run_id
        self._cluster: Any = None
        self._pending: set[Any] = set()
        self._notify = notifier()
        if settings.scheduler is None:
            self._cluster = distributed.LocalCluster(
                n_workers=settings.workers or joblib.cpu_count(),
                threads_per_worker=1,
                processes=False,
                memory_limit=0,
                host="127.0.0.1",
                protocol="tcp://",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
        try:
            self._client: Any = distributed.Client(
                self._cluster or settings.scheduler, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise RunError(
                without_secrets(f"Cannot reach the Dask scheduler: {error}. Start it, or correct run.scheduler.")
            ) from None
        self._client.subscribe_topic(run_id, lambda event: self._notify(event[1]))
        self.workers: int = max(self._threads(), 1)

    def prepare(self, chunks: int) -> None:
        """Nothing to do: where a chunk will run is not known until it does."""

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        """The outcomes as they come. Dask itself runs a lost machine's tasks again elsewhere.

        Tasks are sent even to a cluster without workers, since an adaptive one starts them only for tasks that wait.
        """
        while True:
            with _cluster_errors():
                room = 2 * self._threads() + 1 - len(self._pending)
            for task in islice(tasks, max(room, 0)):
                assert task.checkpoint is not None
                key, staged = f"knotwise-{self._run_id}-{task.number}", task.staged(task.checkpoint.state / "input")
                with _cluster_errors():
                    self._pending.add(self._client.submit(_complete, staged, key=key, priority=-task.number))
            if not self._pending:
                return
            with _cluster_errors():
                outcome = self._next_outcome()
                if outcome is None and not self._threads():
                    self._wait_for_a_worker()
            if outcome is not None:
                yield outcome

    def close(self) -> None:
        with suppress(Exception):
            self._client.cancel(list(self._pending))
            self._client.run(_dismiss, self._run_id, on_error="ignore", callback_timeout=5)
        self._client.close()
        if self._cluster is not None:
            self._cluster.close()

    def _next_outcome(self) -> Outcome | None:
        """None if there is none within a second or so.

        The futures are polled, because Dask also calls back for one whose result is lost and is being made again.
        """
        for _ in range(50):
            if (future := next((each for each in self._pending if each.done()), None)) is not None:
                break
            time.sleep(0.02)
        else:
            return None
        try:
            outcome: Outcome = future.result(timeout=CONNECT_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            return None  # It was lost on its way here.
        self._pending.remove(future)
        future.release()
        return outcome

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _wait_for_a_worker(self) -> None:
        self._notify(f"The Dask cluster has no workers; waiting up to {DESERTED_SECONDS} s for one")
        try:
            self._client.wait_for_workers(1, timeout=DESERTED_SECONDS)
        except TimeoutError:
            raise RunError(
                f"The Dask cluster has had no workers for {DESERTED_SECONDS} s. Start one with `dask worker`."
            ) from None


@contextmanager
def _cluster_errors() -> Iterator[None]:
    try:
        yield
    except KnotwiseError:
        raise
    except Exception as error:
        hint = "Check its logs, and that every worker has knotwise installed"
        raise RunError(without_secrets(f"The run failed on the Dask cluster: {error!r}. {hint}.")) from error


def _complete(task: Task) -> Outcome:
    host: Any = distributed.get_worker()
    with _pools_lock:
        if task.run_id not in _pools:
            _pools[task.run_id] = WorkerPool(task.fitter, lambda note: host.log_event(task.run_id, note))
        pool = _pools[task.run_id]
    return pool.complete(task)


def _dismiss(run_id: str) -> None:
    with _pools_lock:
        pool = _pools.pop(run_id, None)
    if pool is not None:
        pool.dismiss()
