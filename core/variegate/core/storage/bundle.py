"""An index as plain data, so that storage needs to know nothing of the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.errors import IndexFileError


@dataclass(frozen=True, slots=True, eq=False)
class Bundle:
    """Everything that an index saves."""

    settings: dict[str, Any]
    """Anything that JSON can hold."""
    arrays: dict[str, NDArray[Any]]
    """Numbers or booleans, of any shape."""
    texts: dict[str, list[str]]
    origin: object = None
    """Set by `load`; tells `save` which acknowledged writes this index already holds."""


def saved_array(
    arrays: Mapping[str, NDArray[Any]], name: str, dtype: DTypeLike, shape: tuple[int | None, ...]
) -> NDArray[Any]:
    """One of a saved index's arrays, if it has this type and shape. None is any length."""
    if name not in arrays:
        raise IndexFileError(f"the index is damaged: it has no array {name!r}")
    array = np.asarray(arrays[name])
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if array.dtype != dtype or not fits:
        raise IndexFileError(
            f"the index is damaged: its array {name!r} is {array.dtype} of shape {array.shape}, "
            f"not {np.dtype(dtype)} of shape {shape}"
        )
    return array
