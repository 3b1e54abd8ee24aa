"""Attributes and updates in the log, checkpoints, and folders of version 1."""

import json
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import xxhash

from variegate.core import Index, storage
from variegate.core.durable import compaction
from variegate.core.items.changes import Change
from variegate.core.storage import records
from variegate.core.storage.folder import Folder
from variegate.core.storage.manifest import Position, read_manifest

from .catalogue import eventually, vector_of
from .folders import upsert_of

RELEASED = Path(__file__).parents[1] / "engine" / "released" / "v1"
KINDS = {"seller": "colors", "bid": "numbers", "countries": "tags", "title": "payloads"}


def values_of(version):
    countries = [f"c{n}" for n in range(version % 3)]
    return {
        "seller": f"s{version % 4}",
        "bid": version,
        "countries": countries,
        "title": f"é{version}",
    }


def columns(versions, names=KINDS):
    return {KINDS[name]: {name: [values_of(one)[name] for one in versions]} for name in names}


def build(ids, **changed):
    return Index.build(vectors_of(ids), ids=ids, threads=1, **columns(range(len(ids))) | changed)


def vectors_of(ids):
    return np.array([vector_of(n) for n in range(len(ids))])


def held(index, ids):
    items = index.get(ids)
    found = items.ids.tolist() if items.keys is None else items.keys
    return {id_: {name: items.fields[name][row] for name in KINDS} for row, id_ in enumerate(found)}


def manifest_of(path):
    with Folder(path) as folder:
        return read_manifest(folder)


@pytest.mark.parametrize("id_of", [int, "key {}".format], ids=["integers", "texts"])
def test_any_mixture_of_writes_survives_checkpoints_and_rebuilds(path, serve, id_of):
    rng, every = random.Random(0), list(map(id_of, range(14)))
    build(every[:8]).save(path)
    model = {id_: values_of(n) for n, id_ in enumerate(every[:8])}
    holders = serve(), serve()
    for step in range(80):
        durable, ids = rng.choice(holders), rng.sample(every, 3)
        versions, present = rng.sample(range(999), 3), sum(id_ in model for id_ in ids)
        match rng.choice(["upsert", "update", "update", "update", "delete"]):
            case "upsert":
                durable.upsert(ids, vectors_of(ids), **columns(versions))
                model |= dict(zip(ids, map(values_of, versions), strict=True))
            case "update":
                names = rng.sample(list(KINDS), 2)
                assert durable.update(ids, **columns(versions, names)) == present
                for id_, version in zip(ids, versions, strict=True):
                    model.get(id_, {}).update({name: values_of(version)[name] for name in names})
            case "delete":
                assert durable.delete(ids) == present
                model = {id_: item for id_, item in model.items() if id_ not in ids}
        if step % 8 == 7:
            durable.compact() if step == 39 else compaction.checkpoint(durable.replica())
            for index in (Index.load(path), *(holder.current() for holder in holders)):
                assert held(index, every) == model


def test_endless_updates_keep_the_log_bounded_and_the_vectors_in_place(path, serve, monkeypatch):
    monkeypatch.setattr(compaction, "DUE_UPDATE_BYTES", 4000)
    ids = list(range(20))
    build(ids).save(path)
    arrays, durable = manifest_of(path).arrays, serve(background=True)
    durable.upsert([3], vectors_of([3]), **columns([3]))
    for step in range(1, 60):
        durable.update([*ids, 100 + step], numbers={"bid": [step] * 21})
    eventually(lambda: not compaction.is_due(durable.replica().state))
    compaction.checkpoint(durable.replica())
    assert manifest_of(path).arrays == arrays
    assert [len(change.ids) for change in storage.load(path)[1]] == [1, 20]
    assert Index.load(path).get(ids).fields["bid"].tolist() == [59] * 20
    assert len(list(path.glob("*.writes"))) == 1


def test_a_guard_that_raises_drops_the_write(path, items, serve):
    def guard():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        serve().delete([1], guard=guard)
    assert storage.load(path)[1] == []


def test_a_version_1_folder_is_raised_only_by_what_version_1_would_misread(path, serve):
    def version():
        return json.loads((path / "manifest.json").read_text())["version"]

    shutil.copytree(RELEASED, path)
    durable, (field,) = serve(), Index.load(path).describe().fields
    assert durable.delete(["sku-0"]) == 1 and version() == 1
    assert durable.update(["sku-1100"], colors={field.name: ["new"]}) == 1 and version() == 2
    durable.compact()
    index = Index.load(path)
    assert len(index) == 1100 and index.get(["sku-1100"]).fields[field.name] == ["new"]


def test_a_running_version_1_process_takes_no_update_for_a_delete():
    def passes_its_check(change):
        data = records.encode(records.Record(Position(5, 1), change))
        return xxhash.xxh3_64_digest(data[8:], seed=5) == data[:8]

    assert passes_its_check(upsert_of(1))
    assert not passes_its_check(
        build([1]).prepare_write(Change.update([1], colors={"seller": ["a"]}))
    )


def test_a_build_is_known_by_its_items(tmp_path):
    def digest(ids=(1, 2), **changed):
        build(list(ids), **changed).save(tmp_path / "index")
        return manifest_of(tmp_path / "index").mark.build

    others = [digest((1, 3)), *(digest(**columns([7, 8], [name])) for name in KINDS)]
    assert digest() == digest(seed=5) and len({digest(), *others}) == 6
