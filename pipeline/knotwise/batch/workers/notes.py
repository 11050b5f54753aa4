"""What workers have to say, and how it reaches the log."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

COMPILING = "Compiling the model for this machine, which takes about a minute. Later runs reuse it."
KERNEL_COMPILED = "A kernel has been compiled."
PROGRESS_SECONDS = 5.0

log = logging.getLogger("knotwise")


def notifier() -> Callable[[str], None]:
    """Logs each note once, and every few seconds how many kernels have been compiled."""
    said: set[str] = set()
    kernels, logged, lock = 0, time.monotonic(), threading.Lock()

    def notify(note: str) -> None:
        nonlocal kernels, logged
        with lock:
            if note == KERNEL_COMPILED:
                kernels += 1
                if time.monotonic() - logged >= PROGRESS_SECONDS:
                    logged = time.monotonic()
                    log.info(f"Kernels compiled so far: {kernels}")
            elif note not in said:
                said.add(note)
                log.warning(note)

    return notify


class Relay(logging.Handler):
    """Turns the records of a logger into notes."""

    def __init__(self, notify: Callable[[str], None], note: str | None = None) -> None:
        super().__init__()
        self._notify, self._note = notify, note

    def emit(self, record: logging.LogRecord) -> None:
        self._notify(self._note or record.getMessage())


@contextmanager
def counting_kernels(notify: Callable[[str], None]) -> Iterator[None]:
    kernels, relay = logging.getLogger("knotwise.kernels"), Relay(notify, KERNEL_COMPILED)
    before = kernels.level, kernels.propagate
    kernels.addHandler(relay)
    kernels.setLevel(logging.DEBUG)
    kernels.propagate = False
    try:
        yield
    finally:
        kernels.removeHandler(relay)
        kernels.setLevel(before[0])
        kernels.propagate = before[1]
