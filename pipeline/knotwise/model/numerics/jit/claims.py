"""Processes that share a cache divide the compiling among themselves, with a lock for each entry."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from knotwise.model.numerics.jit.files import writable_path

_PATIENCE_SECONDS = 120
"""After this long an entry's holder is taken to be suspended, and its lock is ignored."""

_ignored: set[str] = set()


@contextmanager
def claim(entry: str) -> Iterator[bool]:
    """Yields False if another process is at work on the entry. Where locks do not work, each process does it all."""
    lock, is_mine = _lock(entry), True
    try:
        if lock is not None:
            lock.acquire(blocking=False)
    except TimeoutError:
        is_mine = False
    except (OSError, NotImplementedError):
        pass
    try:
        yield is_mine
    finally:
        if lock is not None and lock.is_locked:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()


def wait_for(entry: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while is_taken(entry):
        time.sleep(0.02)
        if time.monotonic() > deadline:
            _ignored.add(entry)


def is_taken(entry: str) -> bool:
    with claim(entry) as is_mine:
        return not is_mine


def _lock(entry: str) -> Any:
    from filelock import FileLock

    with suppress(OSError):
        if entry not in _ignored and (path := writable_path(f"{entry}.lock")) is not None:
            return FileLock(path)
    return None
