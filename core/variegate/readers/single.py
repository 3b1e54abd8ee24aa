"""Files that hold one thing: vectors, queries, labels or true neighbours."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from variegate.common.sharding import is_integer_text
from variegate.core.items.columns import Ids
from variegate.readers.collectors.vector_columns import vector_columns
from variegate.readers.collectors.vectors import VectorCollector
from variegate.readers.formats.binary import read_diskann_truth, read_vecs
from variegate.readers.formats.detection import format_of, open_table
from variegate.readers.formats.lines import LineTable
from variegate.readers.sources.parts import open_source
from variegate.readers.tables.errors import file_error
from variegate.readers.tables.stored import StoredFile
from variegate.readers.tables.table import placed_batches
from variegate.readers.tables.text import TextFile, TextOptions

PathLike = str | os.PathLike[str]


def read_vectors(
    path: PathLike, vector_column: str | None = None, text: TextOptions | None = None
) -> NDArray[Any]:
    """A file's vectors as float32, uint8 or int8, perhaps read-only. In HDF5 they are `train`."""
    return _read(Path(path), vector_column, "train", text)


def read_queries(
    path: PathLike, vector_column: str | None = None, text: TextOptions | None = None
) -> NDArray[Any]:
    """As `read_vectors`, but in HDF5 they are `test`."""
    return _read(Path(path), vector_column, "test", text)


def _read(path: Path, name: str | None, usual: str, text: TextOptions | None) -> NDArray[Any]:
    with closing(open_source([path], text or TextOptions(), [name] if name else [])) as table:
        columns = vector_columns(table, name, usual, wary=usual == "train")
        with closing(VectorCollector(table, columns)) as vectors:
            for placed in placed_batches(table, columns):
                vectors.add(placed)
            return vectors.take()


def read_lines(path: PathLike, *, encoding: str | None = None) -> Ids:
    """One value a line: as int64 if every line is a plain integer, and else as text."""
    file = StoredFile(Path(path))
    format_of(file)  # Names a format that is not read.
    lines: list[str] = []
    for placed in placed_batches(LineTable(TextFile(file, TextOptions(encoding).encoding)), [0]):
        with placed.reading([0]):
            lines += placed.batch.values(0)
    if all(map(is_integer_text, lines)):
        return np.array(list(map(int, lines)), np.int64)
    return lines


def read_truth(path: PathLike) -> NDArray[np.int64]:
    """Each query's true neighbours, nearest first, padded with -1."""
    path = Path(path)
    file = StoredFile(path)
    name = "" if file.suffix in ("", ".gt") else format_of(file)
    if name == ".ivecs":
        ids = read_vecs(file, "<i4")
    elif name in (".hdf5", ".npy", ".npz"):
        ids = _array_of_neighbors(file)
    elif name in (".fvecs", ".bvecs", ".parquet", ".arrow", ".json") or file.suffix == ".csv":
        raise file_error(path, "ground truth must be DiskANN's, .ivecs, HDF5, .npy or .npz")
    else:
        ids = read_diskann_truth(file)
    if ids.size == 0:
        raise file_error(path, "holds no neighbours")
    truth = ids.astype(np.int64)
    if ids.dtype.itemsize == 4:
        truth[(truth == 2**31 - 1) | (truth == 2**32 - 1)] = -1
    return truth


def _array_of_neighbors(file: StoredFile) -> NDArray[Any]:
    with closing(open_table(file, TextOptions())) as table:
        column = 0 if len(table.names) == 1 else table.column("neighbors")
        parts = []
        for placed in placed_batches(table, [column]):
            with placed.reading([column]):
                parts.append(placed.batch.vectors([column]))
            if parts[-1].dtype.kind not in "iu":
                raise table.error(f"neighbours must be integer ids, not {parts[-1].dtype}")
        return np.concatenate(parts) if parts else np.empty((0, 0), np.int64)
