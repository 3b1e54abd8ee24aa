"""Save an index, so that a crash at any point leaves the old one or the new one, whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from variegate.common.errors import IndexFileError, InvalidArgumentError, WriteError, quoted
from variegate.core.storage.bundle import Bundle
from variegate.core.storage.contents import write_contents
from variegate.core.storage.counter import create_counter
from variegate.core.storage.folder import (
    MANIFEST,
    REWRITE_LOCK,
    Folder,
    PathLike,
    is_generated,
    new_name,
    shown,
)
from variegate.core.storage.loader import last_position, read_records
from variegate.core.storage.log import create_log
from variegate.core.storage.manifest import (
    Manifest,
    Position,
    first_mark,
    read_manifest,
    write_manifest,
)

HOW_TO_DISCARD = "pass --discard-writes (discard_writes=True)"
# What a fresh volume or a file browser leaves in a folder that its owner takes for empty.
_CLUTTER = {"lost+found", ".DS_Store", ".gitkeep"}


def save(path: PathLike, bundle: Bundle, *, discard_writes: bool = False) -> None:
    """Write `bundle` to a new folder, an empty one, or one that holds an index."""
    origin = bundle.origin.token if isinstance(bundle.origin, Position) else 0
    _check(path, origin, discard_writes)
    try:
        with made(Path(path)), Folder(path) as folder, folder.rewrite_lock(), tidied(folder):
            build, generation = new_name(), new_name()
            arrays, texts = write_contents(folder, generation, bundle)
            create_log(folder, build)
            create_counter(folder, build)
            with folder.write_lock():
                # Again, as a write may have been acknowledged while the files were written.
                position, superseded = _succeed(folder, origin, discard_writes)
                contents = bundle.settings, arrays, texts, first_mark(arrays, texts)
                write_manifest(folder, Manifest(build, generation, position, superseded, *contents))
    except OSError as error:
        raise _cannot_save(path, error.strerror) from error


def check_target(path: PathLike, *, discard_writes: bool = False) -> None:
    """Raise what saving a newly built index to `path` would, before the work of building it."""
    _check(path, 0, discard_writes)


@contextmanager
def tidied(folder: Folder) -> Iterator[None]:
    """Remove what a crash left, and afterwards whichever generation lost.

    The caller holds the rewrite lock.
    """
    _sweep(folder, spared=folder.names() if folder.stat(MANIFEST) else [])
    before = folder.names()
    try:
        yield
    finally:
        _sweep(folder, spared=before)


def _sweep(folder: Folder, spared: list[str]) -> None:
    """Keep the files that the manifest names or, if it cannot be read, those `spared`."""
    try:
        manifest = read_manifest(folder)
    except IndexFileError:
        folder.sweep(keep=spared)
    else:
        files = [entry.file for entry in manifest.entries]
        folder.sweep(keep=[manifest.build, manifest.generation, *files])


@contextmanager
def made(path: Path) -> Iterator[None]:
    """Make the folder if need be, and take it away again if the save fails."""
    missing = [part for part in (path, *path.parents) if not part.exists()]
    path.mkdir(parents=True, exist_ok=True)
    try:
        for part in missing:
            descriptor = os.open(part.parent, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        yield
    except BaseException:
        with suppress(OSError):
            if missing and os.listdir(path) == [REWRITE_LOCK]:
                (path / REWRITE_LOCK).unlink()
            for part in missing:
                part.rmdir()
        raise


def _check(path: PathLike, origin: int, discard_writes: bool) -> None:
    if not os.fspath(path):
        raise InvalidArgumentError("the path to save the index to is empty")
    target = Path(path).absolute()
    nearest = next(part for part in (target, *target.parents) if os.path.lexists(part))
    if not os.path.isdir(nearest):
        raise IndexFileError(f"cannot save to {shown(path)}: {shown(nearest)} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise _cannot_save(path, f"{shown(nearest)} is not writable")
    if nearest == target:
        with Folder(path) as folder, folder.write_lock():
            _succeed(folder, origin, discard_writes)


def _succeed(folder: Folder, origin: int, discard_writes: bool) -> tuple[Position, int]:
    """The next manifest's `position` and `superseded`, unless saving would lose something."""
    try:
        manifest = read_manifest(folder)
    except IndexFileError as error:
        _check_unreadable(folder, error, discard_writes)
        return Position(0, origin), 0
    try:
        last = last_position(manifest, read_records(folder, manifest))
    except IndexFileError as error:
        if not discard_writes:
            raise _unknown_writes(error) from error
        return Position(0, origin), 0
    if last.sequence == 0:
        return Position(0, origin), manifest.superseded
    if last.token == origin:
        return last, manifest.superseded
    if not discard_writes:
        raise IndexFileError(
            f"the index at {folder.name} has taken acknowledged writes ({last.sequence:,} in all), "
            "and saving this index over it would lose some or all of them: save to another "
            f"folder or, to drop them, {HOW_TO_DISCARD}"
        )
    return Position(0, origin), last.token


def _check_unreadable(folder: Folder, error: IndexFileError, discard_writes: bool) -> None:
    """Allow an empty folder, what an interrupted save left, and a damaged index."""
    names = set(folder.names()) - _CLUTTER
    logs = [folder.stat(name) for name in names if is_generated(name) and ".sqlite" in name]
    foreign = {name for name in names if not is_generated(name)} - {REWRITE_LOCK}
    if MANIFEST in names and logs:
        foreign.clear()
    if foreign:
        raise IndexFileError(
            f"{folder.name} is not an index and is not empty (it holds {quoted(min(foreign))}), "
            "so it will not be replaced: choose another folder"
        )
    if not discard_writes and any(log is not None and log.st_size for log in logs):
        raise _unknown_writes(error)


def _unknown_writes(error: IndexFileError) -> IndexFileError:
    return IndexFileError(
        f"{error}. It may hold acknowledged writes: to replace it all the same, {HOW_TO_DISCARD}"
    )


def _cannot_save(path: PathLike, cause: str | None) -> WriteError:
    return WriteError(f"cannot save the index to {shown(path)}: {cause}")
