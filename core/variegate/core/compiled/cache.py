"""Where compiled kernels are kept between runs."""

import functools
import hashlib
import importlib.util
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

from variegate.core.compiled.bounds import IS_CHECKED

_IMPORT = re.compile(r"^ *(?:from|import) +(variegate\b[\w.]*)(?: +import +(\([^)]*|.*))?", re.M)


@functools.cache
def _source_of(module: str) -> Path | None:
    """Found without importing it."""
    names = module.split(".")
    spec = importlib.util.find_spec(".".join(names[:2]))
    for folder in (spec and spec.submodule_search_locations) or ():
        path = Path(folder, *names[2:])
        for source in (path / "__init__.py", path.with_suffix(".py")):
            if source.is_file():
                return source
    return None


@functools.cache
def _read(source: Path) -> tuple[bytes, list[Path]]:
    """Its digest, and the project's files that it imports."""
    text, modules = source.read_bytes(), []
    for module, names in _IMPORT.findall(text.decode()):
        modules.append(module)
        if not (own := _source_of(module)) or own.name == "__init__.py":
            modules += [f"{module}.{name}" for name in re.findall(r"\w+", names)]
    return hashlib.sha256(text).digest(), list(filter(None, map(_source_of, modules)))


def sources_of(source: Path) -> set[Path]:
    """All that a file's kernels can be made of. Numba alone misses an edit to a callee's file."""
    found, waiting = set(), [source]
    while waiting:
        if (one := waiting.pop()) not in found:
            found.add(one)
            waiting += _read(one)[1]
    return found


@functools.cache
def _digest(source: str) -> str:
    digests = sorted(_read(one)[0] for one in sources_of(Path(source)))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


@functools.cache
def _writable_folder() -> str | None:
    name = "checked-kernels" if IS_CHECKED else "kernels"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if root and os.path.isabs(root):
            with suppress(OSError):
                os.makedirs(folder := os.path.join(root, "variegate", name), exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


class _Locator(caching.UserProvidedCacheLocator):  # type: ignore[misc]
    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        locator = cls(function, source)
        # Named by content alone, so that a cache also serves a copy installed elsewhere.
        name = f"{function.__module__}-{_digest(source)}"
        locator._cache_path = os.path.join(_writable_folder() or "", name)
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
    return _Cache(function) if _writable_folder() else caching.NullCache()
