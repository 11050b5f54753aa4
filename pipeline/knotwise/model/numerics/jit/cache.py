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
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from knotwise.model.numerics.jit.files import read_entry, write_entry

_FORMAT = 3
"""Stands for this package, which is in no digest. Raise it when what is stored changes."""
_SOURCE_ROOT = Path(__file__).parents[4]
_IMPORT = re.compile(r"^from (knotwise\.model\.(?!numerics\.jit)[\w.]+) import", re.MULTILINE)

_ready: dict[str, Any] = {}
"""What this process has compiled or loaded, by its entry's name."""
_entry_of_symbol: dict[str, str] = {}


def entry_name(function: Any, signature: Any, kind: str) -> str:
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    variant = digest(function.__code__.co_firstlineno, closure, [_describe(each) for each in signature])
    return f"{build_digest(function.__module__)}/{function.__name__}-{variant}.{kind}"


def load(entry: str) -> Any:
    """The compiled kernel, after all those that it calls. None if any of them is missing."""
    if entry not in _ready and (stored := read_entry(entry)) is not None:
        callees, reduced = pickle.loads(stored)
        if all(load(callee) is not None for callee in callees):
            # numba would first import all that it can compile. Machine code that is ready needs only the runtime.
            rtsys.initialize(cpu_target.target_context)
            _remember(entry, CompileResult._rebuild(cpu_target.target_context, *pickle.loads(reduced)))
    return _ready.get(entry)


def save(entry: str, compiled: Any) -> None:
    library = compiled.library
    modules = (library._final_module, library._get_module_for_linking())
    called = {function.name for module in modules for function in module.functions if function.is_declaration}
    callees = sorted(_entry_of_symbol[symbol] for symbol in called if symbol in _entry_of_symbol)
    _remember(entry, compiled)
    # Such code holds addresses that mean nothing in another process.
    if not library.has_dynamic_globals:
        write_entry(entry, pickle.dumps((callees, dumps(compiled._replace(type_annotation="")._reduce()))))


def entries_in_use() -> list[str]:
    return [entry for entry, compiled in _ready.items() if not compiled.library.has_dynamic_globals]


def _remember(entry: str, compiled: Any) -> None:
    _ready[entry] = compiled
    # A wrapper goes by its kernel's symbol, and always comes after it.
    _entry_of_symbol.setdefault(compiled.fndesc.mangled_name, entry)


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
    return digest(source_digest(module), compiler, options, cpu_target.target_context.codegen().magic_tuple())


@cache
def source_digest(module: str) -> str:
    """Of a module's name and source, and that of all it imports from the model."""
    path = _SOURCE_ROOT.joinpath(*module.split("."))
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")
    return digest(module, source, [source_digest(name) for name in _IMPORT.findall(source)])


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
