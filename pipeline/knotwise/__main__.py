"""The `knotwise` program, and `python -m knotwise`."""

import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from knotwise.batch.workers.interpreter import economise
from knotwise.cli import main


def program() -> int:
    """`main`, with the liberties that it may take only in a process of its own."""
    status = main(around=_own_process)
    gc.freeze()  # Spares the interpreter a last search for garbage.
    return status


@contextmanager
def _own_process(command: str) -> Iterator[None]:
    with ExitStack() as stack:
        if command in ("run", "backtest"):
            from knotwise.batch.workers.lane import head_start

            stack.enter_context(head_start())
        economise()
        yield


if __name__ == "__main__":
    sys.exit(program())
