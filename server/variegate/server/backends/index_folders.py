"""A folder of index folders, which any number of processes serve and change at once."""

import fcntl
import json
import mmap
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from variegate.common.errors import IndexFileError, InvalidArgumentError, WriteError, quoted
from variegate.common.filters import FIELD_KINDS
from variegate.common.limits import MAX_DIMENSION
from variegate.common.names import checked_name, is_name
from variegate.server.backends.directory import (
    MAX_ALIASES,
    MAX_INDEXES,
    Listing,
    left_to_operator,
    no_such_index,
)
from variegate.server.backends.protocol import Backend
from variegate.v1.index_pb2 import CreateIndexRequest

if TYPE_CHECKING:  # It brings in Numba, which a supervisor does not need.
    from variegate.core.index import Index

# No index can have one of these names, as each holds a dot.
_RECORD, _STAMP, _SCRATCH = "indexes.json", ".stamp", ".scratch"
_STAMP_BYTES = 8


def empty_index(dimension: int, diversity_dimension: int | None = None, **options: Any) -> "Index":
    """`options` are those of `Index.build`, with only the names of the fields."""
    from variegate.core.index import Index
    from variegate.core.items.checks import whole_number

    def no_vectors(argument: str, width: int) -> Any:
        return np.empty((0, whole_number(argument, width, 1, MAX_DIMENSION)), np.float32)

    for kind in FIELD_KINDS.values():
        options[kind] = {name: [] for name in options.get(kind, ())}
    if diversity_dimension:
        options["diversity_vectors"] = no_vectors("diversity_dimension", diversity_dimension)
    return Index.build(no_vectors("dimension", dimension), **options)


class IndexFolders:
    """Each change is one rename under a lock. Then a new stamp, which all have mapped, tells."""

    is_local = True

    def __init__(
        self, path: Path, open_folder: Callable[[Path], Backend], *, follows_log: bool = False
    ) -> None:
        if not path.is_dir():
            raise InvalidArgumentError(f"{quoted(str(path))} is not a folder")
        self._path, self._open_folder, self._follows_log = path.absolute(), open_folder, follows_log
        if _holds_index(path):
            raise InvalidArgumentError(
                f"{quoted(str(path))} is itself an index: give the folder that holds it"
            )
        self._stamp: mmap.mmap | bytes = b""
        self._seen = b""
        self._read_record()
        self._map_stamp()

    def has_changed(self) -> bool:
        return self._stamp[:] != self._seen

    def listing(self) -> Listing:
        self._map_stamp()
        self._seen = self._stamp[:]
        return self._listing()

    def open(self, name: str) -> Backend:
        return self._open_folder(self._path / name)

    def create(self, request: CreateIndexRequest) -> None:
        options = {field.name: value for field, value in request.ListFields()}
        name = checked_name("name", options.pop("name", ""))
        if self._follows_log:
            raise left_to_operator("a server that follows a log")
        index = empty_index(**{"dimension": 0, "text_ids": False, **options})
        with self._changing() as (indexes, aliases):
            if name in aliases or os.path.lexists(self._path / name):
                raise InvalidArgumentError(f"the name {quoted(name)} is taken")
            if len(indexes) >= MAX_INDEXES:
                raise InvalidArgumentError(f"a server holds at most {MAX_INDEXES} indexes")
            index.save(draft := self._path / _SCRATCH / name)
            self._write_record(indexes | {name: os.urandom(8).hex()}, aliases)
            self._rename(draft, self._path / name)

    def drop(self, name: str) -> None:
        checked_name("name", name)
        if self._follows_log:
            raise left_to_operator("a server that follows a log")
        with self._changing() as (indexes, aliases):
            _check_is_index(name, indexes, aliases)
            if users := [alias for alias, target in aliases.items() if target == name]:
                raise InvalidArgumentError(
                    f"the alias {quoted(users[0])} still leads to {quoted(name)}: "
                    "move or remove it first"
                )
            self._rename(self._path / name, self._path / _SCRATCH / name)

    def set_alias(self, alias: str, name: str, deadline: float = 0.0) -> None:
        checked_name("alias", alias)
        with self._changing() as (indexes, aliases):
            aliases.pop(alias, None)
            if name:
                _check_is_index(checked_name("name", name), indexes, aliases)
                if alias in indexes:
                    raise InvalidArgumentError(f"{quoted(alias)} is an index, so it is no alias")
                if len(aliases) >= MAX_ALIASES:
                    raise InvalidArgumentError(f"a server holds at most {MAX_ALIASES} aliases")
                aliases[alias] = name
            self._write_record(indexes, aliases)

    def refresh(self) -> None:
        """Have every process look at the folder again."""
        with suppress(OSError), (self._path / _STAMP).open("r+b") as file:
            file.write(os.urandom(_STAMP_BYTES))

    def close(self) -> None:
        """The stamp is unmapped when the last thread lets go of it."""

    def _listing(self) -> Listing:
        with os.scandir(self._path) as entries:
            # A link could lead out of the folder. A replica fills an empty folder from its log.
            names = sorted(
                entry.name
                for entry in entries
                if is_name(entry.name)
                and entry.is_dir(follow_symlinks=False)
                and (self._follows_log or _holds_index(Path(entry.path)))
            )
        tokens, aliases = self._read_record()
        return Listing({name: tokens.get(name, "") for name in names}, aliases)

    def _read_record(self) -> Listing:
        path = self._path / _RECORD
        try:
            record = Listing(**json.loads(path.read_bytes()))
            if all(is_name(a) and is_name(b) for part in record for a, b in part.items()):
                return record
        except FileNotFoundError:
            return Listing({}, {})
        except (ValueError, TypeError, AttributeError):
            pass
        raise IndexFileError(
            f"{quoted(str(path))} is damaged: remove it, and set the aliases again"
        )

    def _write_record(self, indexes: dict[str, str], aliases: dict[str, str]) -> None:
        tokens = {name: token for name, token in indexes.items() if token}
        with (draft := self._path / _SCRATCH / _RECORD).open("w") as file:
            json.dump(Listing(tokens, aliases)._asdict(), file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        self._rename(draft, self._path / _RECORD)

    def _rename(self, source: Path, target: Path) -> None:
        source.replace(target)
        self.refresh()
        descriptor = os.open(self._path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _map_stamp(self) -> None:
        """Without one, as in a read-only folder, changes show at the next `listing`."""
        if self._stamp:
            return
        with suppress(OSError), (self._path / _STAMP).open("ab") as file:
            file.truncate(_STAMP_BYTES)
        with suppress(OSError, ValueError), (self._path / _STAMP).open("rb") as file:
            self._stamp = mmap.mmap(file.fileno(), _STAMP_BYTES, access=mmap.ACCESS_READ)

    @contextmanager
    def _changing(self) -> Iterator[tuple[dict[str, str], dict[str, str]]]:
        scratch = self._path / _SCRATCH
        try:
            with (self._path / _STAMP).open("ab") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                shutil.rmtree(scratch, ignore_errors=True)  # What a killed process has left.
                scratch.mkdir(exist_ok=True)
                indexes, aliases = self._listing()
                try:
                    yield dict(indexes), dict(aliases)
                finally:
                    shutil.rmtree(scratch, ignore_errors=True)
        except WriteError:
            raise
        except OSError as error:
            raise WriteError(
                f"cannot change {quoted(str(self._path))}: {error.strerror}"
            ) from error


def _holds_index(path: Path) -> bool:
    """Or what is left of one, which must show as damaged and not vanish."""
    from variegate.core.storage.folder import MANIFEST, REWRITE_LOCK, Folder

    if os.path.exists(path / MANIFEST):
        return True
    if os.path.exists(path / REWRITE_LOCK):
        with (
            suppress(IndexFileError, OSError),
            Folder(path) as folder,
            folder.rewrite_lock(wait=False) as is_free,
        ):
            return is_free  # Or else its first save is under way.
    return False


def _check_is_index(name: str, indexes: dict[str, str], aliases: dict[str, str]) -> None:
    if name in indexes:
        return
    if name in aliases:
        raise InvalidArgumentError(f"{quoted(name)} is an alias: give the index's own name")
    raise no_such_index(name)
