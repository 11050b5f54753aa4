"""The inside of a worker process. It is imported first there, so it leaves the heavy imports until they are needed."""

import gc
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import TYPE_CHECKING, Any

from knotwise.batch.workers.channel import Channel
from knotwise.batch.workers.heartbeat import NO_SERIES, Heartbeat
from knotwise.batch.workers.interpreter import economise
from knotwise.exceptions import KnotwiseError, RunError

if TYPE_CHECKING:
    from knotwise.batch.chunk import Task
    from knotwise.batch.fitter import Fitter

COMPILING = "Compiling the model for this machine, which takes a minute or two. Later runs reuse it."
IDLE_SECONDS = 900.0
"""After this long without work a worker leaves, so that a cluster is not left with those of a dead run."""


def serve(answers: int) -> None:
    """Take a heartbeat and a fitter, precompile, send None, then answer each task with an outcome or an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle.
    channel = Channel(os.fdopen(os.dup(0), "rb"), os.fdopen(answers, "wb"), on_hang_up=lambda: os._exit(1))
    try:
        economise()
        from knotwise.batch.chunk import process

        heartbeat_path, fitter = channel.receive()
        heartbeat = Heartbeat(heartbeat_path)
        heartbeat.unlink()
        precompile(fitter, channel.send)
        _excuse_compiling(heartbeat)
        gc.freeze()
        channel.send(None)
        for task in _tasks(channel):
            channel.send(process(task, heartbeat.beat))
    except Exception as error:
        with suppress(OSError):
            channel.send(_explained(error))
            time.sleep(IDLE_SECONDS)  # A worker that left now might be taken for one that crashed.
    os._exit(0)


def _tasks(channel: Channel) -> Iterator["Task"]:
    with suppress(TimeoutError):
        while True:
            yield channel.receive(IDLE_SECONDS)


def precompile(fitter: "Fitter", notify: Callable[[str], None]) -> None:
    """Load the kernels. If they must be compiled, one process does it while the machine's others wait."""
    turn: Any = nullcontext()
    if not fitter.is_compiled():
        from filelock import FileLock

        from knotwise.model.numerics.cache_files import writable_folder

        notify(COMPILING)
        if (folder := writable_folder()) is not None:
            turn = FileLock(folder / "compiling.lock")
    with turn:
        fitter.precompile()


def _excuse_compiling(heartbeat: Heartbeat) -> None:
    """Should a series need a kernel that precompiling did not load, the wait is not held against it."""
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
