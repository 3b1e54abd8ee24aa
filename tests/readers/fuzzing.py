"""Fuzzes the parsers that are ours: any input gives sound items, or a refusal that names the file.

    pip install atheris
    python -m tests.readers.fuzzing CORPUS_FOLDER -max_total_time=60 -timeout=10

An input is a byte that picks the file's name, a byte that picks the flags, and the file: or one
cell of it, or the choices that make a tree of JSON. Add what it finds to `test_fuzzing.py`.
"""

import json
import struct
import sys
import tempfile
import warnings
from itertools import chain
from pathlib import Path

NAMES = (
    "a.csv",
    "a.json",
    "a.npy",
    "a.fbin",
    "a.fvecs",
    "side.txt",
    "side.json",
    "cell.json",
    "tree.json",
)
FLAGS = (
    {},
    {"id": "id", "colors": {"seller": None}},
    {"id": "1", "colors": {"seller": "2"}, "metric": "cosine"},
    {"numbers": {"price": None}},
    {"tags": {"geo": None}},
    {"payloads": {"geo": None}, "id": "id", "shard": (0, 2)},
    {"vector": "v"},
    {"vector": "d*", "diversity_vectors": "d0:d1"},
)
_RECORD = {"id": 1, "seller": "é", "price": "2025-01-01T00:00:00Z", "geo": ["US", 7], "v": [1, 2.5]}
_NESTED = {
    "id": "a",
    "v": {"type": 1, "values": [1, 2]},
    "data": [{"d0": 1, "d1": [2]}],
    "restricts": [{"namespace": "geo", "allow": ["US"], "deny": ["DE"]}],
    "numeric_restricts": [{"namespace": "price", "value_int": 1}],
}
_NPY = b"{'descr': '<f4', 'fortran_order': False, 'shape': (1, 2), }\n"
_FILES = {
    "a.csv": [
        'id,seller,price,geo,v\n1,"a\n""b",1.5,"[\'US\' \'CA\']","[1, 2]"\n2,\\N,,US|CA,1 2\n',
        "sep=;\nTitle\nid;seller;price;geo;d0;d1\n1.0;a;2025-01-01;{a,b};1,5;2\n2.0;Total;;;1,5;2\n",
        '1\t"a\tarray([1., 2.])\n2\tb"\t(3, 4)\n',
        "2 2\na 1 2\nb 3 4\n",
    ],
    "a.json": [
        f"{json.dumps(_RECORD)}\n{json.dumps(_NESTED)}\n",
        json.dumps({"data": [_RECORD]}),
        json.dumps([_NESTED]),
        json.dumps({"id": {"0": 1}, "v": {"0": [1, 2]}}),
        json.dumps({"columns": ["id", "d0", "d1"], "data": [[1, 2, 3]]}),
    ],
    "a.npy": [b"\x93NUMPY\1\0" + struct.pack("<H", len(_NPY)) + _NPY + struct.pack("<2f", 1, 2)],
    "a.fbin": [struct.pack("<2I2f", 1, 2, 1, 2)],
    "a.fvecs": [struct.pack("<I2f", 2, 1, 2)],
    "side.txt": ["1\n2\n", 'id,seller,price,geo\n1,"a",2,b\n2,,,\n'],
    "cell.json": [
        "[1, 2]",
        "np.array([np.float32(1)])",
        "{'a' \"b\"}",
        "2025-01-01 00:00 +01",
        "1,5",
    ],
    "tree.json": [bytes([6, 0, 5, 8, 9, 1, 8, 9, 3, 4, 10, 13, 11, 3, 13])],
    "side.json": ["[1, 2]", '["a"]\n["b"]\n'],
}
SEEDS = [
    bytes([NAMES.index(name), flags]) + (file.encode() if isinstance(file, str) else file)
    for name, files in _FILES.items()
    for file in files
    for flags in range(len(FLAGS))
]


_KEYS = ("v", "id", "seller", "price", "geo", "data", "columns", "values", "indices", "restricts")
_KEYS += ("namespace", "allow", "deny", "value_int", "d0", "d1", "0", "1", "")
_LEAVES = (1, 2.5, None, True, "", "geo", "1 2", "2025-01-01", "\ud800", 10**400, float("inf"), -1)


def _tree(choices, depth=0):
    """Any bytes as valid JSON, which changed text seldom is."""
    choice = next(choices, 8)
    if choice % 32 >= 8 or depth > 6:
        return _LEAVES[(choice - 8) % len(_LEAVES)]
    count = range(choice % 8 // 2 + choice // 128)
    if choice % 2:
        return [_tree(choices, depth + 1) for _ in count]
    return {_KEYS[next(choices, 0) % len(_KEYS)]: _tree(choices, depth + 1) for _ in count}


def _content(name, data):
    if name == "cell.json":
        return json.dumps(
            dict.fromkeys(_KEYS[:5], data.decode(errors="replace")) | {"e": [1]}
        ).encode()
    if name == "tree.json":
        choices = iter(data)
        return "\n".join(json.dumps(_tree(chain([first], choices))) for first in choices).encode()
    return data


def check(data, folder):
    """The items, or the refusal's text."""
    import numpy as np

    from variegate.common.errors import InvalidArgumentError
    from variegate.readers import Request, read_items

    name, flags = data[:2].ljust(2, b"\0")
    source = path = folder / NAMES[name % len(NAMES)]
    flags = FLAGS[flags % len(FLAGS)]
    path.write_bytes(_content(path.name, data[2:]))
    if path.stem == "cell":
        flags = {"vector": "e"} | flags
    if path.stem == "side":
        source = folder / "source.fbin"
        source.write_bytes(struct.pack("<2I2f", 2, 1, 1, 2))
        flags = {
            kind: str(path) if isinstance(value, str) else dict.fromkeys(value, str(path))
            for kind, value in flags.items()
            if kind not in ("vector", "metric", "shard")
        }
    try:
        with warnings.catch_warnings(action="error"):
            items = read_items(Request(source, **flags))
    except InvalidArgumentError as error:
        assert str(error).startswith(str(path)) or str(error).endswith(": no such file")
        assert str(error).isprintable()
        assert len(str(error)) < 10_000
        return str(error)
    assert np.isfinite(items.vectors).all()
    columns = items.colors | items.numbers | items.tags | items.payloads
    assert all(len(column) == len(items.vectors) for column in columns.values())
    assert items.ids is None or len(set(items.ids)) == len(items.vectors)
    return items


def main():
    import atheris

    import variegate.core

    with atheris.instrument_imports(include=["variegate.readers"]):
        import variegate.readers  # noqa: F401

    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
    with tempfile.TemporaryDirectory() as folder:
        atheris.Setup(sys.argv, lambda data: check(data, Path(folder)))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
