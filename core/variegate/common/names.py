"""The names of indexes and of embedding models. Both travel in a call's metadata."""

import re
from collections.abc import Iterable
from typing import TypedDict

from variegate.common.errors import InvalidArgumentError, quoted

INDEX_HEADER, MODEL_HEADER = "variegate-index", "variegate-model"

_NAME = re.compile(r"[A-Za-z0-9_-]{1,64}")
_MODEL = re.compile(r"(?! )[ -~]{0,256}(?<! )")


class IndexOptions(TypedDict, total=False):
    """Of `create_index`. They are as for `Index.build`, with only the names of the fields."""

    metric: str
    text_ids: bool
    colors: Iterable[str]
    numbers: Iterable[str]
    tags: Iterable[str]
    payloads: Iterable[str]
    model: str | None
    precision: str
    diversity_dimension: int | None
    diversity_metric: str | None


def is_name(name: object) -> bool:
    return isinstance(name, str) and _NAME.fullmatch(name) is not None


def checked_name(argument: str, name: object) -> str:
    """Of an index or an alias. It is safe as a folder's name, a label and a header."""
    if not is_name(name):
        raise InvalidArgumentError(
            f"{argument} must be 1 to 64 letters, digits, '-' and '_', got {quoted(name)}"
        )
    return str(name)


def checked_model(model: object) -> str:
    """Empty for none."""
    if model is not None and not (isinstance(model, str) and _MODEL.fullmatch(model)):
        raise InvalidArgumentError(
            "model must be up to 256 printable ASCII characters, with no space at either end, "
            f"got {quoted(model)}"
        )
    return model or ""
