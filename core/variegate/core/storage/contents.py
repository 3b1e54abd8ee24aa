"""A bundle's arrays and texts, as one file each."""

import json
import math
import mmap
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from variegate.common.errors import IndexFileError
from variegate.core.items.arrays import chunks
from variegate.core.storage.bundle import Bundle
from variegate.core.storage.folder import Folder
from variegate.core.storage.manifest import Entry, Manifest

# One write call moves under 2 GiB, and Ctrl-C is heard only between calls.
_CHUNK_BYTES = 32 << 20
_HUGE_PAGE = 2 << 20
_NUMBER_KINDS = "biuf"
_WRITTEN_IN_PLACE = ("vectors", "diversity_vectors")
"""An upsert may take a dead row of these. That page becomes the process's own; the file stays."""
_PRIVATE = {"flags": mmap.MAP_PRIVATE | (0x4000 if sys.platform == "linux" else 0)}
"""With MAP_NORESERVE, so that an index larger than memory can still be mapped."""

Mapped = dict[str, memoryview]
"""The bytes of each file, by its name."""


def write_contents(
    folder: Folder, generation: str, bundle: Bundle
) -> tuple[dict[str, Entry], dict[str, Entry]]:
    """Write the files, and return the manifest's entries for arrays and for texts."""
    arrays, texts = {}, {}
    for number, (name, array) in enumerate(bundle.arrays.items()):
        if array.dtype.kind not in _NUMBER_KINDS:
            raise TypeError(f"array {name!r} holds {array.dtype}, not numbers")
        file = f"{generation}-{number}.array"
        parts = (rows for _, rows in chunks(array)) if array.shape else [np.asarray(array)]
        data = (np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data for rows in parts)
        size, checksum = math.prod(array.shape) * array.dtype.itemsize, _write(folder, file, data)
        arrays[name] = Entry(file, size, checksum, array.dtype.str, array.shape)
    for number, (name, values) in enumerate(bundle.texts.items()):
        file = f"{generation}-{number}.text"
        text = json.dumps(values, ensure_ascii=False, separators=(",", ":"))
        encoded = memoryview(text.encode(errors="surrogatepass"))
        texts[name] = Entry(file, len(encoded), write_file(folder, file, encoded))
    return arrays, texts


def map_contents(folder: Folder, manifest: Manifest) -> Mapped:
    """Map every file. This is quick, and from then on a save that removes them does no harm."""
    private = [entry for name, entry in manifest.arrays.items() if name in _WRITTEN_IN_PLACE]
    return {entry.file: _map(folder, entry, entry in private) for entry in manifest.entries}


def check_contents(folder: Folder, manifest: Manifest, mapped: Mapped) -> None:
    for entry in manifest.entries:
        if xxhash.xxh3_64(mapped[entry.file]).hexdigest() != entry.checksum:
            raise folder.damaged(f"{entry.file} does not match its checksum")


def read_contents(folder: Folder, manifest: Manifest, mapped: Mapped, origin: object) -> Bundle:
    """Check the mapped files and view them as a bundle."""
    check_contents(folder, manifest, mapped)
    try:
        arrays = {name: _view(mapped[e.file], e) for name, e in manifest.arrays.items()}
        texts = {name: json.loads(bytes(mapped[e.file])) for name, e in manifest.texts.items()}
    except (TypeError, ValueError) as error:
        raise folder.damaged(f"a file is not what the manifest says ({error})") from error
    return Bundle(manifest.settings, {**arrays}, texts, origin)


def write_file(folder: Folder, name: str, data: memoryview) -> str:
    """Returns its checksum."""
    starts = range(0, len(data), _CHUNK_BYTES)
    return _write(folder, name, (data[start : start + _CHUNK_BYTES] for start in starts))


def _write(folder: Folder, name: str, parts: Iterable[memoryview]) -> str:
    """In whole huge pages, or the kernel caches the file in small ones and searches are slower."""
    checksum, held = xxhash.xxh3_64(), bytearray()
    with folder.create(name) as file:
        for part in parts:
            checksum.update(part)
            held += part
            whole = len(held) - len(held) % _HUGE_PAGE
            file.write(held[:whole])
            del held[:whole]
        file.write(held)
    return checksum.hexdigest()


def _map(folder: Folder, entry: Entry, is_private: bool) -> memoryview:
    try:
        with folder.read(entry.file) as file:
            size = os.fstat(file.fileno()).st_size
            if size != entry.size:
                fault = "is cut off" if size < entry.size else "is too long"
                raise folder.damaged(f"{entry.file} {fault}: {size:,} bytes, not {entry.size:,}")
            if size == 0:  # An empty file cannot be mapped; a blank page is as well aligned.
                return memoryview(mmap.mmap(-1, 1)).toreadonly()[:0]
            how = _PRIVATE if is_private else {"access": mmap.ACCESS_READ}
            mapping = mmap.mmap(file.fileno(), size, **how)
    except FileNotFoundError:
        raise folder.damaged(f"{entry.file} is missing") from None
    except OSError as error:
        raise IndexFileError(
            f"cannot read {entry.file} in {folder.name}: {error.strerror}"
        ) from error
    if hasattr(mmap, "MADV_HUGEPAGE"):
        with suppress(OSError):  # Only a hint: searches wait on memory, and on its page tables.
            mapping.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(mapping)


def _view(data: memoryview, entry: Entry) -> NDArray[Any]:
    dtype = np.dtype(entry.dtype)
    if dtype.kind not in _NUMBER_KINDS or not dtype.isnative:
        raise ValueError(f"{entry.file} has the type {dtype.str}")
    return np.frombuffer(data, dtype).reshape(entry.shape)
