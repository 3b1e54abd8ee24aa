"""Where compiled kernels are kept between runs."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

_FEEDS_KERNELS = re.compile(rb"compiled\.(jit|structs|lanes)\b")
_ENGINE = Path(__file__).parents[1]
_CONSTANTS = [_ENGINE.parent / "common" / name for name in ("arguments.py", "hits.py", "limits.py")]


@functools.cache
def source_digest(*packages: Path) -> str:
    """Of every file that kernels are made of. Numba alone misses an edit to a callee's file."""
    digest = hashlib.sha256(b"".join(source.read_bytes() for source in _CONSTANTS))
    for package in packages:
        for source in sorted(package.rglob("*.py")):
            text = source.read_bytes()
            if source.parent.name == "compiled" or _FEEDS_KERNELS.search(text):
                digest.update(text)
    return digest.hexdigest()[:16]


@functools.cache
def _writable_folder(name: str) -> str | None:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if root and os.path.isabs(root):
            with suppress(OSError):
                os.makedirs(folder := os.path.join(root, "variegate", name), exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _folder_for(function: Callable[..., Any]) -> str | None:
    """Named by content alone, so that a cache also serves a copy installed elsewhere."""
    package = sys.modules[".".join(function.__module__.split(".")[:2])]
    root = Path(package.__file__ or "").parent
    return _writable_folder(source_digest(*dict.fromkeys([_ENGINE, root])))


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        locator = cls(function, source)
        locator._cache_path = os.path.join(_folder_for(function) or "", function.__module__)
        return locator


class _Store(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """A cache that fails costs a compilation, and nothing more."""

    _impl_class = _Store

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A power cut leaves empty files, and pickle fails in many ways.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def cache_for(function: Callable[..., Any]) -> Any:
    return _Cache(function) if _folder_for(function) else caching.NullCache()
