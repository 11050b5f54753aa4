"""Two numbers that a worker shares with its owner: how often it has beaten, and which series it is on."""

import mmap
import os
import struct
import tempfile
from contextlib import suppress
from pathlib import Path

NO_SERIES = -1
"""Stands for work that belongs to no one series."""
_FORM = struct.Struct("qq")


class Heartbeat:
    """Mapped memory, so a beat costs no system call, and the last one can be read after the worker has died."""

    def __init__(self, path: str | None = None) -> None:
        """Without a path, make a new heartbeat; with one, join it."""
        if path is None:
            descriptor, path = tempfile.mkstemp(prefix="knotwise-heartbeat-")
            with os.fdopen(descriptor, "wb") as file:
                file.write(_FORM.pack(0, NO_SERIES))
        self.path = path
        with Path(path).open("r+b") as file:
            self._memory = mmap.mmap(file.fileno(), _FORM.size)
        self._beats = 0

    def beat(self, series: int) -> None:
        self._beats += 1
        _FORM.pack_into(self._memory, 0, self._beats, series)

    def read(self) -> tuple[int, int]:
        return _FORM.unpack_from(self._memory)

    def unlink(self) -> None:
        """Once both sides have joined, the file is not needed."""
        with suppress(OSError):
            Path(self.path).unlink()
