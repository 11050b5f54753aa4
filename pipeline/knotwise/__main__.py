"""The `knotwise` program, and `python -m knotwise`."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from knotwise.batch.workers.interpreter import economise
from knotwise.batch.workers.launch import head_start
from knotwise.cli import main


def program() -> int:
    """`main`, with the liberties that it may take only in a process of its own."""
    status = main(around=_own_process)
    gc.freeze()  # Spares the interpreter a last search for garbage.
    return status


@contextmanager
def _own_process(command: str) -> Iterator[None]:
    with head_start() if command in ("run", "backtest") else nullcontext():
        economise()
        yield


if __name__ == "__main__":
    sys.exit(program())
