"""NumPy's `.npy` and `.npz`. Arrays of Python objects are pickles, and are never loaded."""

import io
import math
import shutil
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from variegate.common.errors import quoted
from variegate.readers.formats.arrays import ArrayTable, StoredArray
from variegate.readers.formats.unread import TORCH
from variegate.readers.tables.errors import file_error, library_errors
from variegate.readers.tables.stored import StoredFile, map_file, scratch_file

NPY_MARK = b"\x93NUMPY"
_MAX_HEADER_BYTES = 2**14


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    size: int


def _read_header(file: IO[bytes]) -> _Header:
    major, _ = npy.read_magic(file)
    read = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    file = io.BytesIO(file.read(_MAX_HEADER_BYTES))  # NumPy reads as long a header as is stated.
    with warnings.catch_warnings(action="ignore"):  # Python's parser warns of a damaged header.
        return _Header(*read(file), npy.MAGIC_LEN + file.tell())


def _check(path: Path, name: str, header: _Header, actual_size: int) -> None:
    if header.dtype.hasobject:
        raise file_error(
            path,
            f"{name} holds pickled Python objects, which are unsafe to load. Save text with"
            " .astype(str), and vectors with numpy.stack",
        )
    expected = header.size + math.prod(header.shape) * header.dtype.itemsize
    if expected != actual_size:
        raise file_error(
            path,
            f"{name} has the shape {header.shape} of {header.dtype.name}, which takes"
            f" {expected:,} bytes, but there are {actual_size:,}",
        )


def _view(file: IO[bytes], header: _Header) -> NDArray[Any]:
    numbers = map_file(file)[header.size :].view(header.dtype)
    return numbers.reshape(header.shape, order="F" if header.fortran_order else "C")


def open_npy(stored: StoredFile, *, of_vectors: bool) -> ArrayTable:
    """With `of_vectors`, a 1-D array of numbers is one vector. A record's fields are columns."""
    with library_errors(stored.path, ".npy"), stored.plain.open("rb") as file:
        header = _read_header(file)
        _check(stored.path, "the array", header, stored.plain.stat().st_size)
        array = _view(file, header)
    if of_vectors and array.ndim == 1 and array.dtype.kind in "fiu" and len(array):
        array = array[np.newaxis]
    columns = {name: array[name] for name in array.dtype.names or ()} or {"": array}
    return ArrayTable(stored, {name: StoredArray.of(one) for name, one in columns.items()}, ".npy")


def open_npz(stored: StoredFile) -> ArrayTable:
    path = stored.path

    def unpack(member: zipfile.ZipInfo, header: _Header) -> NDArray[Any]:
        _check(path, quoted(member.filename.removesuffix(".npy")), header, member.file_size)
        stored.check_expansion(member.file_size)
        with (
            zipfile.ZipFile(stored.plain) as archive,
            archive.open(member) as packed,
            scratch_file(stored.scratch) as file,
        ):
            shutil.copyfileobj(packed, file)
            file.flush()
            return _view(file, header)

    arrays = {}
    with library_errors(path, ".npz"), zipfile.ZipFile(stored.plain) as archive:
        if any(name.endswith("data.pkl") for name in archive.namelist()):
            raise file_error(path, TORCH)
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as packed:
                    header = _read_header(packed)
                array = StoredArray(header.shape, header.dtype, partial(unpack, member, header))
                arrays[member.filename.removesuffix(".npy")] = array
    if not arrays:
        raise file_error(
            path,
            "is a zip file with no NumPy arrays. Unpack it or, from a spreadsheet, save as CSV",
        )
    if {"format", "data", "shape"} <= arrays.keys():
        raise file_error(path, "is a sparse matrix of SciPy: save its .toarray() with numpy.save")
    return ArrayTable(stored, arrays, ".npz")
