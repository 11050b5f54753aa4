"""The inside of a worker process. It is imported first there, so it leaves the heavy imports until they are needed."""

import atexit
import gc
import logging
import math
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any

from knotwise.batch.workers.heartbeat import NO_SERIES, Heartbeat
from knotwise.batch.workers.interpreter import economise
from knotwise.batch.workers.notes import COMPILING, Relay, counting_kernels
from knotwise.exceptions import KnotwiseError, RunError

if TYPE_CHECKING:
    from knotwise.batch.chunk import Outcome, Task
    from knotwise.batch.fitter import Fitter

_owner: Any
_heartbeat: Heartbeat
_for_life = ExitStack()


def begin(to_owner: Any, from_owner: Any, heartbeat: Heartbeat) -> None:
    from joblib.externals.loky import process_executor

    global _owner, _heartbeat
    _owner, _heartbeat = to_owner, heartbeat
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the owner's to handle.
    with suppress(OSError):
        os.dup2(2, 1)  # Standard output is for the summary.
    threading.Thread(target=_follow_owner, args=(from_owner,), daemon=True).start()
    logging.getLogger("knotwise").addHandler(Relay(_tell))
    # loky would take the memory that the libraries and a chunk need for a leak, and start another process.
    process_executor._MAX_MEMORY_LEAK_SIZE = math.inf


def load() -> None:
    economise()
    import knotwise.batch.chunk  # noqa: F401


def get_ready(fitter: "Fitter") -> None:
    if not fitter.is_compiled():
        _tell(COMPILING)
    _for_life.enter_context(counting_kernels(_tell))
    fitter.precompile()
    _excuse_compiling()
    gc.freeze()
    atexit.register(os._exit, 0)  # The last registered runs first: nothing here needs tidying.


def work(task: "Task") -> "Outcome":
    from knotwise.batch.chunk import process

    return process(task, _heartbeat.beat)


def explaining(function: Callable[..., Any], *arguments: Any) -> Any:
    """Only our own errors are sure to survive pickling."""
    try:
        return function(*arguments)
    except KnotwiseError:
        raise
    except OSError as error:
        advice = "Check the space, the permissions and the network"
        raise RunError(f"A worker could not read or write its files: {error}. {advice}.") from None
    except BaseException:
        raise RunError(f"A worker failed unexpectedly:\n{traceback.format_exc()}") from None


def _tell(note: str) -> None:
    with suppress(OSError):
        _owner.send(note)


def _follow_owner(from_owner: Any) -> None:
    """Nothing is ever sent on this pipe, so it stirs only when the owner has gone."""
    if sys.platform == "linux":
        import fcntl

        # SIGIO then ends the process, even while some other thread hangs with the interpreter's lock.
        fcntl.fcntl(from_owner, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(from_owner, fcntl.F_SETFL, os.O_ASYNC)
    with suppress(OSError):
        from_owner.poll(None)
    os._exit(1)


def _excuse_compiling() -> None:
    """Should a series need a kernel that precompiling did not load, the wait is not held against it."""
    if "numba" not in sys.modules:
        return
    from numba.core import event

    interrupted: list[int] = []

    class Excuse(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            interrupted.append(_heartbeat.read()[1])
            _heartbeat.beat(NO_SERIES)

        def on_end(self, _: object) -> None:
            _heartbeat.beat(interrupted.pop())

    event.register("numba:compiler_lock", Excuse())
