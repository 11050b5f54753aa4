"""Messages between a worker and its owner, over the worker's standard input and output."""

import pickle
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

_GREETING = b"knotwise channel\n"
"""Whatever comes before it was printed while Python started, by a `sitecustomize` perhaps."""


class Channel:
    """A thread does the reading, since not every system can wait on a pipe with a time limit."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_hang_up: Callable[[], object]) -> None:
        self._outgoing = outgoing
        self._arrived: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        outgoing.write(_GREETING)  # Into the buffer, to leave with the first message.
        threading.Thread(target=self._listen, args=(incoming, on_hang_up), daemon=True).start()

    def send(self, message: object) -> None:
        # The outer pickle is only a frame, so that the listening thread imports nothing.
        frame = pickle.dumps(pickle.dumps(message))
        try:
            self._outgoing.write(frame)
            self._outgoing.flush()
        except ValueError:  # The listener has closed it.
            raise BrokenPipeError from None

    def receive(self, seconds: float | None = None) -> Any:
        """Raises `TimeoutError` if nothing comes in time, and `EOFError` if the other side has gone."""
        try:
            message = self._arrived.get(timeout=seconds)
        except queue.Empty:
            raise TimeoutError from None
        if message is None:
            raise EOFError
        return pickle.loads(message)

    def _listen(self, incoming: IO[bytes], on_hang_up: Callable[[], object]) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), incoming:
            for line in incoming:
                if line.endswith(_GREETING):
                    break
            while True:
                self._arrived.put(pickle.load(incoming))
        self._arrived.put(None)
        on_hang_up()
        with suppress(OSError):
            self._outgoing.close()
