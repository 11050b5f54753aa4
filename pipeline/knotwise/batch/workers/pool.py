"""One machine's workers, and what is done when one of them is lost."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import joblib

from knotwise.batch.chunk import Outcome, Task
from knotwise.batch.fitter import Fitter
from knotwise.batch.workers.heartbeat import NO_SERIES
from knotwise.batch.workers.notes import COMPILING, notifier
from knotwise.batch.workers.worker import Worker, WorkerLost
from knotwise.exceptions import RunError

DEATHS_TO_BLAME = 2
"""A worker may be killed from outside while on an innocent series, so that series gets a second try."""
LOSSES_TO_GIVE_UP = 3
"""How many workers a chunk may lose outside any series."""
MOST_COMPILERS = 4
"""Kernels wait for those that they call, so more processes would mostly be idle."""


class WorkerPool:
    """Lends a worker to each thread that brings a task."""

    def __init__(self, fitter: Fitter, notify: Callable[[str], None]) -> None:
        self._fitter = fitter
        self._notify = notify
        self._lock = threading.Lock()
        self._workers: list[Worker] = []
        self._idle: list[Worker] = []
        self._dismissed = False

    def grow_to(self, count: int) -> None:
        with self._lock:
            while len(self._workers) < count and not self._dismissed:
                self._idle.append(self._hire())

    def complete(self, task: Task) -> Outcome:
        """Do a task, trying it again without each series that hangs or kills its worker."""
        deaths: Counter[int] = Counter()
        while True:
            worker = self._borrow()
            try:
                outcome = worker.run(task)
            except WorkerLost as loss:
                with self._lock:
                    self._check_not_dismissed()
                    self._workers.remove(worker)
                task = _after_loss(task, loss, deaths)
                self._notify(f"A worker {loss}; trying its chunk again")
            else:
                with self._lock:
                    self._idle.append(worker)
                return outcome

    def precompile(self) -> None:
        """Wait until one worker has all its kernels, by when they are in the cache."""
        try:
            self._borrow().get_ready()
        except WorkerLost as loss:
            raise RunError(f"A worker {loss} while compiling. Try again, with fewer run.workers.") from None

    def dismiss(self) -> None:
        """End the workers, busy or not. They hold nothing that needs saving."""
        with self._lock:
            self._dismissed = True
            for worker in self._workers:
                worker.end()

    def _borrow(self) -> Worker:
        with self._lock:
            self._check_not_dismissed()
            while self._idle:
                if (worker := self._idle.pop(0)).is_alive():
                    return worker
                worker.end()
                self._workers.remove(worker)
            return self._hire()

    def _hire(self) -> Worker:
        try:
            self._workers.append(Worker(self._fitter, self._notify))
        except OSError as error:
            raise RunError(f"Cannot start a worker: {error}. Check the memory, and that /dev/shm exists.") from error
        return self._workers[-1]

    def _check_not_dismissed(self) -> None:
        if self._dismissed:
            raise RunError("The run was stopped.")


def _after_loss(task: Task, loss: WorkerLost, deaths: Counter[int]) -> Task:
    series = NO_SERIES if loss.series in task.culprits else loss.series
    deaths[series] += 1
    if series == NO_SERIES:
        if deaths[series] >= LOSSES_TO_GIVE_UP:
            raise RunError(f"Workers keep failing outside any one series: the last {loss}. Try fewer run.workers.")
        return task
    if loss.hung:
        limit = task.fitter.settings.run.series_timeout
        verdict = "timeout", f"not finished after {limit:g} s; raise run.series_timeout, or simplify the model"
    elif deaths[series] >= DEATHS_TO_BLAME:
        verdict = "failed", f"the worker {loss}, on each of {DEATHS_TO_BLAME} tries"
    else:
        return task
    if len(task.culprits) >= task.allowed_failures:
        raise RunError(
            f"More series failed or timed out than run.max_failed_fraction allows. The last was {verdict[0]}: "
            f"{verdict[1]}."
        )
    return replace(task, culprits={**task.culprits, series: verdict})


class LocalBackend:
    def __init__(self, fitter: Fitter) -> None:
        self.workers: int = fitter.settings.run.workers or joblib.cpu_count()
        self._notify = notifier()
        self._pool = WorkerPool(fitter, self._hear)

    def prepare(self, chunks: int) -> None:
        """Start workers for at least this many chunks, so that they precompile while the input is read."""
        self._pool.grow_to(min(chunks, self.workers))

    def complete(self, tasks: Iterator[Task]) -> Iterator[Outcome]:
        """The outcomes as they come. The threads only wait: the fitting is in the workers' processes.

        `Parallel`'s own processes would not do: one that dies ends the whole call, and a timeout names no task.
        """
        fan_out = joblib.Parallel(self.workers, backend="threading", return_as="generator_unordered", batch_size=1)
        outcomes = fan_out(joblib.delayed(self._pool.complete)(task) for task in tasks)
        try:
            for outcome in outcomes:  # noqa: UP028
                yield outcome
        finally:
            with suppress(InterruptedError):  # Closing it instead would have joblib warn of the tasks left undone.
                outcomes.throw(InterruptedError)

    def precompile(self) -> None:
        self._pool.precompile()

    def close(self) -> None:
        self._pool.dismiss()

    def _hear(self, note: str) -> None:
        """However small the job, more workers share the compiling."""
        self._notify(note)
        if note == COMPILING:
            with suppress(RunError):
                self._pool.grow_to(min(self.workers, MOST_COMPILERS))
