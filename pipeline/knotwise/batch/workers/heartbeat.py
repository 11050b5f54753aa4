"""Two numbers that a worker shares with its owner: how often it has beaten, and which series it is on."""

import pickle
from multiprocessing.reduction import ForkingPickler
from multiprocessing.sharedctypes import RawArray

NO_SERIES = -1
"""Stands for work that belongs to no one series."""


class Heartbeat:
    """Shared memory, so a beat costs no system call, and the last one can be read after the worker has died.

    It can be sent to a process only as that starts. It leaves no file behind.
    """

    def __init__(self) -> None:
        self._memory = RawArray("q", [0, NO_SERIES])

    def __getstate__(self) -> bytes:
        """loky's own pickler does not know how to share memory."""
        return bytes(ForkingPickler.dumps(self._memory))

    def __setstate__(self, state: bytes) -> None:
        self._memory = pickle.loads(state)

    def beat(self, series: int) -> None:
        self._memory[1] = series
        self._memory[0] += 1

    def read(self) -> tuple[int, int]:
        return self._memory[0], self._memory[1]
