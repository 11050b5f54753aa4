"""A folder on a disk or in an object store, behind the few operations that a run needs."""

import os
import re
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.fs

from knotwise.exceptions import ConfigError, InputError
from knotwise.inputs.filesystems import RetryingFile, filesystem_for, patient_s3, without_secrets

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_CONTENT_TYPES = {".html": "text/html; charset=utf-8", ".json": "application/json"}
"""A browser that follows a link into a store goes by these, and not by the name."""
HELD_SECONDS = 30.0
"""How long to wait for another program to close a file that must move."""


@dataclass(frozen=True)
class Folder:
    """A path under a root. It holds no connection, so it can be sent to a worker."""

    root: str
    names: tuple[str, ...] = ()

    @classmethod
    def at(cls, location: str | os.PathLike[str]) -> "Folder":
        text = os.fspath(location)
        if text.lower().startswith("file://"):
            text = _connect(text)[1]
        return cls(text if _URL.match(text) else str(Path(text).expanduser().absolute()))

    def __truediv__(self, name: str) -> "Folder":
        return replace(self, names=(*self.names, name))

    def __str__(self) -> str:
        return without_secrets(self.location)

    def __repr__(self) -> str:
        return f"Folder({str(self)!r})"

    @property
    def is_local(self) -> bool:
        return not _URL.match(self.root)

    @property
    def location(self) -> str:
        """What `Folder.at` takes, credentials included."""
        if self.is_local:
            return str(self.local)
        address, mark, query = self.root.partition("?")
        return "/".join([address.rstrip("/"), *self.names]) + mark + query

    def split(self) -> tuple["Folder", str]:
        """The folder above, and this one's name."""
        if self.is_local:
            return Folder(str(self.local.parent)), self.local.name
        address, mark, query = self.location.partition("?")
        above, _, name = address.rpartition("/")
        return Folder(above + mark + query), name

    @property
    def local(self) -> Path:
        return Path(self.root, *self.names)

    @property
    def filesystem(self) -> pyarrow.fs.FileSystem:
        """For a library to read with."""
        return self.storage if self.is_local else pyarrow.fs.PyFileSystem(_RetryingReads(self.storage))

    @property
    def storage(self) -> pyarrow.fs.FileSystem:
        return pyarrow.fs.LocalFileSystem() if self.is_local else _connect(self.root)[0]

    def path_of(self, *names: str) -> str:
        """A path as `filesystem` spells it."""
        if self.is_local:
            return str(self.local.joinpath(*names))
        return "/".join([_connect(self.root)[1].rstrip("/"), *self.names, *names])

    def holds(self, name: str) -> bool:
        return bool(self.storage.get_file_info(self.path_of(name)).type != pyarrow.fs.FileType.NotFound)

    def files(self) -> list[str]:
        return self._entries(pyarrow.fs.FileType.File)

    def folders(self) -> list[str]:
        return self._entries(pyarrow.fs.FileType.Directory)

    def files_below(self) -> list[str]:
        """The files at any depth, by their paths from here."""
        selector = pyarrow.fs.FileSelector(self.path_of(), allow_not_found=True, recursive=True)
        found = self.storage.get_file_info(selector)
        return sorted(entry.path.removeprefix(f"{self.path_of()}/") for entry in found if entry.is_file)

    def read(self, name: str) -> pa.Buffer:
        with self.storage.open_input_file(self.path_of(name)) as file:
            return file.read_buffer() if self.is_local else pa.py_buffer(RetryingFile(file).read())

    def write(self, name: str, content: bytes | pa.Buffer) -> None:
        """Write a file that appears whole or not at all. On a disk, only `sync` makes it survive a power cut."""
        if not self.is_local:
            self._upload(name, content)
            return
        self.local.mkdir(parents=True, exist_ok=True)
        draft = self.local / f".{name}.{os.urandom(4).hex()}.draft"
        try:
            draft.write_bytes(memoryview(content))
            rename(draft, self.local / name)
        finally:
            draft.unlink(missing_ok=True)

    def sync(self, *names: str) -> None:
        """Make these files durable, and the folder's list of names."""
        if not self.is_local:
            return
        for name in names:
            _sync(self.local / name, os.O_RDWR)
        # Windows and some network file systems cannot sync a folder.
        with suppress(OSError):
            _sync(self.local, os.O_RDONLY)

    def delete(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self.storage.delete_file(self.path_of(name))

    def remove(self) -> None:
        """Delete the folder with all that it holds. Only for folders that are knotwise's alone."""
        with suppress(FileNotFoundError):
            self.storage.delete_dir(self.path_of())

    def remove_if_empty(self) -> None:
        if not self.is_local:
            if not self.files() and not self.folders():
                self.remove()
        elif self.local.is_dir() and not self.local.is_symlink() and not any(self.local.iterdir()):
            self.local.rmdir()

    def _upload(self, name: str, content: bytes | pa.Buffer, retries: int = 3) -> None:
        """If a large upload's last request succeeds only on a retry, pyarrow repeats it, and the store may object."""
        metadata = {"Content-Type": _CONTENT_TYPES.get(Path(name).suffix, "application/octet-stream")}
        try:
            with self.storage.open_output_stream(self.path_of(name), compression=None, metadata=metadata) as stream:
                stream.write(content)
        except OSError as error:
            if not retries or "CompleteMultipartUpload" not in str(error):
                raise
            self._upload(name, content, retries - 1)

    def _entries(self, kind: pyarrow.fs.FileType) -> list[str]:
        selector = pyarrow.fs.FileSelector(self.path_of(), allow_not_found=True)
        return sorted(entry.base_name for entry in self.storage.get_file_info(selector) if entry.type == kind)


def rename(source: Path, target: Path) -> None:
    """Windows moves no file that another program has open, nor a folder with one in it. Most let go in a moment."""
    deadline = time.monotonic() + HELD_SECONDS
    while True:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in (5, 32):  # Access denied, or a sharing violation.
                raise
            if time.monotonic() > deadline:
                raise PermissionError(f"{error}. Close any program that has a file open there") from error
        time.sleep(0.05)


@pyarrow.fs.FileSystemHandler.register
class _RetryingReads:
    def __init__(self, storage: pyarrow.fs.FileSystem) -> None:
        self._storage = storage

    def __getattr__(self, name: str) -> Any:
        return getattr(self._storage, name.removesuffix("_selector"))

    def get_type_name(self) -> str:
        return "retrying"

    def open_input_file(self, path: str) -> pa.NativeFile:
        return pa.PythonFile(RetryingFile(self._storage.open_input_file(path)), "r")


@cache
def _connect(url: str) -> tuple[pyarrow.fs.FileSystem, str]:
    """A URL that brings its own credentials or options is pyarrow's to read; others go by the environment."""
    try:
        if url == without_secrets(url):
            return filesystem_for(url)
        filesystem, path = pyarrow.fs.FileSystem.from_uri(url)
        if isinstance(filesystem, pyarrow.fs.S3FileSystem):
            filesystem = patient_s3(**filesystem.__reduce__()[1][0])
    except InputError:
        raise ConfigError(f"{url} cannot hold the output. Give a local path, or an s3:// or gs:// URL.") from None
    except (pa.ArrowException, ValueError) as error:
        raise OSError(without_secrets(str(error))) from None
    return filesystem, path


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
