"""Start a worker's process. This imports no library, so that the command can call it before it loads its own.

A worker is a fresh interpreter: polars is not safe to fork, and `multiprocessing` would run a caller's script again.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

Process = subprocess.Popen[bytes]

_ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS",
     "VECLIB_MAXIMUM_THREADS"),
    "1",
)  # fmt: skip
# It finds modules where its owner does, and nothing that it prints can stray into the channel.
_PROGRAM = (
    "import os, sys; sys.path[:] = sys.argv[1:]; answers = os.dup(1); os.dup2(2, 1); "
    "from knotwise.batch.workers.serving import serve; serve(answers)"
)

_started_ahead: list[Process] = []


def launch() -> Process:
    return _started_ahead.pop() if _started_ahead else _start()


@contextmanager
def head_start() -> Iterator[None]:
    """Have the first worker do its imports while this process does its own."""
    _started_ahead.append(_start())
    try:
        yield
    finally:
        while _started_ahead:
            with _started_ahead.pop() as unused:
                unused.kill()


def _start() -> Process:
    with _interrupts_blocked():
        return subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """A child inherits the block, so Ctrl-C is left to its owner from the first instant."""
    if sys.platform == "win32":
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
