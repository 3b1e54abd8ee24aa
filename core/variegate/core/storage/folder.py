"""An open index folder: the names in it, its two locks, and its tidying."""

import fcntl
import os
import re
import secrets
import threading
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from variegate.common.errors import IndexFileError

PathLike = str | os.PathLike[str]

MANIFEST = "manifest.json"
REWRITE_LOCK = "variegate.lock"
_GENERATED = re.compile(
    r"[0-9a-f]{16}(-\d+\.(array|text|writes)|\.(manifest|counter|sqlite(-wal|-shm|-journal)?))"
)


def new_name() -> str:
    """Name a build or a generation. It is random, so that no file is ever written twice."""
    return secrets.token_hex(8)


def is_generated(name: str) -> bool:
    """Whether a save, a compaction or the log made this file."""
    return _GENERATED.fullmatch(name) is not None


def shown(path: PathLike) -> str:
    """A path for a message: whole, with control characters escaped."""
    return repr(os.fspath(path))


class Folder:
    """A folder held by descriptor, so that it stays the same one if it is moved.

    Outside a `with`, it is closed when the last thread lets go of it.
    """

    def __init__(self, path: PathLike) -> None:
        self.name = shown(path)
        self._opened_at = Path(os.path.realpath(path))
        self._writers = threading.Lock()
        try:
            self._descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except FileNotFoundError:
            raise IndexFileError(f"no index at {self.name}: there is no such folder") from None
        except NotADirectoryError:
            raise IndexFileError(f"no index at {self.name}: it is not a folder") from None
        except OSError as error:
            raise IndexFileError(f"cannot open {self.name}: {error.strerror}") from error
        self._finalizer = weakref.finalize(self, os.close, self._descriptor)
        self._finalizer.atexit = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._finalizer()

    def damaged(self, cause: str) -> IndexFileError:
        return IndexFileError(f"the index at {self.name} is damaged: {cause}")

    def is_at(self, path: PathLike) -> bool:
        try:
            return os.path.samestat(os.fstat(self._descriptor), os.stat(path))
        except OSError:
            return False

    def is_writable(self) -> bool:
        return os.access(".", os.W_OK, dir_fd=self._descriptor, effective_ids=True)

    def path_of(self, name: str) -> Path:
        """Where a file is now, for SQLite, which takes no descriptor."""
        if not self.is_at(self._opened_at):
            with suppress(OSError):
                return Path(os.readlink(f"/proc/self/fd/{self._descriptor}"), name)
        return self._opened_at / name

    def names(self) -> list[str]:
        return os.listdir(self._descriptor)

    def stat(self, name: str) -> os.stat_result | None:
        try:
            return os.stat(name, dir_fd=self._descriptor)
        except FileNotFoundError:
            return None

    def open(self, name: str, flags: int = os.O_RDONLY) -> int:
        return os.open(name, flags, 0o666, dir_fd=self._descriptor)

    def read(self, name: str) -> BinaryIO:
        return open(self.open(name), "rb")

    @contextmanager
    def create(self, name: str) -> Iterator[BinaryIO]:
        """Write a new file through to the disk."""
        with open(self.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())

    def replace(self, source: str, target: str) -> None:
        """Rename durably, and only once every file created so far is sure to be found."""
        os.fsync(self._descriptor)
        os.replace(source, target, src_dir_fd=self._descriptor, dst_dir_fd=self._descriptor)
        os.fsync(self._descriptor)

    def remove(self, name: str) -> None:
        with suppress(OSError):
            os.unlink(name, dir_fd=self._descriptor)

    def sweep(self, keep: Collection[str]) -> None:
        """Remove generated files, except those whose names begin with one of `keep`."""
        for name in self.names():
            if is_generated(name) and not name.startswith(tuple(keep)):
                self.remove(name)

    @contextmanager
    def write_lock(self) -> Iterator[None]:
        """Held briefly, to change the log, the counter or the manifest."""
        with self._writers:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX)
            try:
                yield
            finally:
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    @contextmanager
    def rewrite_lock(self, *, wait: bool = True) -> Iterator[bool]:
        """Held through a save or a compaction, and taken first. Yields whether it was got."""
        descriptor = self.open(REWRITE_LOCK, os.O_RDWR | os.O_CREAT)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                held = True
            except BlockingIOError:
                held = False
            yield held
        finally:
            os.close(descriptor)
