"""A worker process, watched from outside.

Compiled code cannot be interrupted, and a crash in it takes the process along. So each worker is a process of its
own, which notes in shared memory the series that it is on. Its owner can then kill it, and name the culprit.

A new worker imports this module first, so it leaves the heavy imports until they are needed.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext, suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING, Any

from joblib.externals.loky.backend import get_context

from knotwise.batch.heartbeat import NO_SERIES, Heartbeat
from knotwise.exceptions import KnotwiseError, RunError

if TYPE_CHECKING:
    from knotwise.batch.chunk import Outcome, Task
    from knotwise.batch.fitter import Fitter

COMPILING = "Compiling the model for this machine, which takes about a minute. Later runs reuse it."
ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS"),
    "1",
)  # fmt: skip
START_SECONDS = 3600.0
"""The time allowed for imports and compiling."""
HOUSEKEEPING_SECONDS = 300.0
"""The time allowed for a step that belongs to no series, such as writing a table."""
IDLE_SECONDS = 900.0
"""After this long without work a worker leaves, so that a cluster is not left with those of a dead run."""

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
        self._process = context.Process(target=_serve, args=arguments, env=ONE_THREAD, daemon=True)
        with _spawning:
            # A Dask worker is a daemon, and may start no process lest it leave an orphan. The lifeline sees to that.
            owner = multiprocessing.current_process()
            was_daemon, owner.daemon = owner.daemon, False
            try:
                self._process.start()
            finally:
                owner.daemon = was_daemon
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


def _cause_of_death(code: int | None) -> str:
    if code is None or code >= 0:
        return f"exited with status {code}"
    hint = ", perhaps for want of memory" if -code == signal.SIGKILL else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"


def _serve(connection: Connection, lifeline: Connection, heartbeat_path: str, pickled_fitter: bytes) -> None:
    """The worker's life: warm up, say so with None, then answer each task with an outcome or an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle.
    heartbeat = Heartbeat(heartbeat_path)
    heartbeat.unlink()
    threading.Thread(target=_die_with_owner, args=(lifeline,), daemon=True).start()
    try:
        _keep_arrow_from_importing_pandas()
        from knotwise.batch.chunk import process

        warm_up(pickle.loads(pickled_fitter), connection.send)
        connection.send(None)
        while connection.poll(IDLE_SECONDS):
            connection.send(process(connection.recv(), heartbeat.beat))
    except Exception as error:
        with suppress(OSError):
            connection.send(_explained(error))
            time.sleep(IDLE_SECONDS)  # A worker that left now might be taken for one that crashed.
    os._exit(0)


def warm_up(fitter: "Fitter", notify: Callable[[str], None]) -> None:
    """Load the kernels. If they must be compiled, one process does it while the machine's others wait."""
    turn: Any = nullcontext()
    if not fitter.is_compiled():
        from filelock import FileLock

        from knotwise.model.compiler import cache_folder

        notify(COMPILING)
        if (folder := cache_folder()) is not None:
            turn = FileLock(folder / "compiling.lock")
    with turn:
        fitter.warm_up()


def _explained(error: Exception) -> KnotwiseError:
    if isinstance(error, KnotwiseError):
        return error
    if isinstance(error, OSError):
        return RunError(f"A worker could not read or write its files: {error}. Check the space and the permissions.")
    return RunError(f"A worker failed unexpectedly:\n{traceback.format_exc()}")


def _die_with_owner(lifeline: Connection) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    os._exit(1)


def _keep_arrow_from_importing_pandas() -> None:
    """pyarrow looks for pandas once, on making its first array. Finding it costs a third of a second and 50 MB."""
    import pyarrow as pa

    class Refusal:
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, Refusal())  # type: ignore[arg-type]
    pa.array([0])
    del sys.meta_path[0]
