"""Collects a number field, from numbers, times or text that spells them."""

import re
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import number_column
from variegate.common.columns import convert_each, listed_values
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.spellings import digits_and_currency, is_time, time_of
from variegate.common.values import number_of, text_of
from variegate.readers.collectors.vectors import ALL, Kept
from variegate.readers.tables.cell_values import NumberParser
from variegate.readers.tables.table import PlacedBatch, Table

_may_be_thousands = re.compile(r"[-+−]?[1-9]\d{0,2}\.\d{3}").fullmatch
_may_hold_text = re.compile(r"object|string|binary|^[<>|][US]").search


class NumberCollector:
    def __init__(self, column: int) -> None:
        self._column = column
        self._parts: list[NDArray[np.float64]] = []
        self._parser = NumberParser(may_be_grouped=True)
        self._has_times = self._has_numbers = self._lacks_zone = False
        self._currency = self._comma = self._grouped_point = ""
        self._has_decimal_point = False

    @property
    def notes(self) -> list[str]:
        zone = "; those with no zone are taken as UTC" if self._lacks_zone else ""
        notes = [f"read dates and times as seconds since 1970{zone}"] if self._has_times else []
        return notes + ([f"read prices in {self._currency} as numbers"] if self._currency else [])

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            self._parts.append(self._converted(placed.batch.values(self._column))[kept])

    def take(self) -> NDArray[np.float64]:
        parts, self._parts = self._parts, []
        return np.concatenate([np.empty(0), *parts])

    def _converted(self, values: Any) -> NDArray[np.float64]:
        kind = getattr(values, "type", getattr(values, "dtype", "object"))
        if str(kind).startswith(("date", "timestamp")):
            self._has_times = True
            self._lacks_zone |= getattr(kind, "tz", None) is None
        if not _may_hold_text(str(kind)):
            return number_column("", values, None)
        cells = convert_each(self._one_cell, listed_values(values), "")
        spelt = self._parser.parse([cell if type(cell) is str else "nan" for cell in cells], 1)
        return np.fmax(spelt[:, 0], [np.nan if type(cell) is str else cell for cell in cells])

    def _one_cell(self, value: Any) -> str | float:
        """A number, or its digits: their decimal mark depends on the whole column."""
        cell = text_of(value).strip() if isinstance(value, str | bytes) else value
        if isinstance(cell, str) and is_time(cell):
            cell = time_of(cell)
        if isinstance(cell, date):
            self._has_times = True
            self._lacks_zone |= getattr(cell, "tzinfo", None) is None
            cell = number_of(cell)
        else:
            cell = self._digits(cell) if isinstance(cell, str) else number_of(cell)
            self._has_numbers = self._has_numbers or any(map(str.isdigit, str(cell)))
        if self._has_times and self._has_numbers:
            raise InvalidArgumentError(f"{quoted(value)}: the column mixes dates and numbers")
        return cell

    def _digits(self, text: str) -> str:
        digits, currency = digits_and_currency(text)
        self._currency = self._currency or currency
        if currency not in ("", self._currency):
            raise InvalidArgumentError(
                f"{quoted(text)} is in {currency}, but earlier prices are in {self._currency}:"
                " convert them to one currency"
            )
        if "," in digits or ("." in text and "." not in digits):
            self._comma = text
        elif _may_be_thousands(digits):
            self._grouped_point = text
        elif "." in digits:
            self._has_decimal_point = True
        return digits

    def refuse_points_beside(self, table: Table, others: list["NumberCollector"]) -> None:
        """Where commas mark decimals, or points groups, `1.200` may be a thousand and more."""
        comma = next((other._comma for other in others if other._comma), "")
        if comma and self._grouped_point and not self._has_decimal_point:
            raise table.error(
                f"the point in {quoted(self._grouped_point)} could mark decimals or, beside"
                f" {quoted(comma)}, thousands; save the numbers with no grouping"
            )
