"""The inside of a worker process. It is imported first there, so it leaves the heavy imports until they are needed."""

import gc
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

from knotwise.batch.heartbeat import NO_SERIES, Heartbeat
from knotwise.exceptions import KnotwiseError, RunError

if TYPE_CHECKING:
    from knotwise.batch.fitter import Fitter

COMPILING = "Compiling the model for this machine, which takes about a minute. Later runs reuse it."
IDLE_SECONDS = 900.0
"""After this long without work a worker leaves, so that a cluster is not left with those of a dead run."""
# A chunk's rows are many small objects with no cycles, which the collector would otherwise scan over and over.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def serve(connection: Connection, lifeline: Connection, heartbeat_path: str, pickled_fitter: bytes) -> None:
    """The worker's life: warm up, say so with None, then answer each task with an outcome or an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    heartbeat = Heartbeat(heartbeat_path)
    heartbeat.unlink()
    threading.Thread(target=_die_with_owner, args=(lifeline,), daemon=True).start()
    try:
        keep_arrow_from_importing_pandas()
        from knotwise.batch.chunk import process

        warm_up(pickle.loads(pickled_fitter), connection.send)
        _excuse_compiling(heartbeat)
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


def _excuse_compiling(heartbeat: Heartbeat) -> None:
    """Should a series need a kernel that warming up did not load, the wait is not held against it."""
    if "numba" not in sys.modules:
        return
    from numba.core import event

    interrupted: list[int] = []

    class Excuse(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            interrupted.append(heartbeat.read()[1])
            heartbeat.beat(NO_SERIES)

        def on_end(self, _: object) -> None:
            heartbeat.beat(interrupted.pop())

    event.register("numba:compiler_lock", Excuse())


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


def keep_arrow_from_importing_pandas() -> None:
    """pyarrow looks for pandas once, on making its first array. Finding it costs a third of a second and 50 MB."""
    import pyarrow as pa

    class Refusal:
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, Refusal())
    pa.array([0])
    del sys.meta_path[0]
