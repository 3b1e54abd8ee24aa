"""Collects colours, tags and payloads. Tags come from lists, or from text that spells one."""

import json
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import TagColumn, payload_column, tag_column
from variegate.common.columns import ColorColumn, color_column, convert_each, listed_values
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.spellings import BOOLEANS, PRINTED_NULLS, is_whole_float
from variegate.common.values import text_of
from variegate.readers.collectors.vectors import ALL, Kept
from variegate.readers.tables.table import PlacedBatch, Table
from variegate.readers.tables.text import trimmed

_SEPARATORS = "|;,"
# A member of a list as Python, NumPy, Postgres or Athena print one.
_MEMBER = re.compile(
    r"""\s*+ (?: "((?:[^"\\]|\\.)*+)" | '((?:[^'\\]|\\.)*+)' | ([^,"'\[\]{}][^,\[\]{}]*+|) )
    \s*+ (?: , | $ | (?=["']) )""",
    re.DOTALL | re.VERBOSE,
)


class _Codes:
    """Labels as they come in batches, numbered in order of first use."""

    def __init__(self) -> None:
        self._code_of, self._parts = {"": 0}, [np.empty(0, np.int32)]

    def add(self, labels: list[str], codes: NDArray[np.int32]) -> None:
        used, code_of = list(dict.fromkeys(codes.tolist())), self._code_of
        recode = np.zeros(len(labels), np.int32)
        recode[used] = [code_of.setdefault(labels[code], len(code_of)) for code in used]
        self._parts.append(recode[codes])

    def take(self) -> tuple[NDArray[np.int32], list[str]]:
        taken = np.concatenate(self._parts), list(self._code_of)
        self._code_of, self._parts = {"": 0}, self._parts[:1]
        return taken


class ColorCollector:
    """In a format with no types, a column may be what is left of integers or of booleans."""

    def __init__(self, table: Table, column: int) -> None:
        self._column, self._codes = column, _Codes()
        self.notes: list[str] = []
        # Judged over every row, kept or not, so that all shards spell a colour alike.
        self._all_whole_floats = self._all_booleans = not table.is_typed
        self._has_gaps = False

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            colors = color_column("", placed.batch.values(self._column), placed.batch.length)
        labels = colors.labels[1:]
        self._has_gaps = self._has_gaps or not colors.codes.all()
        self._all_whole_floats = self._all_whole_floats and all(map(is_whole_float, labels))
        self._all_booleans = self._all_booleans and all(one.lower() in BOOLEANS for one in labels)
        self._codes.add(colors.labels, colors.codes[kept])

    def take(self) -> ColorColumn:
        codes, labels = self._codes.take()
        values: list[Any]
        if self._all_booleans:
            values = [BOOLEANS[label.lower()] for label in labels[1:]]
        elif self._all_whole_floats and self._has_gaps:  # pandas makes room for NaN so.
            values = list(map(Decimal, labels[1:]))
        else:
            return ColorColumn(codes, labels)
        meant = color_column("", ["", *values], None)
        if meant.labels != labels:
            self.notes = [f"read {quoted(labels[1])} as {quoted(meant.labels[1])}, and so on"]
        return ColorColumn(meant.codes[codes], meant.labels)


def _as_typed(number: str) -> str | Decimal:
    """DuckDB writes the tags `1e3` and `1.10` with no quotes."""
    return Decimal(number) if is_whole_float(number) else number


def _members(text: str) -> list[Any]:
    """Of text in square or curly brackets."""
    with suppress(ValueError, RecursionError):
        if isinstance(parsed := json.loads(text, parse_float=_as_typed), list):
            return parsed
    inner, at, members = text[1:-1], 0, []
    if re.fullmatch(r"[-\d\s]+", inner):
        return inner.split()
    while at < len(inner):
        if not (found := _MEMBER.match(inner, at)) or found.end() == at or found[3] == "...":
            raise InvalidArgumentError(f"{quoted(text)} is not a list of tags")
        if found[3] is None:
            members.append(re.sub(r"""\\([\\"'])""", r"\1", found[1] or found[2] or ""))
        elif (bare := found[3].strip()) not in PRINTED_NULLS:
            members.append(bare.lower() if bare in ("True", "False") else bare)
        at = found.end()
    return members


class TagCollector:
    def __init__(self, table: Table, column: int, separator: str | None) -> None:
        self._table, self._column, self._separator = table, column, separator
        self._is_given = separator is not None
        self.notes: list[str] = []
        self._counts, self._codes = [np.zeros(1, np.int64)], _Codes()
        self._has_lists = False
        self._are_null_words = [np.empty(0, bool)]
        """For each tag, whether it is a whole cell that, among lists, stands for no list."""

    def add(self, placed: PlacedBatch, kept: Kept = ALL) -> None:
        with placed.reading([self._column]):
            values = placed.batch.whole_values(self._column)
            is_null_word = np.zeros(placed.batch.length, bool)
            if not hasattr(values, "value_lengths"):
                values = listed_values(values)
                is_null_word[:] = [type(one) is str and one in PRINTED_NULLS for one in values]
                values = convert_each(self._one_list, values, "")
            tags = tag_column("", values, None)
        counts, is_kept = np.diff(tags.starts), np.zeros(len(tags), bool)
        is_kept[kept] = True
        labels = list(map(trimmed, tags.labels)) if self._table.is_text else tags.labels
        self._codes.add(labels, tags.codes[np.repeat(is_kept, counts)])
        self._counts.append(counts[kept])
        self._are_null_words.append(np.repeat(is_null_word[kept], counts[kept]))

    def take(self) -> TagColumn:
        codes, labels = self._codes.take()
        if self._has_lists:
            codes[np.concatenate(self._are_null_words)] = 0
        starts = np.cumsum(np.concatenate(self._counts))
        del self._counts[1:], self._are_null_words[1:]
        self._codes.add(labels, codes)  # So that no label is left unused.
        return tag_column("", TagColumn(starts, *self._codes.take()), None)

    def _one_list(self, value: Any) -> Any:
        value = text_of(value) if isinstance(value, bytes) else value
        if not isinstance(value, str):
            return value
        text = trimmed(value)
        if text == "null":  # JSON's, though a short file may hold no list to show it.
            return []
        if text[:1] + text[-1:] in ("[]", "{}"):
            self._has_lists = True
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
            values = listed_values(placed.batch.whole_values(self._column))
            texts = payload_column("", list(map(_as_payload, values)), None)
        self._texts += np.array(texts, object)[kept].tolist()

    def take(self) -> list[str]:
        texts, self._texts = self._texts, []
        return texts


def _as_payload(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    return str(value) if type(value) is float and value == value else value
