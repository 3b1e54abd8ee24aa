"""Tells a file's format, by its first bytes where the format marks them and else by its name."""

import re
from collections.abc import Collection

from variegate.readers.formats import binary, numpy_files
from variegate.readers.formats.arrays import ArrayTable, StoredArray
from variegate.readers.formats.arrow_ipc import FILE_MARK, STREAM_MARK, IpcTable
from variegate.readers.formats.delimited import DelimitedTable
from variegate.readers.formats.json_records import JsonTable
from variegate.readers.formats.parquet import ParquetTable
from variegate.readers.formats.unread import refuse_unread
from variegate.readers.tables.stored import ZIP_MARK, StoredFile
from variegate.readers.tables.table import Table
from variegate.readers.tables.text import TextFile, TextOptions

_MARKS = {
    numpy_files.NPY_MARK: ".npy",
    ZIP_MARK: ".npz",
    b"PAR1": ".parquet",
    FILE_MARK: ".arrow",
    STREAM_MARK: ".arrow",
    b"\x89HDF\r\n\x1a\n": ".hdf5",
}
_RAW = (*binary.BIN_TYPES, *binary.VECS_TYPES)
FORMAT_OF_SUFFIX = {
    **{suffix: suffix for suffix in (*_RAW, *_MARKS.values())},
    **dict.fromkeys((".h5", ".hdf"), ".hdf5"),
    **dict.fromkeys((".pq", ".parq"), ".parquet"),
    **dict.fromkeys((".feather", ".ipc", ".arrows"), ".arrow"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), ".json"),
    **dict.fromkeys((".txt", ".csv", ".tsv", ".psv", ".tab", ".vec"), ".txt"),
}
_starts_like_json = re.compile(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[[^\]]*(\]\s*,|$)').match


def marked_format(file: StoredFile) -> str | None:
    for mark, name in _MARKS.items():
        # The first bytes of a raw format are a count, which could equal any short mark.
        if file.head.startswith(mark) and (file.suffix not in _RAW or len(mark) > 4):
            return name
    return None


def format_of(file: StoredFile) -> str:
    """The format's usual extension; `.txt` for any text that is not named as JSON."""
    name = marked_format(file)
    if name in (None, ".npz"):
        refuse_unread(file, starts_with_count=file.suffix in _RAW)
    return name or FORMAT_OF_SUFFIX.get(file.suffix, ".txt")


def open_table(
    file: StoredFile, options: TextOptions, wanted: Collection[str] = (), *, of_vectors: bool = True
) -> Table:
    """Open any format. `of_vectors` says that a bare list of numbers is one row, not many."""
    name = format_of(file)
    if name in binary.BIN_TYPES:
        array = binary.read_bin(file, binary.BIN_TYPES[name])
        return ArrayTable(file, {"": StoredArray.of(array)}, name)
    if name in binary.VECS_TYPES:
        array = binary.read_vecs(file, binary.VECS_TYPES[name])
        return ArrayTable(file, {"": StoredArray.of(array)}, name)
    if name == ".npy":
        return numpy_files.open_npy(file, of_vectors=of_vectors)
    if name == ".npz":
        return numpy_files.open_npz(file)
    if name == ".hdf5":
        from variegate.readers.formats.hdf5 import Hdf5Table

        return Hdf5Table(file)
    if name == ".parquet":
        return ParquetTable(file)
    if name == ".arrow":
        return IpcTable(file)
    text = TextFile(file, options.encoding)
    if name == ".json" or _starts_like_json(next(text.blocks(200), "")):
        return JsonTable(text, of_vectors=of_vectors)
    return DelimitedTable(text, options, wanted)
