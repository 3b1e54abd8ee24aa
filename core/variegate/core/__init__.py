"""The search engine."""

import importlib
from typing import TYPE_CHECKING, Any

from variegate.common.errors import IndexFileError, InvalidArgumentError, VariegateError
from variegate.common.hits import Hits, Outcome

if TYPE_CHECKING:
    from variegate.core.index import Index

__all__ = ["Hits", "Index", "IndexFileError", "InvalidArgumentError", "Outcome", "VariegateError"]


def __getattr__(name: str) -> Any:
    # Numba takes most of a second to import, and reading a query file does not need it.
    if name == "Index":
        return importlib.import_module("variegate.core.index").Index
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
