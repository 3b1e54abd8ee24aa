"""Small bundles, and ways to look at and write to their folders without the engine."""

import secrets

import numpy as np

from variegate.core import storage
from variegate.core.items.changes import Change
from variegate.core.storage.counter import Counter
from variegate.core.storage.folder import Folder
from variegate.core.storage.log import Log
from variegate.core.storage.manifest import Position, read_manifest
from variegate.core.storage.records import Record


def bundle_of(number):
    """A bundle whose every part shows `number`, so that a mixture of two is noticed."""
    return storage.Bundle(
        {"number": number},
        {"rows": np.full((50, 8), number, np.float32), "ids": np.arange(50) + number},
        {"labels": [f"label {number}"]},
    )


def number_in(path):
    bundle, _ = storage.load(path)
    number = bundle.settings["number"]
    assert_same(bundle, bundle_of(number))
    return number


def assert_same(found, expected):
    assert (found.settings, found.texts) == (expected.settings, expected.texts)
    assert found.arrays.keys() == expected.arrays.keys()
    for name, array in expected.arrays.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)


def upsert_of(number):
    return Change(np.array([number]), np.full((1, 8), number, np.float32), {"seller": ["a"]})


def log_writes(path, changes):
    """Acknowledge `changes`. Returns the log, still open, as a running server has it."""
    folder = Folder(path)
    build = read_manifest(folder).build
    log, counter = Log(folder, build), Counter(folder, build, writable=True)
    first = max(counter.read().sequence, read_manifest(folder).position.sequence) + 1
    for sequence, change in enumerate(changes, first):
        position = Position(sequence, secrets.randbits(63) + 1)
        log.append(Record(position, change))
        counter.update(sequence=sequence, token=position.token)
    return log


def contents_of(path):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in path.iterdir()}


def file_in(path, pattern):
    return max(path.glob(pattern), key=lambda file: file.stat().st_size)
