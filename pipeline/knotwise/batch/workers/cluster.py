"""The Dask back end. A Dask task borrows a worker from its machine's crew, just as a local thread does.

So a series that hangs or crashes never takes down a Dask worker, which others may be sharing.
"""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import distributed
import joblib

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.crew import Crew, notifier
from knotwise.exceptions import KnotwiseError, RunError
from knotwise.inputs.locations import without_secrets

CONNECT_SECONDS = 30
DESERTED_SECONDS = 600
"""How long to wait on a cluster that has no workers."""

_crews: dict[str, Crew] = {}
"""In a Dask worker's process: the crew of each run."""
_crews_lock = threading.Lock()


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
        self.workers: int = settings.workers or max(self._threads(), 1)

    def prepare(self, chunks: int) -> None:
        """Nothing to do: where a chunk will run is not known until it does."""

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        """The outcomes as they come. Dask itself runs a lost machine's tasks again elsewhere."""
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        while True:
            with _cluster_errors():
                room = 2 * self._threads_once_staffed() + 1 - len(self._pending)
            for task in islice(tasks, max(room, 0)):
                assert task.shelf is not None
                key, staged = f"knotwise-{self._run_id}-{task.number}", task.staged(task.shelf.state / "input")
                with _cluster_errors():
                    self._pending.add(future := self._client.submit(_complete, staged, key=key, priority=-task.number))
                    future.add_done_callback(finished.put)
            if not self._pending:
                return
            with suppress(queue.Empty):
                if (outcome := self._collect(finished.get(timeout=5), finished)) is not None:
                    yield outcome

    def close(self) -> None:
        with suppress(Exception):
            self._client.cancel(list(self._pending))
            self._client.run(_dismiss, self._run_id, on_error="ignore", callback_timeout=5)
        self._client.close()
        if self._cluster is not None:
            self._cluster.close()

    def _collect(self, future: Any, finished: "queue.SimpleQueue[Any]") -> Outcome | None:
        with _cluster_errors():
            try:
                outcome: Outcome = future.result(timeout=CONNECT_SECONDS)
            except TimeoutError:  # The result was lost with its worker, and is being made again.
                future.add_done_callback(finished.put)
                return None
        self._pending.remove(future)
        future.release()
        return outcome

    def _threads(self) -> int:
        return sum(self._client.nthreads().values())

    def _threads_once_staffed(self) -> int:
        if not self._threads():
            self._notify(f"The Dask cluster has no workers; waiting up to {DESERTED_SECONDS} s for one")
            self._client.wait_for_workers(1, timeout=DESERTED_SECONDS)
        return self._threads()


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
    with _crews_lock:
        if task.run_id not in _crews:
            _crews[task.run_id] = Crew(task.fitter, lambda note: host.log_event(task.run_id, note))
        crew = _crews[task.run_id]
    return crew.complete(task)


def _dismiss(run_id: str) -> None:
    with _crews_lock:
        crew = _crews.pop(run_id, None)
    if crew is not None:
        crew.dismiss()
