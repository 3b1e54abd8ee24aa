"""What one value means as a label, an id or a number, in every file, write and filter."""

import datetime
import math
import re
import unicodedata
import uuid
from collections.abc import Iterable
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_TEXT_LENGTH

_SHORT = 256
"""Characters in a text that is quick to normalise, whatever they are."""
_EPOCH = np.datetime64(0, "D")
# Unicode's Stream-Safe Text Format has at most 30 combining marks in a row.
_has_too_many_marks = re.compile(r"(?:M.){31}").search


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    if isinstance(value, Decimal):
        return value.is_nan()
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def label_of(value: object) -> str:
    """The one form of a colour or a tag, `""` for no value. 7, 7.0 and "7" are one label."""
    text = _within_limit(text_of(value))
    return text if text.isascii() else _within_limit(normal_form(text))


def labels_of(values: Iterable[object]) -> list[str]:
    """`label_of` for each value, at little cost where all are text or all are integers."""
    given: list[Any] = list(values)
    types = set(map(type, given))
    if types <= {int, np.int32, np.int64}:
        return list(map(str, given))
    if types == {str} and are_keys(given):
        if all(map(str.isascii, given)):
            return given
        if max(map(len, given)) <= _SHORT:
            return list(map(partial(unicodedata.normalize, "NFC"), given))
    return list(map(label_of, given))


def normal_form(text: str) -> str:
    """With accents joined to their letters (NFC). It refuses nothing, so it suits stored labels."""
    # Sorting a run of marks takes quadratic time, and no language needs a long one.
    if len(text) > _SHORT and _has_too_many_marks("".join(map(unicodedata.category, text))):
        return text
    return unicodedata.normalize("NFC", text)


def key_of(value: object) -> str:
    """A text id. It is never normalised: its bytes choose its shard, and its owner's row."""
    return _within_limit(text_of(value))


def are_keys(texts: list[str]) -> bool:
    """Whether `key_of` would take every one, found with no Python for each."""
    try:
        "".join(texts).encode()
    except UnicodeEncodeError:
        return False
    return max(map(len, texts), default=0) <= MAX_TEXT_LENGTH


def text_of(value: object) -> str:
    """Text as it stands, and any other value as it is written; `""` for no value."""
    if isinstance(value, str):
        if not value.isascii():
            try:
                value.encode()
            except UnicodeEncodeError:
                raise InvalidArgumentError(f"{quoted(value)} is not valid Unicode") from None
        return str.__str__(value)
    if is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal) and value not in (np.inf, -np.inf):
        return str(whole_float(value) if value == int(value) else value)
    if isinstance(value, int | np.integer | uuid.UUID | datetime.date | np.datetime64):
        return str(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            raise InvalidArgumentError(f"{quoted(value)} is not UTF-8 text") from None
    raise InvalidArgumentError(f"{quoted(value)} is not a colour: give text or an integer")


def _within_limit(text: str) -> str:
    if len(text) > MAX_TEXT_LENGTH:
        raise InvalidArgumentError(
            f"{quoted(text)} has {len(text):,} characters; the limit is {MAX_TEXT_LENGTH:,}"
        )
    return text


def whole_float(value: Any) -> int:
    """A whole number that came as a float, if the float cannot have rounded it."""
    if not isinstance(value, Decimal) and abs(value) >= 2 ** (np.finfo(type(value)).nmant + 1):
        raise InvalidArgumentError(
            f"{value} is a float too large to keep all its digits: give integers or text"
        )
    return int(value)


def number_of(value: Any) -> float:
    """The value of a number field or a bound, NaN for none. `numbers_of` has the rules."""
    if type(value) is float:
        return value
    if is_missing(value):
        return math.nan
    if isinstance(value, np.generic) and value.dtype.kind in "fiubMm":
        return float(numbers_of(np.array([value]))[0])
    if isinstance(value, datetime.date):
        if not isinstance(value, datetime.datetime):
            value = datetime.datetime.combine(value, datetime.time())
        value = datetime.datetime.combine(
            value.date(), value.timetz(), value.tzinfo or datetime.UTC
        )
        return float(value.timestamp())
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if not isinstance(value, Real | Decimal):
        raise InvalidArgumentError(f"{quoted(value)} is not a number")
    try:
        return float(value)
    except OverflowError:
        raise InvalidArgumentError("the integer is too large for a float64") from None


def numbers_of(values: NDArray[Any]) -> NDArray[np.float64]:
    """A new float64 array, from one of numbers, booleans, times or durations.

    A short float is the decimal that it prints as, so a float32 19.99 is 19.99. A time is seconds
    since 1970, to the microsecond, and is in UTC unless it has a zone. A duration is seconds.
    """
    kind = values.dtype.kind
    if kind == "f" and values.itemsize < 8:
        distinct, places = np.unique(values, return_inverse=True)
        return distinct.astype("S16").astype(np.float64)[places]
    if kind not in "Mm":
        return values.astype(np.float64)
    if kind == "m" and np.datetime_data(values.dtype)[0] in ("Y", "M"):
        raise InvalidArgumentError("months and years have no length in seconds")
    spans = values.astype("m8[us]") if kind == "m" else values.astype("M8[us]") - _EPOCH
    return np.asarray(spans / np.timedelta64(1, "s"), np.float64)


def bound_of(value: object, end: str) -> float | None:
    """The `end` ("low" or "high") of a range, None if it is open."""
    if value is None:
        return None
    try:
        if not math.isnan(bound := number_of(value)):
            return bound
    except InvalidArgumentError:
        pass
    raise InvalidArgumentError(f"the {end} bound must be a number or None, not {quoted(value)}")
