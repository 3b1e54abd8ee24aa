"""What a write through a router promises."""

import numpy as np
import pytest

from server.harness import eventually
from variegate.client import InvalidArgumentError, ServiceError
from variegate.common.errors import WriteError
from variegate.common.sharding import shard_of
from variegate.server.router import fleet

from .catalog import Catalog, assert_same, queries

WRITABLE = {"allow_writes": True}
IDS = np.arange(1, 13)
OWNERS = shard_of(IDS, 2)
VECTORS = queries(len(IDS))


@pytest.fixture
def small():
    return Catalog.random(80)


@pytest.fixture
def replicate(serve):
    """Two parts of two replicas: those of part 0 come first."""
    return lambda catalog: [serve(catalog.part(part, 2), **WRITABLE) for part in (0, 0, 1, 1)]


def colors(count):
    return {"seller": [f"new {n % 5}" for n in range(count)], "brand": [None] * count}


def upsert(target, rows=slice(None)):
    target.upsert(IDS[rows], VECTORS[rows], colors=colors(len(IDS[rows])))


def counts(replicas):
    return np.array([replica.backend.size().item_count for replica in replicas])


@pytest.mark.parametrize("text_ids", [False, True])
def test_writes_reach_every_replica_of_their_part(route, replicate, small, text_ids):
    small.diversity_vectors = small.vectors[:, :3].copy()
    ids = IDS
    if text_ids:
        small.ids, ids = [f"old {n}" for n in range(80)], [f"new {n}" for n in IDS]
    replicas, whole = replicate(small), small.whole()
    client, before = route(replicas, WRITABLE), counts(replicas)
    for target in (client, whole):
        target.upsert(ids, VECTORS, colors=colors(12), diversity_vectors=VECTORS[:, :3])
    assert (counts(replicas) - before).tolist() == np.bincount(shard_of(ids, 2)).repeat(2).tolist()
    assert client.describe().item_count == 92

    for target in (client, whole):
        assert target.delete([*ids[:3], *ids[:1], *small.ids[:4]]) == 7
        assert target.delete(whole.search(small.vectors[20], 2).ids) == 2
        assert target.delete([]) == 0
    client.compact()
    assert [replica.backend.size().pending_count for replica in replicas] == [0] * 4
    client.reload()
    for query in VECTORS[:4]:  # Each replica has its turn.
        rule = {"separation": 0.5, "caps": {"seller": 2}, "details": True}
        assert_same(client.search(query, 30, **rule), whole.search(query, 30, **rule))
    if text_ids:
        with pytest.raises(InvalidArgumentError, match="a router needs them"):
            upsert(client)


def test_an_integer_that_spells_another_text_id_changes_nothing(route, replicate, small):
    small.ids = [*map(str, range(1, 40)), *(f"ad {n}" for n in range(39, 79)), "79"]
    whole = small.whole()
    for target in (route(replicate(small), WRITABLE), whole):
        for row in range(1, 9):  # Some lie in the same part as the text id, and some do not.
            with pytest.raises(InvalidArgumentError, match=f"spells the text id '{row}'"):
                target.delete([50, row])
            with pytest.raises(InvalidArgumentError, match=f"spells the text id '{row}'"):
                target.update([50, row], colors=colors(2))
        assert target.describe().item_count == 80
        assert target.delete([50, 79]) == 2
        assert target.delete(["3"]) == 1
        assert target.get([3]).keys == ["4"]
        assert target.delete([3]) == 1
    with pytest.raises(InvalidArgumentError, match="spells the text id '5'"):
        whole.upsert([5], VECTORS[:1], colors=colors(1))


def test_a_bad_row_changes_no_part(route, replicate, small):
    replicas, whole = replicate(small), small.whole()
    client, before = route(replicas, WRITABLE), counts(replicas)
    holed = VECTORS.copy()
    holed[11, 0] = np.nan
    for ids, vectors, fields in [
        (IDS, holed, colors(12)),
        (IDS % 11, VECTORS, colors(12)),
        (IDS[:5], VECTORS, colors(12)),
        (IDS, VECTORS, colors(11)),
        (IDS, VECTORS, None),
        (list("abcdefghijkl"), VECTORS, colors(12)),
    ]:
        with pytest.raises(InvalidArgumentError) as found:
            client.upsert(ids, vectors, colors=fields)
        with pytest.raises(InvalidArgumentError) as wanted:
            whole.upsert(ids, vectors, colors=fields)
        assert str(found.value) == str(wanted.value)
    assert np.array_equal(counts(replicas), before)


def test_a_replica_that_is_down_stops_writes_to_its_part_only(route, replicate, small):
    replicas = replicate(small)
    client, before = route(replicas, WRITABLE), counts(replicas)
    replicas[3].stop()
    with pytest.raises(ServiceError, match=f"UNAVAILABLE: nothing was .*{replicas[3].address}"):
        upsert(client)
    # A router that has never heard from it cannot know which part it has.
    with pytest.raises(ServiceError, match="UNAVAILABLE: nothing was changed"):
        upsert(route(replicas, WRITABLE), OWNERS == 0)
    assert np.array_equal(counts(replicas), before)
    upsert(client, OWNERS == 0)
    assert len(client.search(VECTORS[0], 200)) == 80 + np.count_nonzero(OWNERS == 0)

    def succeeds():
        try:
            upsert(client)
        except ServiceError:
            return False
        return True

    replicas[3].start()
    eventually(succeeds)
    assert np.array_equal(counts(replicas) - before, np.bincount(OWNERS).repeat(2))


def test_a_replica_that_its_name_has_dropped_still_counts(route, replicate, small, monkeypatch):
    replicas = replicate(small)
    listed = [replica.address for replica in replicas]
    monkeypatch.setattr(fleet, "resolve", lambda name: list(listed))
    running = route(["shards.test:50051"], WRITABLE)
    del listed[0]
    started_later = route(["shards.test:50051"], WRITABLE, replicas=2)
    replicas[0].stop()

    def is_counted(client):
        with pytest.raises(ServiceError, match="nothing was changed") as caught:
            upsert(client)
        return "found 1 of the 2 replicas of part 0/2" in str(caught.value)

    assert is_counted(started_later)
    eventually(lambda: is_counted(running))


def test_a_write_that_fails_halfway_says_so_and_is_mended_by_repeating(route, replicate, small):
    replicas = replicate(small)

    def full_disk(items, deadline):
        raise WriteError("the disk is full")

    replicas[1].backend.write = full_disk
    with pytest.raises(ServiceError, match=r"RESOURCE_EXHAUSTED: 1 of 4 .*repeated.*disk is full"):
        upsert(route(replicas, WRITABLE))
    assert counts(replicas)[0] > counts(replicas)[1]
    del replicas[1].backend.write
    client = route(replicas, WRITABLE)
    assert [len(client.get(IDS).ids) for _ in range(4)] == [12] * 4
    upsert(client)
    assert replicas[0].backend.position() == replicas[1].backend.position()
    assert counts(replicas)[0] == counts(replicas)[1]
    assert counts(replicas).sum() == 2 * 92


def test_a_replica_that_starts_again_from_its_build_is_not_searched(route, serve, replicate, small):
    replicas = replicate(small)
    client, gone = route(replicas, WRITABLE), small.ids[shard_of(small.ids, 2) == 0][:1]
    client.delete(gone)
    replicas[0].stop()
    fresh = serve(small.part(0, 2), **WRITABLE)
    fresh.stop()
    replicas[0].backend = fresh.backend
    replicas[0].start()
    later, reader = route(replicas, WRITABLE), route(replicas)
    for _ in range(3):  # Taking the writes that follow does not make it whole.
        upsert(later)
        for router in (client, later, reader):
            assert [len(router.get(gone).ids) for _ in range(4)] == [0] * 4


def test_a_reload_that_discards_writes_starts_afresh(route, serve, small, tmp_path):
    client = route([serve(small.whole(), **WRITABLE)], WRITABLE)
    client.delete(small.ids[:1])
    small.whole().save(tmp_path / "replica-0", discard_writes=True)
    client.reload()
    assert len(client.search(VECTORS[0], 200)) == 80
    assert client.delete(small.ids[:2]) == 2


def test_one_part_may_have_more_replicas_than_the_flag_asks(route, serve, replicate, small):
    replicas = [*replicate(small), serve(small.part(0, 2), **WRITABLE)]
    upsert(route(replicas, WRITABLE, replicas=2))
    assert counts(replicas)[[0, 1, 2]].tolist() == counts(replicas)[[4, 4, 3]].tolist()
