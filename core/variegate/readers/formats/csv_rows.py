"""Lines of delimited text, as rows of cells."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator

from variegate.readers.tables.cell_values import BRACKETS, kind_of
from variegate.readers.tables.errors import file_error
from variegate.readers.tables.table import Kind
from variegate.readers.tables.text import MAX_LINE_LENGTH, TextFile, trimmed

NO_DELIMITER = "\x1f"
"""For a file of one column. No text holds this character."""

_NOT_NUMERIC = (Kind.EMPTY, Kind.OTHER)

Row = tuple[int, list[str]]
"""The line on which a row starts, from 1, and its cells."""


class _Lines:
    """Lines that can be given back, when a quote turns out not to open a quoted cell."""

    def __init__(self, file: TextFile, delimiter: str) -> None:
        self.path = file.path
        self.rest = file.lines(filler=delimiter)
        self.quotes_span_lines = True
        self.returned: deque[tuple[int, str]] = deque()
        self.taken: list[tuple[int, str]] = []

    def take(self) -> tuple[int, str] | None:
        return self.returned.popleft() if self.returned else next(self.rest, None)

    def continuing(self, line: str) -> Iterator[str]:
        self.taken = []
        length = len(line)
        yield line
        while self.quotes_span_lines and (following := self.take()):
            self.taken.append(following)
            length += len(following[1])
            if length > MAX_LINE_LENGTH:
                raise csv.Error("the quote is never closed")
            yield following[1]


def split_rows(file: TextFile, delimiter: str, first_line: int) -> Iterator[Row]:
    """The rows from `first_line` on that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_LENGTH))
    is_empty = re.compile(rf"[\s{re.escape(delimiter)}]*+|```\w*+\s*+").fullmatch
    source = _Lines(file, delimiter)
    while numbered := source.take():
        number, line = numbered
        if number < first_line or line.isspace() or is_empty(line):
            continue
        if '"' in line:
            cells = _quoted_row(source, number, line, delimiter)
        else:
            cells = _plain_row(line, delimiter)
        if any(map(trimmed, cells)):
            yield number, cells


def _plain_row(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return line.rstrip("\r\n").split(delimiter)
    # A word may hold a no-break space.
    return line.split() if line.isascii() else re.findall(r"\S+", line, re.ASCII)


def _quoted_row(source: _Lines, number: int, line: str, delimiter: str) -> list[str]:
    def parse(lines: Iterable[str], strict: bool) -> list[str]:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict))

    try:
        cells = parse(source.continuing(line), strict=True)
        if not source.taken or not _are_rows([line, source.taken[-1][1]], cells, delimiter):
            return cells
    except csv.Error:
        gap = re.escape(delimiter)
        padded_cell = rf' *+"(?:[^"]|"")*+" *|[^"{gap}]*+'
        if re.fullmatch(rf"(?>{padded_cell})(?:{gap}(?>{padded_cell}))*+", line.rstrip("\r\n")):
            source.returned.extendleft(reversed(source.taken))
            return parse([line], strict=False)
        # Most programs that put tabs or spaces between cells quote nothing.
        if delimiter not in "\t " and source.quotes_span_lines:
            problem = (
                "a quoted cell is not closed, or has text after its closing quote."
                ' Inside quotes, write " as ""'
            )
            raise file_error(source.path, problem, f"line {number}") from None
    if source.taken:
        source.returned.extendleft(reversed(source.taken))
        source.quotes_span_lines = False
    return _plain_row(line, delimiter)


def _are_rows(lines: list[str], merged: list[str], delimiter: str) -> bool:
    """Whether two lines that quotes would join are each a whole row, with a stray quote in it."""
    merged = join_brackets(merged, delimiter)
    rows = [join_brackets(_plain_row(line, delimiter), delimiter) for line in lines]
    if len(merged) < 2 or any(len(row) != len(merged) for row in rows):
        return False
    # Prose has commas and spaces by chance, but not numbers just where the other line has them.
    numeric = [at for at, cell in enumerate(merged) if kind_of(cell) not in _NOT_NUMERIC]
    return delimiter == "\t" or (
        bool(numeric) and all(kind_of(row[at]) != Kind.OTHER for row in rows for at in numeric)
    )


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
