"""The one way that kernels are compiled and cached."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_folder() -> str | None:
    """A writable folder named by the kernels' sources, or None if there is no such place.

    Numba's own cache misses an edit to a kernel that another file calls.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if not root or not os.path.isabs(root):
            continue
        folder = os.path.join(root, "variegate", digest.hexdigest()[:16])
        try:
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


_CACHE_FOLDER = _cache_folder()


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
    # Numba reads its cache folder when a function is decorated; leave the user's as it was.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_FOLDER or users_folder
    try:
        compiled = numba.njit(cache=cache and _CACHE_FOLDER is not None, **options)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    if hasattr(compiled, "get_call_template"):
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
