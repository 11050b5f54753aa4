"""Compile kernels with numba, and cache them where they cannot go stale.

numba notices a change to a function's own file, but not to a callee's in another. So each module's machine code is
kept in a folder named after its source and that of all it imports from this package.
"""

import getpass
import hashlib
import logging
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (knotwise\.model\.[\w.]+) import", re.MULTILINE)
# Enough to vectorise sums. The rest of `fastmath` would break the checks for NaN and −∞.
_REORDERING = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, fastmath=_REORDERING)


def leaf(function: Function) -> Function:
    """Compile a hot function that allocates nothing, so that its calls count no references."""
    return _compile(function, fastmath=_REORDERING, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a `leaf` into its callers. It cannot be called from Python."""
    return _compile(function, fastmath=_REORDERING, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def finite_leaf(function: Function) -> Function:
    """Compile a `leaf` that sees only finite numbers, which lets minima and maxima vectorise."""
    return _compile(function, fastmath=True, _nrt=False)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)(function)
    if (root := cache_folder()) is not None and "forceinline" not in options:
        dispatcher._cache = _Cache(function, root / source_digest(function.__module__))
    # numba would compile a callee once more for each constant that it is passed.
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: specialise([numba.types.unliteral(t) for t in types], named)
    return cast(Function, dispatcher)


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_choice
        # The folder's name stands for the source, so where it is installed, and when, need not count.
        self._cache_path = str(folder)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, folder.name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile. Machine code that is ready needs only the runtime."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


@cache
def source_digest(module: str) -> str:
    """Of a module's source, and that of all it imports from the model."""
    path = _SOURCE_ROOT.joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
    imported = "".join(source_digest(name) for name in _IMPORT.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """The first usable of `NUMBA_CACHE_DIR`, the user's cache folder and a private temporary one."""
    for choose in (_configured_folder, _users_folder, _temporary_folder):
        try:
            folder = choose()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, KeyError, RuntimeError):
            continue
        # Cached code is executed, so a folder that someone else owns will not do.
        if not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid():
            return folder
    logging.getLogger("knotwise").warning(
        "No cache folder is writable, so every process compiles afresh. Set NUMBA_CACHE_DIR to a writable folder."
    )
    return None


def _configured_folder() -> Path:
    return Path(os.environ["NUMBA_CACHE_DIR"]) / "knotwise"


def _users_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "knotwise"


def _temporary_folder() -> Path:
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    return Path(tempfile.gettempdir()) / f"knotwise-{user}"
