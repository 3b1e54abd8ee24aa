"""The text that a value stands for as a colour or an id, alike for `Index` and the clients."""

import datetime
import uuid
from decimal import Decimal
from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_TEXT_LENGTH


def color_label(value: object) -> str:
    """The text of one colour, `""` for no value. 7, 7.0 and "7" are one colour."""
    if isinstance(value, str):
        return checked_text(str.__str__(value))
    if is_missing(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating | Decimal) and value not in (np.inf, -np.inf):
        return str(whole_float(value) if value == int(value) else value)
    if isinstance(value, int | np.integer | uuid.UUID | datetime.date | np.datetime64):
        return str(value)
    if isinstance(value, bytes):
        return checked_text(decoded(value))
    raise InvalidArgumentError(f"{quoted(value)} is not a colour: give text or an integer")


def is_missing(value: object) -> bool:
    if isinstance(value, float | np.floating | np.datetime64):
        return bool(value != value)
    if isinstance(value, Decimal):
        return value.is_nan()
    return value is None or type(value).__name__ in ("NAType", "NaTType")


def decoded(value: bytes) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError:
        raise InvalidArgumentError(f"{quoted(value)} is not UTF-8 text") from None


def checked_text(text: str) -> str:
    if len(text) > MAX_TEXT_LENGTH:
        raise InvalidArgumentError(
            f"{quoted(text)} has {len(text):,} characters; the limit is {MAX_TEXT_LENGTH:,}"
        )
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidArgumentError(f"{quoted(text)} is not valid Unicode") from None
    return text


def whole_float(value: Any) -> int:
    """A whole number that came as a float, if the float cannot have rounded it."""
    if not isinstance(value, Decimal) and abs(value) >= 2 ** (np.finfo(type(value)).nmant + 1):
        raise InvalidArgumentError(
            f"{value} is a float too large to keep all its digits: give integers or text"
        )
    return int(value)
