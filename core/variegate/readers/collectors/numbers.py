"""Gathers a number field. A date or time becomes seconds since 1970, in UTC."""

import re
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from variegate.common.attributes import number_column
from variegate.common.columns import RowError, convert_each
from variegate.common.errors import quoted
from variegate.common.values import text_of
from variegate.readers.collectors.vectors import ALL, Kept
from variegate.readers.tables.cell_values import NumberParser
from variegate.readers.tables.table import PlacedBatch

_WORDS = {
    **dict.fromkeys(("", "na", "n/a", "#n/a", "<na>", "null", "none", "nat"), "nan"),
    "true": "1",
    "false": "0",
}
_starts_like_date = re.compile(r"\d{1,4}([-/.])\d\d?\1\d").match
_EPOCH = np.datetime64(0, "D")


class NumberCollector:
    def __init__(self, column: int) -> None:
        self._column = column
        self._parts = [np.empty(0)]
        self._parser = NumberParser(may_be_grouped=True)
        self._has_times = self._has_plain_numbers = self._lacks_zone = False

    @property
    def notes(self) -> list[str]:
        zone = "; those with no zone are taken as UTC" if self._lacks_zone else ""
        return [f"read dates and times as seconds since 1970{zone}"] if self._has_times else []

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            self._parts.append(self._converted(placed.batch.values(self._column))[kept])

    def finish(self) -> NDArray[np.float64]:
        return np.concatenate(self._parts)

    def _converted(self, values: Any) -> NDArray[np.float64]:
        has_zone = False
        if isinstance(values, pa.Array):
            kind = values.type
            has_zone = getattr(kind, "tz", None) is not None
            is_plain = pa.types.is_primitive(kind) and not pa.types.is_time(kind)
            values = values.to_numpy(zero_copy_only=False) if is_plain else values.to_pylist()
        if isinstance(values, np.ndarray):
            if values.dtype.kind == "M":
                self._has_times = True
                self._lacks_zone |= not has_zone
                return _seconds(values.astype(np.promote_types(values.dtype, "M8[D]")) - _EPOCH)
            if values.dtype.kind == "m":
                return _seconds(values)
            if values.dtype.kind in "fiub":
                return values.astype(np.float64)
        return self._from_objects(convert_each(_text_if_any, values, ""))

    def _from_objects(self, values: list[Any]) -> NDArray[np.float64]:
        is_time = np.array([type(v) is str and bool(_starts_like_date(v)) for v in values], bool)
        texts = [
            v if type(v) is str and not t else "nan" for v, t in zip(values, is_time, strict=True)
        ]
        numbers = number_column("", [None if type(v) is str else v for v in values], None)
        numbers = np.fmax(numbers, self._parser.parse(texts, 1)[:, 0])
        is_plain = np.isfinite(numbers)
        self._has_times |= bool(is_time.any())
        self._has_plain_numbers |= bool(is_plain.any())
        for row in np.flatnonzero(is_time).tolist():
            numbers[row] = self._time(values[row], row)
        if self._has_times and self._has_plain_numbers:
            row = int(max(is_time.argmax(), is_plain.argmax()))
            raise RowError("", row, f"{quoted(values[row])}: the column mixes dates and numbers")
        return numbers

    def _time(self, text: str, row: int) -> float:
        # BigQuery names the zone, and Snowflake sets it apart. A year first leaves no doubt.
        standard = re.sub(r" (?=[-+]\d)", "", text.replace(" UTC", "Z")).replace("/", "-")
        try:
            time = datetime.fromisoformat(standard)
        except ValueError:
            problem = "is not a date such as 2025-03-31, or a time such as 2025-03-31T23:59:00Z"
            raise RowError("", row, f"{quoted(text)} {problem}") from None
        self._lacks_zone |= time.tzinfo is None
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def _seconds(spans: NDArray[Any]) -> NDArray[np.float64]:
    try:
        return np.asarray(spans / np.timedelta64(1, "s"), np.float64)
    except TypeError:
        raise RowError("", 0, "months and years have no length in seconds") from None


def _text_if_any(value: Any) -> Any:
    if isinstance(value, bytes):
        value = text_of(value)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, str):
        text = str(value).strip()
        return _WORDS.get(text.lower(), text)
    return value
