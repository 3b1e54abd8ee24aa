"""The one place where bytes become text: encodings, line ends and the limit on a line."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from variegate.common.columns import RowError
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.readers.tables.errors import ROW_BYTES, file_error
from variegate.readers.tables.stored import StoredFile

MAX_LINE_LENGTH = 2**24
"""Characters in a line, a CSV row or a JSON record."""

NULL = "\\N"
"""How Postgres, MySQL and Hive write no value."""
_LINES_BLOCK = 2**14

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_COMMON_CODE_PAGES = ("cp1252", "cp1251", "cp932", "gbk")
_PADDING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\0\x1a\ufeff"
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class TextOptions:
    """What settles a text file that could be read in two ways. None means to work it out."""

    encoding: str | None = None
    """For files that are not Unicode; those that are keep their own."""
    delimiter: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, ValueError):
            raise InvalidArgumentError(
                f"--encoding {quoted(self.encoding)} is not a text encoding, such as cp1252"
            ) from None
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InvalidArgumentError(
                f"--delimiter must be one character or `tab`, not {quoted(self.delimiter)}"
            )


class TextFile:
    """A text file that can be read any number of times."""

    def __init__(self, stored: StoredFile, encoding: str | None) -> None:
        self.stored, self.path = stored, stored.path
        with stored.stream() as stream:
            self.encoding = self._choose_encoding(stream, encoding)

    def lines(self, filler: str = "") -> Iterator[tuple[int, str]]:
        """Each line's number, and the line with its end, which is LF, CRLF or CR.

        A long run of lines with only spaces and `filler` in them may come as one.
        """
        is_filler = re.compile(rf"[\s{re.escape(filler)}]*+").fullmatch
        number, count = 1, 0
        with self._text(newline="") as stream:
            while block := stream.read(_LINES_BLOCK):
                block += stream.readline(MAX_LINE_LENGTH + 1)
                whole = bool(filler and (block.isspace() or is_filler(block)))
                lines = [block] if whole else io.StringIO(block, newline="").readlines()
                count += len(lines)
                self.stored.check_expansion(count * ROW_BYTES)
                if len(lines[-1]) > MAX_LINE_LENGTH:
                    raise too_long(self.path, number + len(lines) - 1)
                yield from enumerate(lines, number)
                number += _line_end_count(block) if whole else len(lines)

    def blocks(self, size: int) -> Iterator[str]:
        """Pieces of the text, with every line end as LF."""
        with self._text(newline=None) as stream:
            while block := stream.read(size):
                yield block

    @contextmanager
    def _text(self, newline: str | None) -> Iterator[IO[str]]:
        # A bad byte matters only in a column that is used, where `tidy` can name its row.
        errors = "surrogateescape" if self.encoding.startswith("utf-8") else "strict"
        with (
            self.stored.stream() as stream,
            io.TextIOWrapper(stream, self.encoding, errors, newline) as text,
        ):
            try:
                yield text
            except UnicodeError as error:
                raise file_error(
                    self.path, f"is not {self.encoding} text, or is cut off ({error})"
                ) from None

    def _choose_encoding(self, stream: IO[bytes], given: str | None) -> str:
        head = stream.read(4096)
        for marks, encoding in _MARKS:
            if head.startswith(marks):
                return encoding
        if given and codecs.lookup(given).name.startswith(("utf-16", "utf-32")) and 0 in head:
            return given
        for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
            if head[high::2].count(0) > len(head) / 8 + 8 * head[low::2].count(0):
                return encoding
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]|\0+", head)) > max(len(head) / 25, 1):
            raise file_error(self.path, "holds binary data, in no format that its name suggests")
        if given is None or codecs.lookup(given).name.startswith(("utf-16", "utf-32")):
            return "utf-8"
        # One flag serves all the files of a build, and must not garble those in UTF-8.
        return "utf-8" if _has_utf8_letters(head, stream) else codecs.lookup(given).name


def _line_end_count(text: str) -> int:
    return text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)


def _has_utf8_letters(block: bytes, rest: IO[bytes]) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    found = False
    try:
        while block:
            found |= not decoder.decode(block).isascii()
            block = rest.read(2**20)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return found


def too_long(path: Path, line: int) -> InvalidArgumentError:
    problem = f"a line or record is over the limit of {MAX_LINE_LENGTH:,} characters"
    return file_error(path, problem, f"line {line}")


def trimmed(text: str) -> str:
    return text.strip(_PADDING)


def tidy(values: list[Any]) -> list[Any]:
    """Trim the text among `values`, and refuse bytes that were not UTF-8."""
    values = [value.strip(_PADDING) if type(value) is str else value for value in values]
    if _SURROGATE.search("".join([value for value in values if type(value) is str])):
        for row, value in enumerate(values):
            if type(value) is str and _SURROGATE.search(value):
                raise RowError("text", row, _encoding_problem(value))
    return values


def without_nulls(cells: list[str], notes: list[str]) -> list[str]:
    """As `tidy`, for cells of untyped text, in which a database may have marked no value."""
    cells = tidy(cells)
    if NULL not in cells:
        return cells
    if (note := f"read {NULL} as no value") not in notes:
        notes.append(note)
    return ["" if cell == NULL else cell for cell in cells]


def _encoding_problem(value: str) -> str:
    try:
        data = value.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return f"{quoted(value)} is not valid Unicode"
    # No statistic tells code pages apart on a few names, but their owner can at a glance.
    readings = []
    for encoding in _COMMON_CODE_PAGES:
        with suppress(UnicodeDecodeError):
            readings.append(f"{encoding} reads {quoted(data.decode(encoding))}")
    examples = f" ({', '.join(readings)})" if readings else ""
    return f"{quoted(data)} is not UTF-8. Save the file as UTF-8, or give --encoding{examples}"
