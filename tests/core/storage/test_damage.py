"""A damaged folder is refused with the cause, or else gives exactly what was saved."""

import json
import os
import shutil

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from variegate.common.errors import IndexFileError
from variegate.core import storage

from .folders import assert_same, bundle_of, contents_of, file_in, log_writes, number_in, upsert_of

WRITES = [5, 6, 7]


@pytest.fixture(scope="module", params=["closed", "crashed"])
def written(request, tmp_path_factory):
    """A folder with writes in its log's main file or, as after a crash, still in the WAL."""
    live = tmp_path_factory.mktemp("live")
    storage.save(live, bundle_of(1))
    log = log_writes(live, map(upsert_of, WRITES))
    if request.param == "closed":
        log.close()
    copy = shutil.copytree(live, tmp_path_factory.mktemp("copy") / "index")
    log.close()
    return copy


def spoil(file, how, place, mask):
    data = bytearray(file.read_bytes())
    at = int(place * len(data))
    if how == "remove":
        file.unlink()
        return
    if how == "cut":
        del data[at:]
    elif how == "extend":
        data += bytes([mask])
    elif how == "zero":
        data[at : at + 64] = bytes(len(data[at : at + 64]))
    elif data:
        data[at] ^= mask
    file.write_bytes(data)


@settings(
    max_examples=200, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(
    st.sampled_from(["*.json", "*.array", "*.text", "*.counter", "*.sqlite", "*.sqlite*"]),
    st.sampled_from(["flip", "zero", "cut", "extend", "remove"]),
    st.floats(0, 0.999),
    st.integers(1, 255),
)
def test_damage_never_goes_unnoticed(written, path, pattern, how, place, mask):
    shutil.rmtree(path, ignore_errors=True)
    shutil.copytree(written, path)
    spoil(file_in(path, pattern), how, place, mask)
    try:
        bundle, changes = storage.load(path)
    except IndexFileError as error:
        assert str(path) in str(error)
    else:
        assert_same(bundle, bundle_of(1))
        assert [change.ids.tolist() for change in changes] == [[number] for number in WRITES]
        assert [change.vectors.mean() for change in changes] == WRITES


@pytest.mark.parametrize(
    ("pattern", "how", "cause"),
    [
        ("*.array", "cut", "is cut off: 800 bytes, not 1,600"),
        ("*.array", "flip", "array does not match its checksum"),
        ("*.array", "extend", "is too long"),
        ("*.text", "remove", "text is missing"),
        ("*.json", "cut", "manifest.json is cut off"),
        ("*.json", "remove", "it has no manifest.json"),
        ("*.sqlite", "remove", "its log .* is missing"),
    ],
)
def test_the_cause_is_named_and_a_rebuild_mends_it(saved, pattern, how, cause):
    spoil(file_in(saved, pattern), how, 0.5, 1)
    with pytest.raises(IndexFileError, match=cause):
        storage.load(saved)
    storage.save(saved, bundle_of(2), discard_writes=pattern == "*.sqlite")
    assert number_in(saved) == 2


def test_a_changed_setting_is_noticed(saved):
    manifest = saved / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"number": 1', '"number": 2'))
    with pytest.raises(IndexFileError, match=r"manifest\.json does not match its checksum"):
        storage.load(saved)


def test_a_newer_index_is_refused_as_newer_whatever_else_changed(saved):
    (saved / "manifest.json").write_text(json.dumps({"format": "variegate-index", "version": 4}))
    with pytest.raises(IndexFileError, match="version 4, which is newer"):
        storage.load(saved)


def test_a_damaged_manifest_does_not_expose_the_writes_to_a_rebuild(written, path):
    shutil.copytree(written, path)
    spoil(path / "manifest.json", "cut", 0.5, 1)
    with pytest.raises(IndexFileError, match="may hold acknowledged writes"):
        storage.save(path, bundle_of(2))


def test_the_writes_before_a_cut_can_be_rescued(saved):
    log = log_writes(saved, map(upsert_of, WRITES))
    copy = shutil.copytree(saved, saved.parent / "copy")
    log.close()
    spoil(file_in(copy, "*-wal"), "cut", 0.99, 1)
    with pytest.raises(IndexFileError, match=r"ends at write 2 of 3.*delete \w+\.counter"):
        storage.load(copy)
    file_in(copy, "*.counter").unlink()
    assert len(storage.load(copy)[1]) == 2


def test_a_writer_killed_just_after_starting_a_wal_leaves_a_readable_log(saved):
    log_writes(saved, map(upsert_of, WRITES)).close()
    counter = file_in(saved, "*.counter").read_bytes()
    log = log_writes(saved, [upsert_of(8)])
    copy = shutil.copytree(saved, saved.parent / "copy")
    log.close()
    file_in(copy, "*.counter").write_bytes(counter)
    os.truncate(file_in(copy, "*-wal"), 32)
    assert len(storage.load(copy)[1]) == len(WRITES)


def test_loading_changes_nothing(written):
    before = contents_of(written)
    assert len(storage.load(written)[1]) == len(WRITES)
    assert contents_of(written) == before
