"""JSON Lines and JSON arrays, a value at a time, so that no file is held whole."""

import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from variegate.common.errors import InvalidArgumentError
from variegate.readers.tables.errors import ROW_BYTES, file_error
from variegate.readers.tables.text import MAX_LINE_LENGTH, TextFile, too_long

_BLOCK = 2**20
_GAP = re.compile(r"(?:[\s\ufeff\x1e]+|(?://|```)[^\n]*)*+")
_LIST_A_LINE = re.compile(r"\s*+\[[^\n\[{]*+(?<=\])\n\s*+\[")
_decode = json.JSONDecoder(strict=False).raw_decode


class _Scanner:
    def __init__(self, file: TextFile) -> None:
        self._path, self._stored = file.path, file.stored
        self._blocks = file.blocks(_BLOCK)
        self._text = ""
        self._at = self._cost = 0
        self.line = 1

    def _read_more(self) -> bool:
        if (held := len(self._text) - self._at) > MAX_LINE_LENGTH:
            raise too_long(self._path, self.line)
        # A long value is parsed again after each read, so the reads double.
        count = min(held, MAX_LINE_LENGTH - held)
        block = "".join(islice(self._blocks, max(count // _BLOCK, 1)))
        self._charge(ROW_BYTES * (block.count("[") + block.count("{")))
        if block:
            self._text, self._at = self._text[self._at :] + block, 0
        return bool(block)

    def _charge(self, cost: int) -> None:
        """Lists, objects and records take far more time and memory than their text."""
        self._cost += cost
        self._stored.check_expansion(self._cost)

    def advance(self, count: int) -> None:
        self.line += self._text.count("\n", self._at, self._at + count)
        self._at += count

    def ahead(self, count: int = 1) -> str:
        """Skip space and comments, and show what follows. It is empty at the end of the file."""
        self._charge(ROW_BYTES // 4)
        while True:
            gap = _GAP.match(self._text, self._at)
            end = gap.end() if gap else self._at
            if end + count + 3 < len(self._text) or not self._read_more():
                self.advance(end - self._at)
                return self._text[end : end + count]

    def value(self) -> tuple[Any, int]:
        """The next value and its length."""
        while True:
            try:
                value, end = _decode(self._text, self._at)
            except json.JSONDecodeError as error:
                # An error with whole lines after it is not for want of the next block.
                settled = "\n" in self._text[error.pos :] and "Unterminated" not in error.msg
                if settled or not self._read_more():
                    self.advance(error.pos - self._at)
                    raise self.error(error.msg.removesuffix(" at")) from None
            except (RecursionError, ValueError):
                raise self.error("a value is nested too deeply, or a number too long") from None
            else:
                # A number at the end of a block may go on in the next.
                if end + 3 < len(self._text) or not self._read_more():
                    length = end - self._at
                    self.advance(length)
                    return value, length

    def error(self, problem: str) -> InvalidArgumentError:
        return file_error(self._path, f"not valid JSON, or cut off: {problem}", f"line {self.line}")


def json_values(file: TextFile, *, of_vectors: bool) -> Iterator[tuple[int, int, Any]]:
    """The line, length and value of each record: at the top level, or in arrays there.

    With `of_vectors`, an array of numbers is one record. So is each of a file of plain arrays.
    """
    scanner = _Scanner(file)
    list_a_line = bool(_LIST_A_LINE.match(scanner.ahead(2**16))) and not of_vectors
    while start := scanner.ahead(200):
        if start[0] != "[" or list_a_line or (of_vectors and re.match(r"\[\s*[-\dNIn]", start)):
            line = scanner.line
            value, length = scanner.value()
            yield line, length, value
            scanner.advance(scanner.ahead() == ",")
            continue
        scanner.advance(1)
        while scanner.ahead() != "]":
            line = scanner.line
            value, length = scanner.value()
            yield line, length, value
            if (after := scanner.ahead()) not in (",", "]"):
                raise scanner.error("Expecting ',' or ']'")
            scanner.advance(after == ",")
        scanner.advance(1)
