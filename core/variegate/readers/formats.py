"""Tells a file's format, by its first bytes where the format marks them and else by its name."""

import re
from collections.abc import Collection
from pathlib import Path

from variegate.readers import binary, numpy_files
from variegate.readers.arrays import ArrayTable, StoredArray
from variegate.readers.table import PARQUET_MARK, Table, file_error
from variegate.readers.text import GZIP_MARK, TextFile, TextOptions

_MARKS = {
    numpy_files.NPY_MARK: ".npy",
    numpy_files.ZIP_MARK: ".npz",
    PARQUET_MARK: ".parquet",
    b"\x89HDF\r\n\x1a\n": ".hdf5",
}
_SAME_AS = {".h5": ".hdf5", ".pq": ".parquet", ".jsonl": ".json", ".ndjson": ".json"}
_RAW = (*binary.BIN_TYPES, *binary.VECS_TYPES)
_MARKED = (*_MARKS.values(),)
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd|\xfd7zXZ|BZh\d1AY": "is compressed with other than gzip: unpack it",
    rb"\xd0\xcf\x11\xe0": "is a spreadsheet: save it as CSV",
    rb"\x80[\x02-\x05]": "is a pickle, which is unsafe to load: save it as Parquet or .npy",
    rb"ARROW1|\xff\xff\xff\xff": "is an Arrow file: save it as Parquet",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data: run `git lfs pull`",
    rb"(?i)\s*<(!doctype|html)": "is a web page, not the data",
}


def plain_suffix(path: Path) -> str:
    """The extension in lower case, after any `.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def format_of(path: Path) -> str:
    """The format's usual extension; `.txt` for any text but JSON."""
    if path.is_dir():
        return ".parquet"
    if not path.is_file():
        problem = "is a pipe or device: save it as a file" if path.exists() else "no such file"
        raise file_error(path, problem)
    with path.open("rb") as file:
        head = file.read(32)
    if not head:
        raise file_error(path, "the file is empty")
    suffix = _SAME_AS.get(plain_suffix(path), plain_suffix(path))
    if suffix in _RAW + _MARKED and path.suffix.lower() == ".gz" and head.startswith(GZIP_MARK):
        raise file_error(path, "only text formats are read through gzip: unpack it")
    for mark, name in _MARKS.items():
        if head.startswith(mark) and (suffix not in _RAW or len(mark) > 4):
            return name
    for pattern, problem in _NOT_READ.items():
        # The first bytes of a raw format are a count, which could equal any short mark.
        if (found := re.match(pattern, head)) and (suffix not in _RAW or len(found[0]) > 4):
            raise file_error(path, problem)
    return suffix if suffix in (*_RAW, *_MARKED, ".json") else ".txt"


def open_table(
    path: Path,
    options: TextOptions,
    wanted: Collection[str] = (),
    scratch: Path | None = None,
    *,
    of_vectors: bool = True,
) -> Table:
    """Open any format. `of_vectors` says that a bare list of numbers is one row, not many."""
    name = format_of(path)
    if name in binary.BIN_TYPES:
        array = binary.read_bin(path, binary.BIN_TYPES[name])
        return ArrayTable(path, {"": StoredArray.of(array)}, name)
    if name in binary.VECS_TYPES:
        array = binary.read_vecs(path, binary.VECS_TYPES[name])
        return ArrayTable(path, {"": StoredArray.of(array)}, name)
    if name == ".npy":
        return numpy_files.open_npy(path, of_vectors=of_vectors)
    if name == ".npz":
        return numpy_files.open_npz(path, scratch)
    if name == ".hdf5":
        from variegate.readers.hdf5 import Hdf5Table

        return Hdf5Table(path)
    if name == ".parquet":
        from variegate.readers.parquet import ParquetTable

        return ParquetTable(path)
    start = next(TextFile(path, options.encoding).blocks(200), "")
    if name == ".json" or re.match(r'\s*(\[\s*)?\{\s*"|\s*\[\s*\[[^\]]*(\]\s*,|$)', start):
        from variegate.readers.json_records import JsonTable

        return JsonTable(path, options.encoding, of_vectors=of_vectors)
    from variegate.readers.delimited import DelimitedTable

    return DelimitedTable(path, options, wanted)
