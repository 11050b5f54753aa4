"""Stop cleanly on SIGTERM, but never in the middle of publishing."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn

from knotwise.exceptions import RunError


class _Terminated(BaseException):
    """Like `KeyboardInterrupt`, it passes every `except Exception` on its way out."""


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


@contextmanager
def stopping_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into a `RunError`, unless the host program has a handler of its own."""
    try:
        with ExitStack() as stack:
            if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                stack.enter_context(_handled(signal.SIGTERM, _terminate))
            yield
    except _Terminated:
        raise RunError("Stopped by SIGTERM. The next run will resume from the finished chunks.") from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C and SIGTERM, so that the exit status cannot deny a run that was published."""
    with _handled(signal.SIGINT, signal.SIG_IGN), _handled(signal.SIGTERM, signal.SIG_IGN):
        yield


@contextmanager
def _handled(number: signal.Signals, handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(number) is None:
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)
