"""A field's values, of any kind, for a table and for JSON."""

import math
from collections.abc import Mapping
from typing import Any

_NOT_IN_JSON = {math.inf: "Infinity", -math.inf: "-Infinity"}
"""Spelt as protobuf's JSON spells them."""


def cells(values: Any) -> list[str]:
    """No value is an empty cell."""
    if not isinstance(values, list):
        return ["" if math.isnan(n) else repr(n).removesuffix(".0") for n in values.tolist()]
    return [value if isinstance(value, str) else ", ".join(value) for value in values]


def json_fields(fields: Mapping[str, Any]) -> dict[str, list[Any]]:
    """A missing number is null."""
    return {
        name: values if isinstance(values, list) else list(map(_json_number, values.tolist()))
        for name, values in fields.items()
    }


def json_floats(values: Any) -> list[float]:
    """With the fewest digits that give the same value in the array's own type."""
    return [float(str(value)) for value in values]


def _json_number(number: float) -> float | str | None:
    return None if math.isnan(number) else _NOT_IN_JSON.get(number, number)
