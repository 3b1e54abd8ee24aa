"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from variegate.core.compiled.cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])


def _plain_types(arguments: Any) -> tuple[Any, ...]:
    """Numba would compile a callee again for each constant and each width of integer passed."""
    return tuple(
        numba.int64
        if isinstance(argument, numba.types.Integer) and argument.signed
        else numba.types.unliteral(argument)
        for argument in arguments
    )


def _compile(function: Function, *, cache: bool, **options: Any) -> Function:
    # Full fastmath would assume that nothing is infinite, and bounds start out so.
    options.update(fastmath={"reassoc", "contract"}, error_model="numpy")
    compiled = numba.njit(**options)(function)
    if hasattr(compiled, "get_call_template"):
        if cache:
            compiled._cache = cache_for(function)
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda given, named: resolve(_plain_types(given), named)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate."""
    return _compile(function, cache=True, nogil=True, _nrt=False)


def allocating_kernel(function: Function) -> Function:
    """Like `kernel`, but it may make arrays, and so counts references to those it is given."""
    return _compile(function, cache=True, nogil=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True)


def inline(function: Function) -> Function:
    """Like `routine`, for a small function on a hot path."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)
