"""A tiny shared file through which processes learn, with no system call, that there is news."""

import mmap
import os
import struct
import time
import weakref
from dataclasses import astuple, dataclass, replace

import xxhash

from variegate.common.errors import IndexFileError
from variegate.core.storage.folder import Folder

_FIELDS = struct.Struct("<5Q")
_SIZE = _FIELDS.size + 8


@dataclass(frozen=True, slots=True)
class Counts:
    sequence: int = 0
    """Of the last acknowledged write. Set after its commit, so the log never holds less."""
    token: int = 0
    compactions: int = 0
    reloads_begun: int = 0
    reloads_done: int = 0

    def packed(self) -> bytes:
        fields = _FIELDS.pack(*astuple(self))
        return fields + xxhash.xxh3_64_digest(fields)


def create_counter(folder: Folder, build: str) -> None:
    with folder.create(f"{build}.counter") as file:
        file.write(Counts().packed())


class Counter:
    """A build's counter. If its file is gone, a writer makes another and a reader sees zeros."""

    def __init__(self, folder: Folder, build: str, *, writable: bool = False) -> None:
        self._folder = folder
        self._name = f"{build}.counter"
        self._descriptor = -1
        self.view: mmap.mmap | bytes = Counts().packed()
        """The shared bytes, which differ after any news."""
        try:
            if writable and folder.stat(self._name) is None:
                with folder.write_lock():
                    if folder.stat(self._name) is None:
                        create_counter(folder, build)
            self._descriptor = folder.open(self._name, os.O_RDWR if writable else os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor).atexit = False
            self.view = mmap.mmap(self._descriptor, _SIZE, access=mmap.ACCESS_READ)
        except FileNotFoundError:
            pass
        except ValueError:
            raise self._damaged("is cut off") from None
        except OSError as error:
            purpose = "write to" if writable else "read"
            raise IndexFileError(
                f"cannot {purpose} the index at {folder.name}: {error.strerror}"
            ) from error

    def read(self) -> Counts:
        for attempt in range(8):
            data = self.view[:]
            if xxhash.xxh3_64_digest(data[: _FIELDS.size]) == data[_FIELDS.size :]:
                return Counts(*_FIELDS.unpack_from(data))
            time.sleep(attempt * 0.002)  # A writer may be half-way through.
        raise self._damaged("does not match its checksum")

    def update(self, **fields: int) -> None:
        """Publish new counts. The caller holds the write lock."""
        # Not through the mapping, where a full disk would be a SIGBUS.
        os.pwrite(self._descriptor, replace(self.read(), **fields).packed(), 0)

    def is_in_place(self) -> bool:
        """Whether a process that opened the folder now would share this counter."""
        found = self._folder.stat(self._name)
        if self._descriptor < 0:
            return found is None
        return found is not None and os.path.samestat(found, os.fstat(self._descriptor))

    def _damaged(self, fault: str) -> IndexFileError:
        return self._folder.damaged(f"{self._name} {fault}; it holds no data, so delete it")
