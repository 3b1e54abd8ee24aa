"""The one place where a file is opened and, if it is compressed, unpacked."""

import io
import lzma
import mmap
import re
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from variegate.common.errors import WriteError
from variegate.readers.tables.errors import (
    check_expansion,
    file_error,
    library_errors,
    no_rows,
    shown,
)

ZIP_MARK = b"PK\x03\x04"
_CODEC_MARKS = {
    "gzip": rb"\x1f\x8b\x08",
    "zstd": rb"\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18\x04\0\0\0",
    "bz2": rb"BZh[1-9](1AY|\x17rE)",
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ",
}
_PACKED_SUFFIX = re.compile(r"\.(gz|gzip|zst|zstd|bz2|lz4|xz|br|zip)$")
# These start with a count, which could equal any short mark.
_UNMARKED_NAME = re.compile(r"\.(f|i|u8|i8)?bin$|\.[fbi]vecs$", re.IGNORECASE)


def plain_suffix(name: str) -> str:
    """The extension in lower case, before that of any compression."""
    return Path(_PACKED_SUFFIX.sub("", name.lower())).suffix


def map_file(file: IO[bytes]) -> NDArray[np.uint8]:
    """A file's bytes, read-only. The map outlives the open file."""
    return np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)


@contextmanager
def scratch_errors(folder: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        place = shown(folder or tempfile.gettempdir())
        raise WriteError(f"cannot hold the vectors in {place}: {error.strerror}") from None


def scratch_file(folder: Path | None) -> IO[bytes]:
    """A file that is gone once closed and unmapped, even if the process is killed."""
    try:
        return tempfile.TemporaryFile(dir=folder)
    except OSError:
        return tempfile.TemporaryFile()


class StoredFile:
    """A file that is not empty, and can be read any number of times."""

    def __init__(self, path: Path, scratch: Path | None = None) -> None:
        if not path.is_file():
            problem = "is a pipe or device: save it as a file" if path.exists() else "no such file"
            if re.match(r"\w{2,}:/", str(path)):
                problem += ". Only local files are read: download it first"
            raise file_error(path, "is a folder, not a file" if path.is_dir() else problem)
        self.path, self.scratch = path, scratch
        self.size = path.stat().st_size
        self.bytes_done = 0
        self.suffix = plain_suffix(path.name)
        self.codec = self._find_codec()
        with self.stream() as stream:
            self.head = stream.read(512)
        if not self.head:
            raise no_rows(path, "the file is empty")

    def _find_codec(self) -> str | None:
        with self.path.open("rb") as file:
            head = file.read(8)
        suffix = self.path.suffix.lower()
        if suffix == ".br":
            return "brotli"
        if suffix == ".zip" and head.startswith(ZIP_MARK):
            with library_errors(self.path, "zip"), zipfile.ZipFile(self.path) as archive:
                names = [n for n in archive.namelist() if not re.search("/$|^__MACOSX/", n)]
            if len(names) == 1:
                self._member, self.suffix = names[0], plain_suffix(names[0])
                return "zip"
        if _UNMARKED_NAME.search(self.path.name):
            return None
        return next((codec for codec, mark in _CODEC_MARKS.items() if re.match(mark, head)), None)

    def check_expansion(self, unpacked: int) -> None:
        check_expansion(self.path, self.size, unpacked)

    @contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes. Reading them moves `bytes_done`."""
        with ExitStack() as stack:
            raw = stack.enter_context(self.path.open("rb"))
            unpacked: Any = raw
            with library_errors(self.path, self.codec or "a file"):
                if self.codec == "zip":
                    unpacked = stack.enter_context(zipfile.ZipFile(raw)).open(self._member)
                elif self.codec == "xz":
                    unpacked = stack.enter_context(lzma.LZMAFile(raw))
                elif self.codec:
                    unpacked = pa.CompressedInputStream(raw, self.codec)
            stack.enter_context(unpacked)
            yield io.BufferedReader(_Counted(self, unpacked, raw), 2**16)

    @cached_property
    def plain(self) -> Path:
        """For formats that are not read in order: the file, or a passing unpacked copy."""
        if self.codec is None:
            return self.path
        with scratch_errors(self.scratch), self.stream() as stream:
            try:
                number, name = tempfile.mkstemp(prefix=".variegate-", dir=self.scratch)
            except OSError:
                number, name = tempfile.mkstemp(prefix=".variegate-")
            weakref.finalize(self, Path(name).unlink, missing_ok=True)
            with open(number, "wb") as copy:
                copy.writelines(iter(lambda: stream.read(2**18), b""))
        return Path(name)


class _Counted(io.RawIOBase):
    def __init__(self, file: StoredFile, unpacked: Any, raw: IO[bytes]) -> None:
        self._file, self._unpacked, self._raw = file, unpacked, raw
        self._size = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with library_errors(self._file.path, self._file.codec or "a file"):
            count: int = self._unpacked.readinto(buffer)
        self._size += count
        self._file.check_expansion(self._size)
        self._file.bytes_done = self._raw.tell()
        return count
