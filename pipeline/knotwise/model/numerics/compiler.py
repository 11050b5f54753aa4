"""The decorators that compile kernels with numba. A change to this file compiles every kernel again."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from knotwise.model.numerics.jit.dispatch import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums. The rest of `fastmath` would break the checks for NaN and −∞.
_REORDERING = {"reassoc", "contract", "nsz"}


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function, fastmath=_REORDERING, _nrt=True, forceinline=False)


def leaf(function: Function) -> Function:
    """Compile a hot function that allocates nothing, so that its calls count no references."""
    return _compile(function, fastmath=_REORDERING, _nrt=False, forceinline=False)


def inlined(function: Function) -> Function:
    """Compile a `leaf` into its callers."""
    return _compile(function, fastmath=_REORDERING, _nrt=False, forceinline=True)


def finite_leaf(function: Function) -> Function:
    """Compile a `leaf` that sees only finite numbers, which lets minima and maxima vectorise."""
    return _compile(function, fastmath=True, _nrt=False, forceinline=False)


def _compile(function: Function, **options: Any) -> Function:
    """Every option is given, since numba would take a missing one from whichever caller is compiled first."""
    return cast(Function, Kernel(function, options | {"error_model": "numpy"}))
