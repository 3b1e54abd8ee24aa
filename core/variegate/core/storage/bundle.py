"""An index as plain data, so that storage needs to know nothing of the engine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.errors import IndexFileError
from variegate.core.items.arrays import AnyArray


@dataclass(frozen=True, slots=True, eq=False)
class Bundle:
    """Everything that an index saves."""

    settings: dict[str, Any]
    """Anything that JSON can hold."""
    arrays: dict[str, AnyArray]
    """Numbers or booleans, of any shape."""
    texts: dict[str, list[str]]
    origin: object = None
    """Set by `load`; tells `save` which acknowledged writes this index already holds."""

    def array(self, name: str, dtype: DTypeLike, *shape: int | None) -> NDArray[Any]:
        return saved_array(self.arrays, name, dtype, shape)


def require(holds: object, problem: str) -> None:
    if not holds:
        raise IndexFileError(f"the index is damaged: {problem}")


def within(name: str, array: NDArray[Any], lowest: int, stop: int) -> NDArray[Any]:
    fits = not array.size or lowest <= array.min() <= array.max() < stop
    require(fits, f"{name} lie outside {lowest} to {stop - 1}")
    return array


def saved_array(
    arrays: Mapping[str, AnyArray], name: str, dtype: DTypeLike, shape: tuple[int | None, ...]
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
