"""The folders that hold compiled code, and the checked files in them.

Cached code is executed. So it is read only if nobody could have written it but those who can run code here anyway:
this user, root, and the owner of the installed package.
"""

import getpass
import hashlib
import logging
import os
import re
import shutil
import stat
import tempfile
import time
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger("knotwise")

_UNUSED_SECONDS = 60 * 24 * 3600
_BUILD = re.compile(r"[0-9a-f]{16}")


class _Folders(NamedTuple):
    readable: list[Path]
    writable: Path | None


def read_entry(name: str) -> bytes | None:
    """None if no folder has a sound copy."""
    for folder in _folders().readable:
        path = folder / name
        try:
            with path.open("rb") as file:
                doubt, stored = _doubt(os.fstat(file.fileno())), file.read()
        except FileNotFoundError:
            continue
        except OSError as error:
            _warn_once(f"Ignoring compiled code in {folder}: {error.strerror}. Let this user read all of it.")
            continue
        if doubt:
            _warn_once(f"Ignoring compiled code in {folder}: {doubt}")
        elif stored[:32] != _checksum(name, stored[32:]):
            _warn_once(f"Ignoring damaged files of compiled code in {folder}. They are compiled again.")
        else:
            _note_use(path.parent)
            return stored[32:]
    return None


def write_entry(name: str, content: bytes) -> None:
    """A failure costs only time, in the next process, so it is a warning."""
    folder = writable_folder()
    if folder is None:
        _warn_once("No cache folder is writable, so every process compiles afresh. Set NUMBA_CACHE_DIR to one that is.")
        return
    _prune(folder)
    path = folder / name
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        _make_folder(path.parent, 0o755)
        with open(draft, "xb", opener=lambda file, flags: os.open(file, flags, 0o600)) as file:
            file.write(_checksum(name, content) + content)
        draft.chmod(0o644)
        draft.replace(path)
    except OSError as error:
        _warn_once(f"Cannot keep compiled code in {folder}: {error.strerror}. The next run will compile it again.")
        with suppress(OSError):
            draft.unlink()


def writable_path(name: str) -> Path | None:
    """Where an entry of this name would be written. Its folder is made."""
    if (folder := writable_folder()) is None:
        return None
    _make_folder((folder / name).parent, 0o755)
    return folder / name


def writable_folder() -> Path | None:
    return _folders().writable


@cache
def _folders() -> _Folders:
    """`NUMBA_CACHE_DIR`, the user's cache folder and a private temporary one, as far as the first that is writable."""
    readable = []
    for folder, mode in _candidates():
        try:
            _make_folder(folder, mode)
            doubt = _doubt(folder.stat())
            os.scandir(folder).close()
        except OSError as error:
            # A container's user often has no home, and did not ask for one.
            if mode != 0o700:
                _warn_once(f"Ignoring the cache folder {folder}: {error.strerror}. Check NUMBA_CACHE_DIR.")
            continue
        if doubt:
            _warn_once(f"Ignoring the cache folder {folder}: {doubt}")
            continue
        readable.append(folder)
        with suppress(OSError):
            tempfile.TemporaryFile(dir=folder).close()
            return _Folders(readable, folder)
    return _Folders(readable, None)


def _candidates() -> list[tuple[Path, int]]:
    """With the permissions to make each with. Only a folder that was asked for is open to other readers."""
    candidates = []
    if configured := os.environ.get("NUMBA_CACHE_DIR"):
        candidates.append((Path(configured).absolute() / "knotwise", 0o755))
    with suppress(RuntimeError):
        candidates.append((Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "knotwise", 0o700))
    with suppress(OSError):
        user = os.geteuid() if hasattr(os, "geteuid") else getpass.getuser()
        candidates.append((Path(tempfile.gettempdir()) / f"knotwise-{user}", 0o700))
    return candidates


def _make_folder(folder: Path, mode: int) -> None:
    if not folder.is_dir():
        folder.mkdir(mode=mode, parents=True, exist_ok=True)
        folder.chmod(mode)


def _doubt(status: os.stat_result) -> str | None:
    """Why a file or folder cannot be trusted. Windows keeps neither an owner nor these permissions in its status."""
    if not hasattr(os, "geteuid"):
        return None
    if status.st_uid not in (os.geteuid(), 0, Path(__file__).stat().st_uid):
        return f"it belongs to user {status.st_uid}, whose code would run here. Give it to root or to this user."
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return "other users can write to it, and their code would run here. Delete it, or run `chmod -R go-w` on it."
    return None


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@cache
def _note_use(build: Path) -> None:
    with suppress(OSError):
        os.utime(build)


@cache
def _prune(folder: Path) -> None:
    """Only disuse counts: other versions of the package may share the folder."""
    for build in folder.iterdir() if folder.is_dir() else ():
        with suppress(OSError):
            if _BUILD.fullmatch(build.name) and _is_unused(build):
                shutil.rmtree(build)


def _is_unused(build: Path) -> bool:
    """A reader that may not write to the folder leaves only the times of access."""
    limit = time.time() - _UNUSED_SECONDS
    return build.stat().st_mtime < limit and all(f.stat().st_atime < limit for f in build.iterdir() if f.is_file())


@cache
def _warn_once(message: str) -> None:
    log.warning(message)
