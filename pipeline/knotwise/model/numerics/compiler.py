"""The decorators that compile kernels with numba. A change to this file compiles every kernel again."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from knotwise.model.numerics.cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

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
    # numba would compile a callee once more for each constant that it is passed.
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, named: specialise([numba.types.unliteral(t) for t in types], named)
    attach_cache(dispatcher)
    return cast(Function, dispatcher)
