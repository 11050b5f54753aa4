"""A text file's bytes, refused before a line without an end can fill the memory."""

import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import IO, Any

import pyarrow as pa

from knotwise.exceptions import InputError

Opener = Callable[[], AbstractContextManager[pa.NativeFile]]

LONGEST_LINE = 1 << 25
"""In bytes: room for a million columns."""


@contextmanager
def open_lines(name: str, open_stream: Opener) -> Iterator[IO[bytes]]:
    with open_stream() as stream, io.BufferedReader(_Bounded(name, stream), 1 << 16) as bounded:
        yield bounded


class _Bounded(io.RawIOBase):
    def __init__(self, name: str, stream: pa.NativeFile) -> None:
        self._name, self._stream, self._unended = name, stream, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._stream.read(len(buffer))
        end = block.rfind(b"\n")
        end = max(end, block.rfind(b"\r", end + 1))
        self._unended = self._unended + len(block) if end < 0 else len(block) - end - 1
        if self._unended > LONGEST_LINE:
            raise InputError(
                f"{self._name} has a line of more than {LONGEST_LINE >> 20} MB, so it is not delimited text. "
                "Save it as Parquet, or with a line for each row."
            )
        buffer[: len(block)] = block
        return len(block)
