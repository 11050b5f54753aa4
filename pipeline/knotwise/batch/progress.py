"""A bar on a terminal; plain log lines anywhere else. Both follow the log level."""

import logging
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LINE_SECONDS = 15.0
"""The least time between log lines."""

log = logging.getLogger("knotwise")


@contextmanager
def still_reading(detail: Callable[[], str]) -> Iterator[None]:
    """Log a line now and then, whatever the reader is busy with."""
    finished = threading.Event()

    def report() -> None:
        while not finished.wait(LINE_SECONDS):
            log.info(f"Still reading the input: {detail()}")

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


@contextmanager
def progress(total: int) -> Iterator[Callable[[int], object]]:
    """Yields a function to call with each number of series that has been finished."""
    if log.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm
        from tqdm.contrib.logging import logging_redirect_tqdm

        size = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that reports no size.
        with (
            logging_redirect_tqdm([log] if log.handlers else []),
            tqdm(
                total=total, desc="Fitting", unit=" series", smoothing=0.1, ncols=size.columns, nrows=size.lines
            ) as bar,
        ):
            yield bar.update
        return

    done, logged = 0, time.monotonic()

    def advance(count: int) -> None:
        nonlocal done, logged
        done += count
        if done == total or time.monotonic() - logged >= LINE_SECONDS:
            logged = time.monotonic()
            log.info(f"Finished {done:,} of {total:,} series ({100 * done // total}%)")

    yield advance
