"""An input file's bytes: in few requests if it is in an object store, and all from one version of it."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs

from knotwise.exceptions import InputError, RunError
from knotwise.inputs.filesystems import NETWORK_ADVICE, RetryingFile, is_network_error

REQUEST_BYTES = 1 << 22
"""What is asked of an object store at once. A file that is no larger is fetched only once."""


@dataclass(eq=False)
class File:
    filesystem: fs.FileSystem
    path: str
    name: str
    """What messages call it."""
    copies: "Copies | None" = None
    _first_version: object = None

    @contextmanager
    def open(self, *, read_ahead: bool = False) -> Iterator[pa.NativeFile]:
        """Raises at the end if the file is no longer the one that was first opened."""
        if self.copies is not None:
            yield pa.BufferReader(self.copies.read(self))
            return
        with self.open_original(read_ahead=read_ahead) as file:
            yield file

    @contextmanager
    def open_original(self, *, read_ahead: bool = False) -> Iterator[pa.NativeFile]:
        with self.filesystem.open_input_file(self.path) as file:
            self._first_version = self._first_version or self._version(file)
            try:
                if isinstance(self.filesystem, fs.LocalFileSystem):
                    yield file
                else:
                    patient = RetryingFile(file)
                    yield pa.PythonFile(io.BufferedReader(patient, REQUEST_BYTES) if read_ahead else patient, "r")
            except Exception as error:
                # A mixture of two versions may well look damaged.
                if not is_network_error(error):
                    self._check_unchanged()
                raise
        self._check_unchanged()

    @property
    def partitions(self) -> dict[str, str | None]:
        """The `key=value` folders above it, as text, so that leading zeros stay."""
        pairs = (folder.split("=", 1) for folder in self.path.split("/")[:-1] if "=" in folder)
        return {unquote(key): None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text) for key, text in pairs}

    def _version(self, file: pa.NativeFile) -> object:
        if isinstance(self.filesystem, fs.LocalFileSystem):
            status = Path(self.path).stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        metadata = file.metadata()
        return file.size(), metadata.get("ETag"), metadata.get("generation")

    def _check_unchanged(self) -> None:
        try:
            with self.filesystem.open_input_file(self.path) as file:
                is_same = self._version(file) == self._first_version
        except FileNotFoundError:
            is_same = False
        if not is_same:
            raise RunError(f"{self.name} changed while it was read. Run again, after the job that writes it.") from None


class Copies:
    """An object store's small files. They are fetched together when the first is needed, into a temporary file."""

    def __init__(self) -> None:
        self._files: list[File] = []
        self._places: dict[File, tuple[int, int]] = {}
        self._lock = threading.Lock()
        self._spool = tempfile.SpooledTemporaryFile(REQUEST_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._spool.close)

    def add(self, file: File) -> None:
        self._files.append(file)
        file.copies = self

    def read(self, file: File) -> bytes:
        if file not in self._places:
            with ThreadPoolExecutor(16) as pool:
                list(pool.map(self._fetch, [each for each in self._files if each not in self._places]))
        start, size = self._places[file]
        with self._lock:
            self._spool.seek(start)
            return self._spool.read(size)

    def _fetch(self, file: File) -> None:
        with blaming(file.name), file.open_original() as stream:
            content = stream.read(stream.size())
        with self._lock:
            try:
                self._places[file] = self._spool.seek(0, io.SEEK_END), self._spool.write(content)
            except OSError as error:
                raise RunError(f"Cannot keep a copy of {file.name}: {error}. Check the space in TMPDIR.") from None


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turns a library's complaint about a file into one that names it."""
    try:
        yield
    except (OSError, UnicodeError, pa.ArrowException) as error:
        complaint = f"Cannot read {name}: {str(error).strip().rstrip('.')}."
        if is_network_error(error):
            raise RunError(f"{complaint} {NETWORK_ADVICE}") from None
        is_refused = isinstance(error, PermissionError) or "ACCESS_DENIED" in complaint
        advice = "" if is_refused else " It may be cut off, damaged or still being written."
        raise InputError(complaint + advice) from None
