"""One of joblib's worker processes, in a loky executor of its own, so that losing it costs only its own task.

loky starts a fresh interpreter, and does not run the caller's script again as `multiprocessing` would. This module
imports none of the job's libraries, so that the command can start a worker before it loads them.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

from joblib.externals import loky
from joblib.externals.loky.backend.context import LokyContext

from knotwise.batch.workers import serving
from knotwise.batch.workers.heartbeat import Heartbeat

IDLE_SECONDS = 900.0
"""After this long without work a worker leaves, so that a cluster is not left with those of a dead run."""
_ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS"),
    "1",
)  # fmt: skip

_starting = threading.Lock()
_started_ahead: list["Lane"] = []


class _Context(LokyContext):  # type: ignore[misc]
    """Keeps the processes that it starts, which an executor does not show."""

    def __init__(self) -> None:
        self.processes: list[Any] = []

    def Process(self, *given: Any, **named: Any) -> Any:
        self.processes.append(LokyContext.Process(*given, **named))
        return self.processes[-1]


class Lane:
    def __init__(self) -> None:
        """Start the process, without waiting for it."""
        self.heartbeat = Heartbeat()
        self._ending = threading.Lock()
        self._notes, to_owner = multiprocessing.Pipe(duplex=False)
        from_owner, self._held_open = multiprocessing.Pipe(duplex=False)
        # It finds modules where its owner does, and not in the working folder.
        paths = {"PYTHONPATH": os.pathsep.join(str(path) or os.curdir for path in sys.path), "PYTHONSAFEPATH": "1"}
        with to_owner, from_owner, _starting, _allowed_children():
            self._executor: Any = loky.ProcessPoolExecutor(
                max_workers=1,
                timeout=IDLE_SECONDS,
                context=(context := _Context()),
                initializer=serving.begin,
                initargs=(to_owner, from_owner, self.heartbeat),
                env=_ONE_THREAD | paths,
            )
            with _interrupts_blocked():
                self._last: Future[Any] = self._executor.submit(serving.load)
        self._process = context.processes[0]
        # With the worker's ends open here too, loky would wait for ever on a message that its death cut short.
        self._executor._call_queue._reader.close()
        self._executor._result_queue._writer.close()

    def listen(self, notify: Callable[[str], None]) -> None:
        def relay() -> None:
            with suppress(EOFError, OSError), self._notes:
                while True:
                    notify(self._notes.recv())

        threading.Thread(target=relay, daemon=True).start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """If the worker has gone, the future holds the error."""
        with self._ending:
            try:
                if not self.is_alive():
                    raise loky.BrokenProcessPool
                self._last = self._executor.submit(serving.explaining, function, *arguments)
            except (RuntimeError, OSError):
                self._last = Future()
                self._last.set_exception(loky.BrokenProcessPool())
            return self._last

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def end(self) -> int | None:
        """Returns the exit status, which is minus the signal's number if a signal ended it."""
        with self._ending:
            if self.is_alive() and not self._last.done():
                with suppress(OSError):
                    os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._executor.shutdown()
            self._held_open.close()
            return self._process.exitcode  # type: ignore[no-any-return]


def new_lane() -> Lane:
    return _started_ahead.pop() if _started_ahead else Lane()


@contextmanager
def head_start() -> Iterator[None]:
    """Have the first worker do its imports while this process does its own."""
    with suppress(OSError):  # The pool will meet it again, and explain it.
        _started_ahead.append(Lane())
    try:
        yield
    finally:
        while _started_ahead:
            _started_ahead.pop().end()


@contextmanager
def _allowed_children() -> Iterator[None]:
    """Dask's and Celery's workers are daemons, which may start no process lest it be orphaned. Ours never is."""
    process = multiprocessing.current_process()
    was_daemon, process.daemon = process.daemon, False
    try:
        yield
    finally:
        process.daemon = was_daemon


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A child inherits the block, so Ctrl-C is left to its owner from the first instant."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it lifts the block. loky's own has been started by the executor.
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
