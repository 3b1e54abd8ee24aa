"""Users' vectors: checked, typed and laid out for the kernels."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS, MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled import item_structs
from variegate.core.compiled.structs import addresses_of
from variegate.core.items.arrays import chunks
from variegate.core.items.columns import RowError, vector_rows
from variegate.core.items.precision import (
    LARGEST_HALF,
    SCALE_BYTES,
    SMALLEST_HALF,
    STORED_TYPES,
    widened,
)

METRICS = {"l2": item_structs.L2, "cosine": item_structs.COSINE, "ip": item_structs.INNER_PRODUCT}
_NO_COLUMNS = addresses_of(())


def first_fault(
    vectors: NDArray[Any], metric: str, precision: str = "float32"
) -> tuple[int, str] | None:
    """The first row that no distance can be trusted for, and why."""
    is_half = precision == "float16"
    least, most = (SMALLEST_HALF, LARGEST_HALF) if is_half else (MIN_MAGNITUDE, MAX_MAGNITUDE)
    for part, chunk in chunks(vectors):
        largest = np.maximum(chunk.max(1).astype(np.float64), -chunk.min(1).astype(np.float64))
        in_range = (largest >= least * 0.999999) & (largest <= most * 1.000001)
        good = in_range if metric == "cosine" else in_range | (largest == 0)
        if not good.all():
            row = int(np.argmin(good))
            return part.start + row, magnitude_fault(float(largest[row]), least, most)
    return None


def magnitude_fault(
    largest: float, least: float = MIN_MAGNITUDE, most: float = MAX_MAGNITUDE
) -> str:
    """What is wrong with a refused vector, given its largest magnitude."""
    if not np.isfinite(largest):
        return "holds NaN or infinity; every value must be finite"
    if largest == 0:
        return "is a zero vector, which has no direction under the cosine metric"
    return (
        f"has a largest magnitude of {largest:g}, outside the supported range "
        f"{least:g} to {most:g}; rescale the vectors"
    )


def checked_source(
    values: object,
    argument: str,
    metric: str,
    *,
    dimension: int | None = None,
    precision: str = "float32",
) -> NDArray[Any]:
    """Rows in whatever type and layout they came, which may be a map of a file."""
    vectors = vector_rows(values, argument)
    count, width = vectors.shape
    if dimension is not None and width != dimension:
        if count:
            raise InvalidArgumentError(
                f"{argument} has dimension {width}, but the index has dimension {dimension}"
            )
        vectors, width = np.empty((0, dimension), vectors.dtype), dimension
    if not 1 <= width <= MAX_DIMENSION:
        raise InvalidArgumentError(
            f"{argument} has dimension {width}; it must be 1 to {MAX_DIMENSION}"
        )
    if count > MAX_ITEMS:
        raise InvalidArgumentError(f"{argument} has {count} rows; the limit is {MAX_ITEMS}")
    if fault := first_fault(vectors, metric, precision):
        raise RowError(argument, *fault)
    return vectors


def checked_vectors(
    values: object,
    argument: str,
    metric: str,
    *,
    dimension: int | None = None,
    dtype: DTypeLike,
    precision: str = "float32",
) -> NDArray[Any]:
    """Contiguous rows of `dtype`."""
    vectors = checked_source(values, argument, metric, dimension=dimension, precision=precision)
    wanted = np.dtype(dtype).newbyteorder("=")
    with np.errstate(invalid="ignore"):
        converted = np.ascontiguousarray(vectors, wanted)
    if wanted.kind != "f" and vectors.dtype != wanted:
        changed = (converted != vectors).any(axis=1)
        if changed.any():
            bounds = np.iinfo(wanted.name)
            problem = (
                f"must hold whole numbers from {bounds.min} to {bounds.max}: the index is {wanted}"
            )
            raise RowError(argument, int(np.argmax(changed)), problem)
    return converted


def as_rows(
    built: NDArray[Any], metric: str, storage: int = item_structs.FLOAT32
) -> item_structs.Rows:
    return item_structs.Rows(
        built=built.reshape(-1).view(np.uint8),
        added=np.empty(0, np.uint8),
        built_count=len(built),
        dimension=built.shape[1] - SCALE_BYTES * (storage == item_structs.SCALED_INT8),
        row_bytes=built.shape[1] * built.itemsize,
        dtype=storage,
        metric=METRICS[metric],
    )


def built_items(
    vectors: NDArray[Any],
    diversity_vectors: NDArray[np.float32] | None,
    metrics: tuple[str, str],
    ids: NDArray[np.int64],
    codes: Collection[NDArray[np.int32]],
    storage: int = item_structs.FLOAT32,
) -> item_structs.ItemStore:
    """The items of an index that has taken no write; `codes` has an array per colour field."""
    return item_structs.ItemStore(
        row_count=len(vectors),
        vectors=as_rows(vectors, metrics[0], storage),
        diversity=as_rows(vectors, metrics[1], storage)
        if diversity_vectors is None
        else as_rows(diversity_vectors, metrics[1]),
        has_diversity_vectors=diversity_vectors is not None,
        ids=ids,
        field_count=len(codes),
        colors=addresses_of(codes),
        numbers=_NO_COLUMNS,
        tags=_NO_COLUMNS,
        alive=np.ones(len(vectors), np.uint8),
        dead_count=0,
    )


def parts_of(rows: item_structs.Rows) -> tuple[NDArray[Any], NDArray[Any]]:
    """The built and the added vectors, as arrays again."""
    built, added = (
        part.reshape(-1, rows.row_bytes).view(STORED_TYPES[rows.dtype])
        for part in (rows.built, rows.added)
    )
    return built, added


def vectors_at(rows: item_structs.Rows, wanted: NDArray[Any]) -> NDArray[Any]:
    return widened(stored_at(rows, wanted), rows.dtype)


def stored_at(rows: item_structs.Rows, wanted: NDArray[Any]) -> NDArray[Any]:
    built, added = parts_of(rows)
    if not len(built):
        return added.take(wanted, axis=0)
    out, is_added = built.take(wanted, axis=0, mode="clip"), wanted >= len(built)
    out[is_added] = added[wanted[is_added] - len(built)]
    return out
