"""Lines of delimited text, as rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from variegate.readers.cell_values import BRACKETS
from variegate.readers.table import file_error
from variegate.readers.text import MAX_LINE_LENGTH, trimmed

NO_DELIMITER = "\x1f"
"""For a file of one column. No text holds this character."""

Row = tuple[int, list[str]]
"""The line on which a row starts, from 1, and its cells."""


class _Lines:
    """Lines that can be given back, when a quote turns out not to open a quoted cell."""

    def __init__(self, path: Path, lines: Iterable[str]) -> None:
        self.path = path
        self.rest = enumerate(lines, 1)
        self.returned: deque[tuple[int, str]] = deque()
        self.taken: list[tuple[int, str]] = []

    def take(self) -> tuple[int, str] | None:
        return self.returned.popleft() if self.returned else next(self.rest, None)

    def continuing(self, line: str) -> Iterator[str]:
        self.taken = []
        length = len(line)
        yield line
        while following := self.take():
            self.taken.append(following)
            length += len(following[1])
            if length > MAX_LINE_LENGTH:
                raise csv.Error("the quote is never closed")
            yield following[1]


def split_rows(path: Path, lines: Iterable[str], delimiter: str, first_line: int) -> Iterator[Row]:
    """The rows from `first_line` on that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    source = _Lines(path, lines)
    while numbered := source.take():
        number, line = numbered
        if number < first_line:
            continue
        if '"' in line:
            cells = _quoted_row(source, number, line, delimiter)
        else:
            cells = line.split() if delimiter == " " else line.rstrip("\r\n").split(delimiter)
        if any(map(trimmed, cells)) and not line.startswith("```"):
            yield number, cells


def _quoted_row(source: _Lines, number: int, line: str, delimiter: str) -> list[str]:
    def parse(lines: Iterable[str], strict: bool) -> list[str]:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))

    try:
        return parse(source.continuing(line), strict=True)
    except csv.Error:
        gap = re.escape(delimiter)
        padded_cell = rf' *"(?:[^"]|"")*+" *|[^"{gap}]*+'
        if re.fullmatch(rf"(?>{padded_cell})(?:{gap}(?>{padded_cell}))*+", line.rstrip("\r\n")):
            return parse([line], strict=False)
        if delimiter in "\t ":  # Most programs that write these formats quote nothing.
            source.returned.extendleft(reversed(source.taken))
            return line.rstrip("\r\n").split(delimiter)
        problem = (
            "a quoted cell is not closed, or has text after its closing quote."
            ' Inside quotes, write " as ""'
        )
        raise file_error(source.path, problem, f"line {number}") from None


def join_brackets(cells: list[str], delimiter: str) -> list[str]:
    """Put together a vector such as `[1, 2]` that was written without quotes and so was split."""
    joined: list[str] = []
    opened: list[str] = []
    closing = ""
    for cell in cells:
        closing = closing or BRACKETS.get(cell.lstrip()[:1], "")
        opened.append(cell)
        if closing in cell:
            joined.append(delimiter.join(opened))
            opened, closing = [], ""
    return joined + opened
