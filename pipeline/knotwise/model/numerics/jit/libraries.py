"""From a kernel's LLVM code to machine code, without doing any of it twice.

numba optimises each function three times, copies it into each caller, and there optimises it and generates code for it
again, at every level of calls. Here a large kernel is called where it already is, and one that is always inlined gets
no machine code of its own.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary

_TOO_LARGE_TO_INLINE = 500
"""In lines of LLVM code. Its inliner stops at about 50 instructions, plus one for each argument."""


class _Library(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.enable_object_caching()

    def _optimize_functions(self, module: Any) -> None:
        """The module's passes include these."""
        module.data_layout = self._codegen._data_layout

    def _run_passes(self, **options: Any) -> None:
        passes, builder = self._codegen._module_pass_manager(**options)
        passes.run(self._final_module, builder)

    def _names_only(self, names: Iterable[str]) -> Any:
        """A module that defines these symbols as null pointers."""
        module = self._codegen._create_empty_module(self.name)
        for name in names:
            variable = ir.GlobalVariable(module, ir.IntType(8).as_pointer(), name)
            variable.linkage, variable.initializer = "common", ir.Constant(variable.value_type, None)
        return binding.parse_assembly(str(module))


class CalledLibrary(_Library):
    def _optimize_final_module(self) -> None:
        self._run_passes()

    def _finalize_final_module(self) -> None:
        super()._finalize_final_module()
        own = (function for function in self.get_defined_functions() if function.linkage == binding.Linkage.external)
        if sum(str(function).count("\n") for function in own) > _TOO_LARGE_TO_INLINE:
            self._shared_module = self._names_only([])  # What callers copy.


class InlinedLibrary(_Library):
    """Simplified once, with its own callees inlined. Its callers do the rest."""

    def _optimize_functions(self, module: Any) -> None:
        super()._optimize_functions(module)
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        self._run_passes(opt=0)

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()
        variables = (variable.name for variable in self._final_module.global_variables)
        self._final_module = self._names_only(name for name in variables if name.startswith("_ZN08NumbaEnv"))
        super()._finalize_final_module()


class WrapperLibrary(_Library):
    """Unpacks Python's arguments, calls a kernel, and packs its result. It is long, and spends its time in calls."""

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith("_ZN7cpython"):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        self._run_passes(opt=0)
