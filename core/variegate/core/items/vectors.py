"""Users' vectors: checked, typed and laid out for the kernels."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_DIMENSION, MAX_ITEMS, MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.core.compiled import layout
from variegate.core.compiled.lanes import CACHE_LINE
from variegate.core.compiled.structs import addresses_of
from variegate.core.items.columns import RowError, vector_rows
from variegate.core.items.pages import release_pages

METRICS = {"l2": layout.L2, "cosine": layout.COSINE, "ip": layout.INNER_PRODUCT}
DTYPES = {"float32": layout.FLOAT32, "uint8": layout.UINT8, "int8": layout.INT8}
_CHUNK_VALUES = 1 << 20
_NO_COLUMNS = addresses_of(())


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array that starts on a cache line. NumPy asks for huge pages for a large one."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    padded = np.empty(size + CACHE_LINE, np.uint8)
    start = -padded.ctypes.data % CACHE_LINE
    return padded[start : start + size].view(dtype).reshape(shape)


def moved(vectors: NDArray[Any], places: NDArray[Any]) -> NDArray[Any]:
    """A copy with row i at `places[i]`, read in order so that a mapped source need not stay."""
    out, step = aligned_empty(vectors.shape, vectors.dtype), _CHUNK_VALUES // vectors.shape[1] + 1
    for start in range(0, len(vectors), step):
        release_pages(vectors)
        out[places[start : start + step]] = vectors[start : start + step]
    return out


def first_fault(vectors: NDArray[Any], metric: str) -> tuple[int, str] | None:
    """The first row that no distance can be trusted for, and why."""
    step = _CHUNK_VALUES // vectors.shape[1] + 1
    for start in range(0, len(vectors), step):
        chunk = vectors[start : start + step]
        largest = np.maximum(chunk.max(1).astype(np.float64), -chunk.min(1).astype(np.float64))
        in_range = (largest >= MIN_MAGNITUDE * 0.999999) & (largest <= MAX_MAGNITUDE * 1.000001)
        good = in_range if metric == "cosine" else in_range | (largest == 0)
        if not good.all():
            row = int(np.argmin(good))
            return start + row, magnitude_fault(float(largest[row]))
    return None


def magnitude_fault(largest: float) -> str:
    """What is wrong with a refused vector, given its largest magnitude."""
    if not np.isfinite(largest):
        return "holds NaN or infinity; every value must be finite"
    if largest == 0:
        return "is a zero vector, which has no direction under the cosine metric"
    return (
        f"has a largest magnitude of {largest:g}, outside the supported range "
        f"{MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}; rescale the vectors"
    )


def checked_vectors(
    values: object,
    argument: str,
    metric: str,
    *,
    dimension: int | None = None,
    dtype: DTypeLike | None = None,
) -> NDArray[Any]:
    """Contiguous rows of `dtype`; by default 8-bit data stays so and the rest is float32."""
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
    if fault := first_fault(vectors, metric):
        raise RowError(argument, *fault)
    if dtype is None:
        dtype = vectors.dtype if vectors.dtype.name in DTYPES else np.float32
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


def as_rows(built: NDArray[Any], metric: str) -> layout.Rows:
    return layout.Rows(
        built=built.reshape(-1).view(np.uint8),
        added=np.empty(0, np.uint8),
        built_count=len(built),
        dimension=built.shape[1],
        row_bytes=built.shape[1] * built.itemsize,
        dtype=DTYPES[built.dtype.name],
        metric=METRICS[metric],
    )


def built_items(
    vectors: NDArray[Any],
    diversity_vectors: NDArray[np.float32] | None,
    metrics: tuple[str, str],
    ids: NDArray[np.int64],
    codes: Collection[NDArray[np.int32]],
) -> layout.Items:
    """The items of an index that has taken no write; `codes` has an array per colour field."""
    return layout.Items(
        row_count=len(vectors),
        vectors=as_rows(vectors, metrics[0]),
        diversity=as_rows(vectors if diversity_vectors is None else diversity_vectors, metrics[1]),
        has_diversity_vectors=diversity_vectors is not None,
        ids=ids,
        field_count=len(codes),
        colors=addresses_of(codes),
        numbers=_NO_COLUMNS,
        tags=_NO_COLUMNS,
        deaths=np.empty(0, np.int32),
        version=0,
    )


def parts_of(rows: layout.Rows) -> tuple[NDArray[Any], NDArray[Any]]:
    """The built and the added vectors, as arrays again."""
    dtype = list(DTYPES)[rows.dtype]
    built, added = (
        part.view(dtype).reshape(-1, rows.dimension) for part in (rows.built, rows.added)
    )
    return built, added


def vectors_at(rows: layout.Rows, wanted: NDArray[Any]) -> NDArray[Any]:
    built, added = parts_of(rows)
    if not len(built):
        return added.take(wanted, axis=0)
    out, is_added = built.take(wanted, axis=0, mode="clip"), wanted >= len(built)
    out[is_added] = added[wanted[is_added] - len(built)]
    return out
