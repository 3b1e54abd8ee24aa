"""Saving and loading."""

import errno
import json
import os
import threading
from dataclasses import replace

import numpy as np
import pytest

from variegate.common.errors import IndexFileError, WriteError
from variegate.core import storage
from variegate.core.items.changes import Change
from variegate.core.storage import contents, saver

from .folders import assert_same, bundle_of, contents_of, log_writes, number_in, upsert_of


def test_awkward_contents_come_back_aligned_and_read_only(path, monkeypatch):
    monkeypatch.setattr(contents, "_CHUNK_BYTES", 7)
    bundle = storage.Bundle(
        {"nested": {"limit": float("inf"), "id": 2**63 - 1, "none": None}},
        {
            "../odd name": np.arange(12.0).reshape(3, 4).T,
            "empty": np.zeros((0, 4), np.int8),
            "scalar": np.array(3),
            "flags": np.array([True, False]),
        },
        {"labels": ["", "a\nb", "\0", "\ud800", "чай 🍵", "'; DROP TABLE writes"], "none": []},
    )
    storage.save(path, bundle)
    loaded, changes = storage.load(path)
    assert_same(loaded, bundle)
    assert changes == []
    for array in loaded.arrays.values():
        assert array.ctypes.data % 64 == 0
        assert not array.flags.writeable


def test_objects_are_never_saved(path):
    with pytest.raises(TypeError, match="not numbers"):
        storage.save(path, storage.Bundle({}, {"objects": np.array([{}])}, {}))
    assert not path.exists()


def test_logged_changes_come_back(saved):
    texts = Change(["ü", "'"], np.ones((2, 3), np.uint8), {"a": ["", "x"]}, np.eye(2, dtype="f4"))
    log_writes(saved, [texts, Change(np.array([2**63 - 1, -1]))]).close()
    upsert, delete = storage.load(saved)[1]
    assert (upsert.ids, upsert.colors) == (texts.ids, texts.colors)
    np.testing.assert_array_equal(upsert.vectors, texts.vectors, strict=True)
    np.testing.assert_array_equal(upsert.diversity_vectors, texts.diversity_vectors, strict=True)
    assert (delete.ids.tolist(), delete.vectors) == ([2**63 - 1, -1], None)


def test_a_path_with_uri_characters_takes_writes(tmp_path):
    path = tmp_path / "50% off? #1"
    storage.save(path, bundle_of(1))
    log_writes(path, [upsert_of(5)]).close()
    assert len(storage.load(path)[1]) == 1


def test_saving_again_removes_the_old_files_and_no_others(saved):
    count = len(os.listdir(saved))
    old, _ = storage.load(saved)
    (saved / "notes.txt").write_text("mine")
    storage.save(saved, bundle_of(2))
    assert number_in(saved) == 2
    assert len(os.listdir(saved)) == count + 1
    assert (saved / "notes.txt").read_text() == "mine"
    assert_same(old, bundle_of(1))


@pytest.mark.parametrize("name", ["photo.jpg", "manifest.json"])
@pytest.mark.parametrize("discard_writes", [False, True])
def test_a_folder_that_is_no_index_is_not_replaced(path, name, discard_writes):
    path.mkdir()
    (path / name).write_text(json.dumps({"name": "a web app"}))
    before = contents_of(path)
    with pytest.raises(IndexFileError, match=f"not an index.*{name}"):
        storage.check_target(path, discard_writes=discard_writes)
    with pytest.raises(IndexFileError, match="not an index"):
        storage.save(path, bundle_of(1), discard_writes=discard_writes)
    assert contents_of(path) == before


def test_a_file_is_neither_replaced_nor_loaded(path):
    path.write_text("mine")
    for target in (path, path / "inside"):
        with pytest.raises(IndexFileError, match="not a folder"):
            storage.save(target, bundle_of(1))
    with pytest.raises(IndexFileError, match="not a folder"):
        storage.load(path)
    assert path.read_text() == "mine"


def test_checking_a_target_makes_nothing(path):
    storage.check_target(path / "deep")
    with pytest.raises(IndexFileError, match="no such folder"):
        storage.load(path)


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), WriteError)],
)
def test_a_failed_save_leaves_things_as_they_were(saved, monkeypatch, fault, raised):
    def fail(*arguments):
        raise fault

    before = contents_of(saved)
    monkeypatch.setattr(saver, "write_manifest", fail)
    for target in (saved, saved.parent / "new" / "deep"):
        with pytest.raises(raised):
            storage.save(target, bundle_of(2))
    assert contents_of(saved) == before
    assert os.listdir(saved.parent) == [saved.name]


def test_loads_racing_saves_see_one_whole_index(saved):
    def save_many(numbers):
        for number in numbers:
            storage.save(saved, bundle_of(number))

    savers = [threading.Thread(target=save_many, args=(range(n, 20, 2),)) for n in (2, 3)]
    for thread in savers:
        thread.start()
    while any(thread.is_alive() for thread in savers):
        number_in(saved)
    assert number_in(saved) in (18, 19)


def test_a_save_just_after_the_manifest_is_read_does_not_fail_the_load(saved, monkeypatch):
    original = contents._map

    def save_first(*arguments):
        monkeypatch.setattr(contents, "_map", original)
        storage.save(saved, bundle_of(2))
        return original(*arguments)

    monkeypatch.setattr(contents, "_map", save_first)
    assert number_in(saved) == 2


def test_acknowledged_writes_are_dropped_only_on_request(saved):
    log_writes(saved, [upsert_of(5)]).close()
    with pytest.raises(IndexFileError, match=r"--discard-writes.*discard_writes=True"):
        storage.check_target(saved)
    with pytest.raises(IndexFileError, match="discard_writes=True"):
        storage.save(saved, bundle_of(2))
    assert len(storage.load(saved)[1]) == 1
    storage.save(saved, bundle_of(2), discard_writes=True)
    assert storage.load(saved)[1] == []
    storage.save(saved, bundle_of(3))


def test_a_write_during_a_save_stops_the_save(saved, monkeypatch):
    def write_meanwhile(*arguments):
        log_writes(saved, [upsert_of(5)]).close()
        return contents.write_contents(*arguments)

    monkeypatch.setattr(saver, "write_contents", write_meanwhile)
    with pytest.raises(IndexFileError, match="discard_writes=True"):
        storage.save(saved, bundle_of(2))
    assert (number_in(saved), len(storage.load(saved)[1])) == (1, 1)


def test_a_loaded_index_may_be_saved_back_until_another_write_comes(saved):
    log_writes(saved, [upsert_of(5)]).close()
    origin = storage.load(saved)[0].origin
    for number in (2, 3):
        storage.save(saved, replace(bundle_of(number), origin=origin))
    with pytest.raises(IndexFileError, match="discard_writes=True"):
        storage.save(saved, bundle_of(4))
    log_writes(saved, [upsert_of(6)]).close()
    with pytest.raises(IndexFileError, match="discard_writes=True"):
        storage.save(saved, replace(bundle_of(4), origin=origin))
    assert number_in(saved) == 3


def test_a_backup_can_be_taken_again_and_again(saved):
    for number in (5, 6):
        log_writes(saved, [upsert_of(number)]).close()
        origin = storage.load(saved)[0].origin
        storage.save(saved.parent / "backup", replace(bundle_of(number), origin=origin))
        assert number_in(saved.parent / "backup") == number
