"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from variegate.core.compiled.bounds import IS_CHECKED, CheckedDispatcher
from variegate.core.compiled.cache import cache_for
from variegate.core.compiled.llvm_linker import KERNEL_PIPELINE, ROUTINE_PIPELINE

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
    options.setdefault("no_cfunc_wrapper", True)
    options["pipeline_class"] = KERNEL_PIPELINE if cache else ROUTINE_PIPELINE
    compiled = numba.njit(boundscheck=IS_CHECKED, **options)(function)
    if hasattr(compiled, "get_call_template"):
        if cache:
            compiled._cache = cache_for(function)
        if IS_CHECKED:
            compiled.__class__ = CheckedDispatcher
        resolve = compiled.get_call_template
        compiled.get_call_template = lambda given, named: resolve(_plain_types(given), named)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and cannot allocate."""
    return _compile(function, cache=True, nogil=True, _nrt=False)


def addressed_kernel(function: Function) -> Function:
    """Compile a function of integers, which other kernels reach by `address_of_kernel`."""
    return _compile(
        function, cache=True, _nrt=False, no_cfunc_wrapper=False, no_cpython_wrapper=True
    )


def allocating_kernel(function: Function) -> Function:
    """Like `kernel`, but it may make arrays, and so counts references to those it is given."""
    return _compile(function, cache=True, nogil=True)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    # Left unsaid, `forceinline` would be inherited from whichever caller came first.
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=False)


def inline(function: Function) -> Function:
    """Like `routine`, for a small function on a hot path."""
    return _compile(function, cache=False, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def address_of_kernel(function: Any, count: int) -> int:
    """Compile a kernel of `count` integers that returns one, for `call_at`."""
    arguments = (numba.int64,) * count
    function.compile(arguments)
    result = function.overloads[arguments]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


def _call_at(typing_context: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        kind = ir.FunctionType(word, [word] * len(arguments))
        function = builder.inttoptr(values[0], kind.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

    return numba.int64(numba.int64, numba.types.UniTuple(numba.int64, len(arguments))), emit


call_at: Callable[[int, tuple[int, ...]], int] = intrinsic(_call_at)
"""In a kernel, call another by its address. A plain call would compile a copy of it."""
