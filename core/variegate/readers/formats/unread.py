"""Formats that are not read, each named with the way to convert it."""

import re

from variegate.readers.tables.errors import file_error
from variegate.readers.tables.stored import StoredFile

TORCH = (
    "is a PyTorch file, which is not read. Convert it:"
    " numpy.save('vectors.npy', torch.load(FILE, weights_only=True).detach().float().numpy())"
)
_SAFETENSORS = (
    "is a safetensors file, which is not read. Convert it:"
    " numpy.savez('vectors.npz', **safetensors.numpy.load_file(FILE))"
)
_PICKLE = "is a pickle, which is unsafe to load: save it as Parquet or .npy"
_SPREADSHEET = "is a spreadsheet: save it as CSV"


def _convert(name: str, reader: str) -> str:
    return f"is {name} file, which is not read. Convert it: {reader}"


_AVRO = _convert("an Avro", "polars.read_avro(FILE).write_parquet('items.parquet')")
_BY_MARK = {
    rb"\x80\x02\x8a\x0al\xfc\x9cF": TORCH,
    rb'...\0{5}\{\s*"': _SAFETENSORS,
    rb"Obj\x01": _AVRO,
    rb"ORC[\0-\x1f]": _convert("an ORC", "pandas.read_orc(FILE).to_parquet('items.parquet')"),
    rb"FEA1": _convert("a Feather 1", "pandas.read_feather(FILE).to_parquet('items.parquet')"),
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"SQLite format 3|.{8}DUCK[\0-\x7f]\0": "is a database: export its table as Parquet or CSV",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "is an archive: unpack it",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data: run `git lfs pull`",
    rb"(?i)\s*<(!doctype|html)": "is a web page, not the data",
}
BY_SUFFIX = {
    ".pt": TORCH,
    ".pth": TORCH,
    ".safetensors": _SAFETENSORS,
    ".avro": _AVRO,
    ".pkl": _PICKLE,
    ".xlsx": _SPREADSHEET,
    ".ods": _SPREADSHEET,
    ".snappy": "is compressed with Snappy, which is not read: unpack it, or export with gzip",
    ".faiss": "is a Faiss index: save index.reconstruct_n(0, index.ntotal) with numpy.save",
    ".tfrecord": "is a TFRecord file, which is not read: save its vectors with numpy.save",
    ".lance": "is a Lance file, which is not read: write dataset.to_table() as Parquet",
}
_WORD2VEC = (
    "is in word2vec's binary format, which is not read. Convert it:"
    " KeyedVectors.load_word2vec_format(FILE, binary=True).save_word2vec_format('words.txt')"
)


def refuse_unread(file: StoredFile, *, starts_with_count: bool) -> None:
    if file.suffix == ".bin" and re.match(rb"\d{2,} \d{2,}\n", file.head):
        raise file_error(file.path, _WORD2VEC)
    if file.suffix in BY_SUFFIX:
        raise file_error(file.path, BY_SUFFIX[file.suffix])
    for pattern, problem in _BY_MARK.items():
        # A count could equal any short mark.
        found = re.match(pattern, file.head, re.DOTALL)
        if found and (not starts_with_count or len(found[0]) > 4):
            raise file_error(file.path, problem)
