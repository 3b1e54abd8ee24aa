"""Gathers tag fields, from lists or from text that spells one, and payload fields."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from variegate.common.attributes import TagColumn, payload_column, tag_column
from variegate.common.columns import convert_each
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.values import text_of
from variegate.readers.collectors.vectors import ALL, Kept
from variegate.readers.tables.table import PlacedBatch, Table
from variegate.readers.tables.text import composed, trimmed

_SEPARATORS = "|;,"
# A member of a list as Python, NumPy, Postgres or Athena print one.
_MEMBER = re.compile(
    r"""\s*+ (?: "((?:[^"\\]|\\.)*+)" | '((?:[^'\\]|\\.)*+)' | ([^,"'\[\]{}][^,\[\]{}]*+|) )
    \s*+ (?: , | $ | (?=["']) )""",
    re.DOTALL | re.VERBOSE,
)


def _python_values(values: Any) -> list[Any]:
    if isinstance(values, pa.Array):
        return list(values.to_pylist())
    return list(values.tolist() if isinstance(values, np.ndarray) else values)


def _members(text: str) -> list[Any]:
    """Of text in square or curly brackets."""
    with suppress(ValueError, RecursionError):
        if isinstance(parsed := json.loads(text), list):
            return parsed
    inner, at, members = text[1:-1], 0, []
    if re.fullmatch(r"[-\d\s]+", inner):
        return inner.split()
    while at < len(inner):
        if not (found := _MEMBER.match(inner, at)) or found.end() == at or found[3] == "...":
            raise InvalidArgumentError(f"{quoted(text)} is not a list of tags")
        if found[3] is None:
            members.append(re.sub(r"""\\([\\"'])""", r"\1", found[1] or found[2] or ""))
        elif found[3].strip() not in ("NULL", "None", "null", "nan"):
            members.append(found[3].strip())
        at = found.end()
    return members


class TagCollector:
    def __init__(self, table: Table, column: int, separator: str | None) -> None:
        self._table, self._column, self._separator = table, column, separator
        self._is_given = separator is not None
        self.notes: list[str] = []
        self._code_of = {"": 0}
        self._counts, self._codes = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            values = placed.batch.whole_values(self._column)
            if not hasattr(values, "value_lengths"):
                values = convert_each(self._one_list, _python_values(values), "")
            tags = tag_column("", values, None)
        labels = tags.labels
        if self._table.is_text:
            labels = [composed(trimmed(label)) for label in labels]
        counts = np.diff(tags.starts)
        is_kept = np.zeros(len(tags), bool)
        is_kept[kept] = True
        codes = tags.codes[np.repeat(is_kept, counts)]
        used, code_of = np.unique(codes).tolist(), self._code_of
        recode = np.zeros(len(labels), np.int32)
        recode[used] = [code_of.setdefault(labels[code], len(code_of)) for code in used]
        self._counts.append(counts[kept])
        self._codes.append(recode[codes])

    def finish(self) -> TagColumn:
        starts = np.cumsum(np.concatenate(self._counts))
        return TagColumn(starts, np.concatenate(self._codes), list(self._code_of))

    def _one_list(self, value: Any) -> Any:
        value = text_of(value) if isinstance(value, bytes) else value
        if not isinstance(value, str):
            return value
        text = trimmed(value)
        if text[:1] + text[-1:] in ("[]", "{}"):
            return _members(text)
        if not self._is_given:
            self._find_separator(text)
        return list(map(trimmed, text.split(self._separator))) if self._separator else [text]

    def _find_separator(self, text: str) -> None:
        if re.match(r"""\[["']""", text):
            raise InvalidArgumentError(f"the list {quoted(text)} is cut off")
        for mark in _SEPARATORS:
            if mark in text and self._separator is None:
                self._separator = mark
                self.notes.append(f"split the tags at {mark!r}; --tag-separator names another")
            elif mark in text and mark != self._separator:
                raise InvalidArgumentError(
                    f"tags could be separated by {self._separator!r} or, as in {quoted(text)},"
                    f" by {mark!r}: give --tag-separator"
                )


class PayloadCollector:
    """A list or an object is kept as JSON."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._texts: list[str] = []
        self.notes: list[str] = []

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            values = _python_values(placed.batch.whole_values(self._column))
            texts = payload_column("", list(map(_as_payload, values)), None)
        self._texts += np.array(texts, object)[kept].tolist()

    def finish(self) -> list[str]:
        return self._texts


def _as_payload(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value) if type(value) is float and value == value else value
