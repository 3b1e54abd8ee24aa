"""Turn Python values into what protobuf can carry, or say why it cannot.

Whatever fits the wire is sent as it is: the server's index is the judge of it.
"""

import uuid
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.labels import color_label
from variegate.common.limits import MAX_K, MAX_MAGNITUDE, MIN_MAGNITUDE

_INT64 = range(-(2**63), 2**63)


def count(argument: str, value: Any) -> int:
    is_integer = type(value) is int or (not isinstance(value, bool) and isinstance(value, Integral))
    if not is_integer or not 1 <= value <= MAX_K:
        raise InvalidArgumentError(
            f"{argument} must be an integer from 1 to {MAX_K}, got {quoted(value)}"
        )
    return int(value)


def number(argument: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            pass
    raise InvalidArgumentError(f"{argument} must be a finite number, got {quoted(value)}")


def flag(argument: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InvalidArgumentError(f"{argument} must be True or False, got {quoted(value)}")
    return bool(value)


def text(argument: str, value: object) -> str:
    if isinstance(value, str):
        try:
            value.encode()
            return value
        except UnicodeEncodeError:
            pass
    raise InvalidArgumentError(f"{argument} must be valid Unicode text, got {quoted(value)}")


def by_field(argument: str, value: object) -> list[tuple[str, Any]]:
    if not isinstance(value, Mapping):
        raise InvalidArgumentError(
            f"{argument} must be a dict keyed by colour field, got {quoted(value)}"
        )
    return [(text(f"a field's name in {argument}", name), item) for name, item in value.items()]


def floats(argument: str, value: Any, ndim: int) -> NDArray[np.float32]:
    """One vector, or a table of them."""
    shape = "one vector" if ndim == 1 else "a table of equally long vectors"
    try:
        array = np.asarray(value)
        if array.dtype == object and array.ndim:  # A data frame's column of lists.
            array = np.asarray(array.tolist())
    except (ValueError, TypeError) as error:
        raise InvalidArgumentError(f"{argument} must be {shape}, got {quoted(value)}") from error
    if ndim == 2 and array.shape == (0,):
        return np.empty((0, 0), np.float32)
    if array.dtype.kind not in "fiub":
        raise InvalidArgumentError(f"{argument} must hold numbers, got {quoted(value)}")
    if array.ndim != ndim or array.shape[-1] == 0:
        raise InvalidArgumentError(f"{argument} must be {shape}, got shape {array.shape}")
    if array.dtype.kind == "f" and array.itemsize > 4:
        _refuse_beyond_float32(argument, array)
    return array.astype(np.float32, copy=False)


def _refuse_beyond_float32(argument: str, array: NDArray[Any]) -> None:
    """Narrowing would turn these into infinities or zeros, and hide the real mistake."""
    largest = np.atleast_1d(np.abs(array).max(axis=-1))
    too_large = (largest > MAX_MAGNITUDE) & np.isfinite(largest)
    rows = np.flatnonzero(too_large | ((largest > 0) & (largest < MIN_MAGNITUDE)))
    if len(rows):
        place = argument if array.ndim == 1 else f"{argument} row {rows[0]}"
        raise InvalidArgumentError(
            f"{place} has a largest magnitude of {largest[rows[0]]:g}, outside the range "
            f"{MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
        )


def _as_list(argument: str, values: Any) -> list[Any]:
    if isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping):
        for method in ("to_pylist", "to_list", "tolist"):  # Arrow; pandas and Polars; NumPy.
            if hasattr(values, method):
                values = getattr(values, method)()
                break
        if isinstance(values, Iterable) and not isinstance(values, str):
            return list(values)
    raise InvalidArgumentError(f"{argument} must be a list or a column, got {quoted(values)}")


def ids_and_keys(argument: str, values: object) -> tuple[list[int], list[str]]:
    """Integer ids and text ids. One of the two is empty."""
    items = _as_list(argument, values)
    if all(isinstance(item, str | bytes | uuid.UUID) for item in items):
        return [], [_color(argument, item) for item in items]
    for row, item in enumerate(items):
        if not _is_whole(item) or int(item) not in _INT64:
            raise InvalidArgumentError(
                f"{argument} must be all text or all integers from {_INT64[0]} to {_INT64[-1]}, "
                f"got {quoted(item)} in row {row}"
            )
    return [int(item) for item in items], []


def colors(argument: str, values: object) -> list[str]:
    return [_color(argument, value) for value in _as_list(argument, values)]


def alternatives(argument: str, values: object) -> list[str]:
    """A filter's values, where one value may stand alone."""
    is_single = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    return colors(argument, [values] if is_single else values)


def _is_whole(value: object) -> bool:
    """Data frames turn integers with gaps into floats, which count if they cannot have rounded."""
    if isinstance(value, float | np.floating):
        return bool(value.is_integer() and abs(value) < 2 ** (np.finfo(type(value)).nmant + 1))
    return not isinstance(value, bool) and isinstance(value, int | np.integer)


def _color(argument: str, value: object) -> str:
    try:
        return color_label(value)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{argument}: {error}") from None
