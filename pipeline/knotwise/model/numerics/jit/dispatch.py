"""A kernel as two numba dispatchers: the body, which other kernels call, and a wrapper, made only if Python calls it.

A body is claimed once its types are inferred, by when its callees are ready. A process that finds a callee claimed
goes on to the other callees, since numba's inference carries on past a call that it cannot type.
"""

import copy
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from numba.core import compiler, errors, sigutils, types
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.environment import Environment
from numba.core.funcdesc import default_mangler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonTypeInference
from numba.core.types.misc import unliteral

from knotwise.model.numerics.jit import cache
from knotwise.model.numerics.jit.claims import claim, is_taken, wait_for
from knotwise.model.numerics.jit.libraries import CalledLibrary, InlinedLibrary, WrapperLibrary

log = logging.getLogger("knotwise.kernels")


@dataclass
class _Attempt:
    entry: str
    held: ExitStack = field(default_factory=ExitStack)
    skipped: list[str] = field(default_factory=list)
    """The callees that other processes had claimed."""


_attempts: list[_Attempt] = []
"""Each for a callee of the one before. numba's own lock guards the list."""


_may_compile = ContextVar("may_compile", default=True)


class NotCompiled(BaseException):
    """It passes the handlers that keep one series' failure from the others."""


@contextmanager
def only_loading() -> Iterator[None]:
    """Raise `NotCompiled` for a kernel that is not in the cache."""
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


class _Taken(BaseException):
    """Another process has, or has just had, the current attempt's entry. numba lets no `Exception` pass unchanged."""


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Any, options: dict[str, Any], pipeline: Any, kind: str) -> None:
        fixed = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options | fixed, pipeline_class=pipeline)
        self._kind, self._cache = kind, _Cache()

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        if arguments in self.overloads:
            return self.overloads[arguments].entry_point
        entry = cache.entry_name(self.py_func, arguments, self._kind)
        while True:
            _attempts.append(attempt := _Attempt(entry))
            try:
                with attempt.held:
                    return super().compile(arguments)
            except _Taken:
                attempt.skipped = [entry]
            except errors.TypingError:
                if not attempt.skipped:
                    raise
                self._compiler._failed_cache.clear()
            finally:
                _attempts.pop()
            if attempt.skipped == [entry] and _attempts and is_taken(entry):
                _attempts[-1].skipped.append(entry)
                self.typingctx.callstack._fail_cache.clear()  # Or numba would remember that this call cannot be typed.
                raise errors.TypingError("Another process is compiling this kernel.")
            wait_for(attempt.skipped[0])


class _Body(_Dispatcher):
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """numba would compile a callee once more for each constant that it is passed."""
        return super().get_call_template([unliteral(each) for each in arguments], named)


class Kernel(_Dispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        # Read now: the file may have been edited by the time that the kernel is first called.
        cache.source_digest(function.__module__)
        self.body = body = _Body(function, options, _BodyCompiler, "kernel")
        super().__init__(function, options, lambda *given: _WrapperCompiler(body, *given), "wrapper")

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.body)


class _Cache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        entry = _attempts[-1].entry
        if (compiled := cache.load(entry)) is None:
            if not _may_compile.get():
                raise NotCompiled
            if is_taken(entry):
                raise _Taken
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        cache.save(_attempts[-1].entry, compiled)
        log.debug("Compiled %s", _attempts[-1].entry)


def _claim() -> None:
    attempt = _attempts[-1]
    if not attempt.held.enter_context(claim(attempt.entry)) or cache.load(attempt.entry) is not None:
        raise _Taken


@register_pass(mutates_CFG=False, analysis_only=True)
class _Claim(AnalysisPass):  # type: ignore[misc]
    _name = "knotwise_claim"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        _claim()
        library = InlinedLibrary if state.flags.forceinline else CalledLibrary
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        return False


class _BodyCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        own = self.state.func_id.unique_id = int(cache.digest(_attempts[-1].entry), 16)

        def symbol(name: str, arguments: Any, *, abi_tags: Any = (), uid: Any = None) -> Any:
            """Callers that were compiled in other processes find a kernel by it. numba's own varies between them."""
            return (
                default_mangler(name, (), uid=uid) if uid == own else usual(name, arguments, abi_tags=abi_tags, uid=uid)
            )

        usual, self.state.targetctx = self.state.targetctx.mangler, copy.copy(self.state.targetctx)
        self.state.targetctx.mangler = symbol
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Claim, NopythonTypeInference)
        passes.finalize()
        return [passes]


class _WrapperCompiler(compiler.CompilerBase):  # type: ignore[misc]
    def __init__(self, body: _Body, *given: Any) -> None:
        super().__init__(*given)
        self._body = body

    def compile_extra(self, function: Any) -> Any:
        self._body.compile(self.state.args)
        _claim()
        body, context = self._body.overloads[tuple(self.state.args)], self.state.targetctx
        description = copy.copy(body.fndesc)
        description.env_name += "_wrapper"
        environment = Environment.from_fndesc(description)
        library = WrapperLibrary(context.codegen(), description.qualname)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
        library.add_linking_library(rtsys.library)
        if self.state.flags.forceinline:
            library.add_linking_library(body.library)
        entry_point = context.get_executable(library, description, environment)
        own = {"library": library, "fndesc": description, "environment": environment, "entry_point": entry_point}
        return body._replace(**own, metadata=None)
