"""HDF5, as ann-benchmarks lays it out (`train`, `test`, `neighbors`) or with any other names."""

import math
import subprocess
import sys
from functools import partial
from typing import Any

import h5py

from variegate.common.errors import quoted
from variegate.readers.formats.arrays import ArrayTable, StoredArray
from variegate.readers.tables.errors import file_error, library_errors
from variegate.readers.tables.stored import StoredFile

_METRICS = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}
_STALL_SECONDS = 20.0
_REHEARSAL = """
import faulthandler, sys, h5py
path, name, seconds = sys.argv[1:]
file = h5py.File(path, "r", locking=False)
for start in range(0, len(file[name]) if name else 1, 4096):
    faulthandler.dump_traceback_later(float(seconds), exit=True)
    file[name][start : start + 4096] if name else file.attrs["distance"]
"""


class Hdf5Table(ArrayTable):
    def __init__(self, file: StoredFile) -> None:
        arrays: dict[str, StoredArray] = {}

        def visit(name: object, item: Any) -> None:
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                arrays[str(name)] = StoredArray(
                    item.shape, item.dtype, partial(_checked, file, item)
                )

        with library_errors(file.path, "HDF5"):
            self._file = h5py.File(file.plain, "r", locking=False)
            try:
                self._file.visititems(visit)
                attributes = self._file.attrs
                if "distance" in attributes and attributes.get_id("distance").dtype.hasobject:
                    _rehearse(file, "")
                distance = attributes.get("distance", "")
                name = distance.decode() if isinstance(distance, bytes) else str(distance)
            except BaseException:
                self.close()
                raise
        super().__init__(file, arrays, "HDF5")
        if name.lower() in _METRICS:
            self.stated = {"metric": _METRICS[name.lower()]}
        elif name:
            self.notes = [f"the file is for the distance {quoted(name)}, which is not offered"]

    def close(self) -> None:
        self._file.close()


def _checked(file: StoredFile, dataset: Any) -> Any:
    """HDF5 gives zeros for rows that were never written, however many the shape claims."""
    if dataset.external or dataset.is_virtual:
        raise file_error(file.path, f"{quoted(dataset.name)} keeps its data in other files")
    if dataset.chunks:
        file.check_expansion(math.prod(dataset.chunks) * dataset.dtype.itemsize)
        pairs = zip(dataset.shape, dataset.chunks, strict=True)
        due, unit = math.prod(-(-length // chunk) for length, chunk in pairs), "chunks"
        present = dataset.id.get_num_chunks()
    else:
        due, present, unit = dataset.nbytes, dataset.id.get_storage_size(), "bytes"
    if present < due:
        raise file_error(
            file.path,
            f"{quoted(dataset.name)} has the shape {dataset.shape}, which takes {due:,} {unit},"
            f" but {present:,} were written",
        )
    file.check_expansion(dataset.nbytes)
    if dataset.dtype.hasobject:
        _rehearse(file, dataset.name)
    return dataset


def _rehearse(file: StoredFile, name: str) -> None:
    """Read text in another process first: on damaged text, libhdf5 can crash or loop for ever."""
    arguments = [sys.executable, "-P", "-c", _REHEARSAL, str(file.plain), name, str(_STALL_SECONDS)]
    if subprocess.run(arguments, capture_output=True).returncode:
        raise file_error(file.path, f"the text of {quoted(name or 'distance')} is damaged")
