"""Vertex AI's `restricts` and `numeric_restricts`, as a column for each namespace."""

from collections.abc import Container
from typing import Any

from variegate.readers.tables.table import name_key

RESTRICTS = ("restricts", "numericrestricts")
_ALLOW, _DENY = ("allow", "allowlist"), ("deny", "denylist")
_NUMBERS = ("valueint", "valuefloat", "valuedouble")


def restrict_columns(name: str, entries: list[Any], taken: Container[str]) -> dict[str, Any]:
    """`countries` and `countries.deny`, or `restricts.countries` where that name is `taken`."""
    columns: dict[str, Any] = {}
    for entry in entries:
        if not isinstance(entry, dict) or not isinstance(space := entry.get("namespace"), str):
            return {name: entries}
        column = f"{name}.{space}" if space in taken else space
        for key, value in entry.items():
            if (key := name_key(key)) in _NUMBERS and value is not None:
                columns[column] = value
            elif key in _ALLOW + _DENY and value:
                own = column if key in _ALLOW else f"{column}.deny"
                if not isinstance(columns.get(own), list):
                    columns[own] = []
                columns[own] += value if isinstance(value, list) else [value]
    return columns
