"""Turn Python values into what protobuf can carry, or say why it cannot.

Whatever fits the wire is sent as it is: the server's index is the judge of it.
"""

from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.columns import encode_colors
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.ids import id_column
from variegate.common.limits import MAX_K, MAX_MAGNITUDE, MIN_MAGNITUDE
from variegate.common.values import bound_of, labels_of


def count(argument: str, value: Any) -> int:
    is_integer = type(value) is int or (not isinstance(value, bool) and isinstance(value, Integral))
    if not is_integer or not 1 <= value <= MAX_K:
        raise InvalidArgumentError(
            f"{argument} must be an integer from 1 to {MAX_K}, got {quoted(value)}"
        )
    return int(value)


def number(argument: str, value: object) -> float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        with suppress(OverflowError, ValueError):
            return float(value)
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


def by_field(check: Callable[[str, Any], Any]) -> Callable[[str, Any], dict[str, Any]]:
    """The check of a dict whose keys are fields' names, and whose values pass `check`."""

    def checked(argument: str, value: object) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise InvalidArgumentError(
                f"{argument} must be a dict keyed by field, got {quoted(value)}"
            )
        return {
            text(f"a field's name in {argument}", name): check(f"{argument}[{quoted(name)}]", item)
            for name, item in value.items()
        }

    return checked


def names(argument: str, value: object) -> list[str]:
    """Fields' names, where one may stand alone."""
    values = [value] if isinstance(value, str) else _as_list(argument, value)
    return [text(f"a field's name in {argument}", name) for name in values]


def bounds(argument: str, value: Any) -> tuple[float | None, ...]:
    pair = list(value) if isinstance(value, np.ndarray) and value.ndim else value
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InvalidArgumentError(
            f"{argument} must be a pair (low, high), with None for an open end, got {quoted(value)}"
        )
    return tuple(_named(argument, map(bound_of, pair, ("low", "high"))))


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


def ids(argument: str, values: object) -> NDArray[np.int64] | list[str]:
    """Integer ids, or text ids."""
    return id_column(list(values) if isinstance(values, Set) else values, None, argument)


def alternatives(argument: str, values: object) -> list[str]:
    """A filter's values, where one value may stand alone."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        values = [values]
    if not isinstance(values, list | tuple | Set):
        return encode_colors(values, argument).texts()
    try:
        return labels_of(values)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{argument}: {error}") from None


def _named(argument: str, converted: Iterable[Any]) -> list[Any]:
    """Run a lazy conversion, and name the argument in its error."""
    try:
        return list(converted)
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{argument}: {error}") from None
