"""Cut-off and corrupted files end in a clear error, or in sound items; never in a crash."""

import gzip
import json
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from variegate.common.errors import InvalidArgumentError
from variegate.readers.formats import hdf5

from .samples import (
    BRANDS,
    CELL_ROWS,
    IDS,
    RECORDS,
    VECTORS,
    WIDE_ROWS,
    as_bin,
    as_csv,
    as_jsonl,
    as_vecs,
    read,
    save,
    save_hdf5,
    save_parquet,
)

TRIALS = 60
LABELS = {"id": "id", "colors": {"brand": None}}
FILES = {
    "a.fbin": lambda name: save(name, as_bin(VECTORS)),
    "a.fvecs": lambda name: save(name, as_vecs(VECTORS)),
    "a.npy": lambda name: np.save(name, VECTORS),
    "a.npz": lambda name: np.savez_compressed(name, id=IDS, brand=BRANDS, v=VECTORS),
    "a.hdf5": lambda name: save_hdf5(name, train=VECTORS, id=IDS, brand=np.char.encode(BRANDS)),
    "a.parquet": lambda name: save_parquet(name, pa.Table.from_pylist(RECORDS)),
    "a.feather": lambda name: pd.DataFrame(RECORDS).to_feather(name),
    "a.json": lambda name: save(name, json.dumps(RECORDS)),
    "a.csv.gz": lambda name: save(name, gzip.compress(as_csv(CELL_ROWS).encode(), mtime=0)),
    "a.jsonl": lambda name: save(name, as_jsonl(RECORDS)),
    "cell.csv": lambda name: save(name, as_csv(CELL_ROWS)),
    "wide.csv": lambda name: save(name, as_csv(WIDE_ROWS)),
    "utf16.csv": lambda name: save(name, as_csv(WIDE_ROWS).encode("utf-16")),
}
# A cut between two rows of these leaves a sound, shorter file.
NO_STATED_LENGTH = {"a.fvecs", "a.jsonl", "cell.csv", "wide.csv", "utf16.csv"}
CHECKSUMMED = {"a.npz", "a.csv.gz"}


def outcome(name, content):
    """The items, checked for soundness, or None for a refusal that names the file."""
    save(name, content)
    try:
        items = read(name, **({} if name.endswith(("bin", "vecs", "npy")) else LABELS))
    except InvalidArgumentError as error:
        assert str(error).startswith(name)
        assert str(error).isprintable()
        return None
    assert np.isfinite(items.vectors).all()
    assert all(len(column) == len(items.vectors) for column in items.colors.values())
    return items


def whole(name):
    FILES[name](name)
    content = Path(name).read_bytes()
    assert outcome(name, content).vectors.tolist() == VECTORS.tolist()
    return content


@pytest.mark.parametrize("name", FILES)
def test_cut_off(name):
    content = whole(name)
    for length in random.Random(name).sample(range(len(content)), min(TRIALS, len(content))):
        items = outcome(name, content[:length])
        if items is not None:
            assert name in NO_STATED_LENGTH
            assert items.vectors[:-1].tolist() == VECTORS[: len(items.vectors) - 1].tolist()


@pytest.mark.parametrize("name", FILES)
def test_corrupted(name):
    content, chance = whole(name), random.Random(name)
    refused = 0
    for _ in range(TRIALS):
        damaged = bytearray(content)
        for _ in range(chance.choice([1, 1, 4])):
            damaged[chance.randrange(len(damaged))] = chance.choice([0, 255, chance.randrange(256)])
        items = outcome(name, damaged)
        refused += items is None
        if items is not None and name in CHECKSUMMED:
            assert items.vectors.tolist() == VECTORS.tolist()
    assert refused


def test_damaged_text_does_not_hang_the_hdf5_library(monkeypatch):
    monkeypatch.setattr(hdf5, "_STALL_SECONDS", 0.5)
    content = bytearray(Path(save_hdf5("a.h5", train=VECTORS, id=IDS, brand=BRANDS)).read_bytes())
    first_string = content.index(b"GCOL") + 16
    content[first_string : first_string + 16] = bytes(16)
    assert outcome("a.h5", content) is None
