"""The one place where bytes become text: gzip, encodings, line ends and the limit on a line."""

import codecs
import gzip
import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.columns import RowError
from variegate.readers.table import file_error, library_errors

MAX_LINE_LENGTH = 2**24
"""Characters in a line, a CSV row or a JSON record."""

GZIP_MARK = b"\x1f\x8b"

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

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.byte_count = path.stat().st_size
        self.bytes_done = 0
        with self._bytes() as (stream, _):
            self.encoding = self._choose_encoding(stream, encoding)

    def lines(self) -> Iterator[str]:
        """Each line with its end, which is LF, CRLF or CR."""
        with self._text(newline="") as (stream, raw):
            number = 0
            while line := stream.readline(MAX_LINE_LENGTH + 1):
                number += 1
                if len(line) > MAX_LINE_LENGTH:
                    raise too_long(self.path, number)
                if number % 64 == 0:
                    self.bytes_done = raw.tell()
                yield line
        self.bytes_done = self.byte_count

    def blocks(self, size: int) -> Iterator[str]:
        """Pieces of the text, with every line end as LF."""
        with self._text(newline=None) as (stream, raw):
            while block := stream.read(size):
                self.bytes_done = raw.tell()
                yield block

    @contextmanager
    def _bytes(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with ExitStack() as stack:
            raw = stack.enter_context(self.path.open("rb"))
            if not raw.peek(2).startswith(GZIP_MARK):
                yield raw, raw
                return
            stack.enter_context(library_errors(self.path, "gzip"))
            yield cast(IO[bytes], stack.enter_context(gzip.open(raw))), raw

    @contextmanager
    def _text(self, newline: str | None) -> Iterator[tuple[IO[str], IO[bytes]]]:
        # A bad byte matters only in a column that is used, where `tidy` can name its row.
        errors = "surrogateescape" if self.encoding.startswith("utf-8") else "strict"
        with (
            self._bytes() as (stream, raw),
            io.TextIOWrapper(stream, self.encoding, errors, newline) as text,
        ):
            try:
                yield text, raw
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


def composed(text: str) -> str:
    """With accents joined to their letters, as all systems but macOS save them."""
    return unicodedata.normalize("NFC", text)


def tidy(values: list[Any]) -> list[Any]:
    """Trim the text among `values`, and refuse bytes that were not UTF-8."""
    values = [value.strip(_PADDING) if type(value) is str else value for value in values]
    if _SURROGATE.search("".join([value for value in values if type(value) is str])):
        for row, value in enumerate(values):
            if type(value) is str and _SURROGATE.search(value):
                raise RowError("text", row, _encoding_problem(value))
    return values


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
