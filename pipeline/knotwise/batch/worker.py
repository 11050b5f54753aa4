"""A worker process, watched from outside.

Compiled code cannot be interrupted, and a crash in it takes the process along. So each worker is a process of its
own, which notes in shared memory the series that it is on. Its owner can then kill it, and name the culprit.
"""

import multiprocessing
import multiprocessing.resource_tracker
import os
import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from joblib.externals.loky.backend import get_context, resource_tracker

from knotwise.batch.heartbeat import NO_SERIES, Heartbeat
from knotwise.batch.serving import serve
from knotwise.exceptions import KnotwiseError

if TYPE_CHECKING:
    from knotwise.batch.chunk import Outcome, Task
    from knotwise.batch.fitter import Fitter

ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS"),
    "1",
)  # fmt: skip
START_SECONDS = 3600.0
"""The time allowed for imports and compiling."""
HOUSEKEEPING_SECONDS = 300.0
"""The time allowed for a step that belongs to no series, such as writing a table."""

_spawning = threading.Lock()


class WorkerLost(Exception):
    def __init__(self, series: int, hung: bool, cause: str) -> None:
        super().__init__(cause)
        self.series = series
        """The place in the chunk of the series that it was on, or `NO_SERIES`."""
        self.hung = hung


class Worker:
    def __init__(self, fitter: "Fitter", notify: Callable[[str], None]) -> None:
        """Start the process, without waiting for it."""
        context = get_context("loky")
        self._notify = notify
        self._ready = False
        self._heartbeat = Heartbeat()
        self._connection, theirs = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        arguments = (theirs, lifeline, self._heartbeat.path, pickle.dumps(fitter))
        self._process = context.Process(target=serve, args=arguments, env=ONE_THREAD, daemon=True)
        _start(self._process)
        theirs.close()
        lifeline.close()

    def is_alive(self) -> bool:
        return bool(self._process.is_alive())

    def run(self, task: "Task") -> "Outcome":
        """Raises `WorkerLost` if the process dies or hangs, after which it is of no further use."""
        try:
            if not self._ready:
                while (note := self._receive(START_SECONDS, START_SECONDS)) is not None:
                    self._notify(note)
                self._ready = True
            self._connection.send(task)
            outcome: Outcome = self._receive(task.fitter.settings.run.series_timeout, HOUSEKEEPING_SECONDS)
        except (EOFError, OSError):
            self.kill()
            raise WorkerLost(self._heartbeat.read()[1], False, _cause_of_death(self._process.exitcode)) from None
        return outcome

    def kill(self) -> None:
        if self._process.is_alive():
            with suppress(OSError):
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.join()
        self._heartbeat.unlink()

    def _receive(self, series_limit: float, other_limit: float) -> Any:
        last_beat, silent = None, 0.0
        pause = min(series_limit / 4, 0.25)
        while not self._connection.poll(pause):
            beat, series = self._heartbeat.read()
            # Pauses are counted, not clocked, so that a suspended machine does not wake up to a timeout.
            last_beat, silent = beat, (silent + pause if beat == last_beat else 0.0)
            if silent >= (other_limit if series == NO_SERIES else series_limit):
                self.kill()
                raise WorkerLost(series, True, f"made no progress for {silent:.3g} s")
        message = self._connection.recv()
        if isinstance(message, KnotwiseError):
            raise message
        return message


def _start(process: Any) -> None:
    with _spawning, ExitStack() as undo:
        # A Dask worker is a daemon, and may start no process lest it leave an orphan. The lifeline sees to that.
        owner = multiprocessing.current_process()
        undo.callback(setattr, owner, "daemon", owner.daemon)
        owner.daemon = False
        if os.name == "posix":
            # The process inherits a block on Ctrl-C, which starting the trackers would lift.
            resource_tracker.ensure_running()
            multiprocessing.resource_tracker.ensure_running()
            previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, previous)
        process.start()


def _cause_of_death(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exited with status {code}"
    hint = ", perhaps for want of memory" if -code == signal.SIGKILL else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
