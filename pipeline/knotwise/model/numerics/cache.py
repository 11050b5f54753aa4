"""Keep each kernel's machine code where it cannot go stale.

numba notices a change to a function's own file, but not to a callee's in another. So each module's machine code is
kept in a folder named after its source and that of all it imports from this package. Each signature has a file of its
own and there is no index, so any number of processes can add to the cache at once.
"""

import hashlib
import pickle
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from knotwise.model.numerics.cache_files import read_entry, write_entry

_FORMAT = 1
"""Stands for the cache's own modules, which are in no digest. Raise it when what they store changes."""
_SOURCE_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (knotwise\.model\.(?!numerics\.cache)[\w.]+) import", re.MULTILINE)


def attach_cache(dispatcher: Any) -> None:
    if "forceinline" not in dispatcher.targetoptions:
        dispatcher._cache = _Cache(dispatcher.py_func)


class _Cache(NullCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self._function = function
        # Read now: the file may have been edited by the time that the kernel is first called.
        source_digest(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import all that it can compile. Machine code that is ready needs only the runtime."""
        if (stored := read_entry(self._entry(signature))) is None:
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Such code holds addresses that mean nothing in another process.
        if not compiled.library.has_dynamic_globals:
            write_entry(self._entry(signature), dumps(compiled._reduce()))

    def _entry(self, signature: Any) -> str:
        function = self._function
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        variant = _digest(function.__code__.co_firstlineno, closure, [_describe(each) for each in signature])
        return f"{build_digest(function.__module__)}/{function.__name__}-{variant}.kernel"


def _describe(kind: Any) -> str:
    """numba's name for a named tuple leaves out its fields, whose order the machine code depends on."""
    if not isinstance(kind, numba.types.BaseTuple):
        return str(kind)
    named = isinstance(kind, numba.types.BaseNamedTuple)
    fields = (kind.instance_class.__module__, kind.instance_class.__name__, kind.fields) if named else ()
    return f"{fields}({', '.join(_describe(each) for each in kind.types)})"


@cache
def build_digest(module: str) -> str:
    """Of all that a module's machine code depends on: its source, the compiler and the type of processor."""
    compiler = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, _FORMAT)
    options = (numba.config.OPT, numba.config.BOUNDSCHECK)
    return _digest(source_digest(module), compiler, options, cpu_target.target_context.codegen().magic_tuple())


@cache
def source_digest(module: str) -> str:
    """Of a module's source, and that of all it imports from the model."""
    path = _SOURCE_ROOT.joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
    return _digest(source, [source_digest(name) for name in _IMPORT.findall(source)])


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
