"""What a write through a log promises, with real servers and one NATS node."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

from server.harness import eventually, metric
from variegate.client import Client, InvalidArgumentError, ServiceError
from variegate.common.errors import WriteError
from variegate.core import Index
from variegate.core.durable import DurableIndex, compaction, replica_sync
from variegate.server.replication import freshness
from variegate.server.replication.committer import Committer
from variegate.server.replication.faults import LogDownError
from variegate.server.replication.stream import Stream

from .conftest import STREAM, bids, columns, held, state_of


@contextmanager
def stalled(replica, monkeypatch):
    """It hears of writes, and applies none."""
    resume, original = threading.Event(), replica_sync.follow

    def follow(folder, writes):
        if folder.folder.is_at(replica.folder):
            resume.wait(60)
        return original(folder, writes)

    monkeypatch.setattr(replica_sync, "follow", follow)
    try:
        yield
    finally:
        resume.set()


def test_writes_give_true_counts_and_reach_every_replica(follow, router):
    replicas = follow(), follow()
    client, other = router(*replicas), router(*replicas)
    client.upsert(**columns([1, 20], 5))
    assert client.update([2, 20, 77], numbers={"bid": [6, 7, 8]}) == 2
    assert client.delete([3, 78]) == 1
    wanted = dict.fromkeys([0, 4, 5, 6, 7, 8, 9], 0) | {1: 5, 2: 6, 20: 7}
    assert bids(client) == bids(client) == wanted
    eventually(lambda: bids(other) == wanted == held(replicas[0]) == held(replicas[1]))

    with pytest.raises(InvalidArgumentError, match="price"):
        client.update([1], numbers={"price": [1]})
    with pytest.raises(ServiceError, match="new name in --log"):
        client.reload()
    with DurableIndex(replicas[0].folder, writable=True) as local, pytest.raises(WriteError):
        local.delete([1])
    client.compact()
    eventually(lambda: not any(one.backend.size().pending_count for one in replicas))
    assert bids(client) == wanted


def test_a_replica_that_is_behind_gets_no_search_and_is_not_healthy(follow, router, monkeypatch):
    quick, slow = follow(), follow()
    client, other = router(quick, slow), router(quick, slow)
    with Client(slow.address) as direct:
        with stalled(slow, monkeypatch):
            client.delete([1])
            assert [bids(client, [1]) for _ in range(4)] == [{}] * 4
            eventually(lambda: [bids(other, [1]) for _ in range(4)] == [{}] * 4)
            monkeypatch.setattr(freshness, "MAX_LAG_SECONDS", 0.1)
            eventually(lambda: not direct.is_serving())
            with pytest.raises(ServiceError, match=r"UNAVAILABLE.*catching up"):
                direct.get([1])
            eventually(lambda: metric(slow, "variegate_replica_lag_seconds") > 0.1)
        eventually(direct.is_serving)
        assert bids(direct, [1]) == {}


def test_writes_go_on_with_every_replica_down(follow, router, impatient):
    replica = follow()
    client = router(replica)
    replica.close()
    client.delete([1])
    assert held(follow(replica.folder)) == dict.fromkeys([0, *range(2, 10)], 0)


@pytest.mark.parametrize("has_landed", [False, True])
def test_a_write_whose_answer_is_lost_lands_once(log, follow, router, monkeypatch, has_landed):
    replica = follow()
    client, other, append = router(replica), router(replica), Stream.append

    def lose_the_answer(*arguments):
        monkeypatch.setattr(Stream, "append", append)
        assert not has_landed or append(*arguments)
        other.update([1], numbers={"bid": [2]})
        raise LogDownError("no answer in time")

    monkeypatch.setattr(Stream, "append", lose_the_answer)
    assert client.update([1], numbers={"bid": [1]}) == 1
    assert state_of(log).messages == 2
    assert bids(client, [1]) == {1: 2 if has_landed else 1}


def test_a_write_that_was_given_up_on_cannot_land_after_the_next(log, follow, router, monkeypatch):
    replica = follow()
    client, other, append = router(replica), router(replica), Stream.append
    sending, resume, results = threading.Event(), threading.Event(), []

    def freeze(*arguments):
        monkeypatch.setattr(Stream, "append", append)
        sending.set()
        resume.wait(60)
        results.append(append(*arguments))
        return results[0]

    monkeypatch.setattr(Stream, "append", freeze)
    while not sending.is_set():
        with pytest.raises(ServiceError):
            client.upsert(**columns([1], 9), timeout=0.3)
    other.delete([1])
    resume.set()
    assert eventually(lambda: results) == [False]
    client.delete([2])
    assert state_of(log).messages == 2 and bids(client, [1, 2]) == {}


def test_writes_that_wait_share_a_message_and_keep_their_order(log, follow, router, monkeypatch):
    client = router(follow())
    append, submit, resume, queued = Stream.append, Committer.submit, threading.Event(), []
    monkeypatch.setattr(Stream, "append", lambda *given: resume.wait(60) and append(*given))
    monkeypatch.setattr(Committer, "submit", lambda *given: queued.append(submit(*given)))
    writes = [
        partial(client.delete, [9]),
        partial(client.upsert, **columns([1, 20], 1)),
        partial(client.upsert, **columns([21, 1], 2)),
        partial(client.delete, [20, 22]),
        partial(client.update, [20, 21, 2], numbers={"bid": [3, 4, 5]}),
    ]
    with ThreadPoolExecutor(len(writes)) as pool:
        results = []
        for write in writes:
            results.append(pool.submit(write))
            eventually(lambda: len(queued) == len(results))
        resume.set()
    assert [results[place].result() for place in (0, 3, 4)] == [1, 1, 2]
    assert bids(client, [1, 2, 9, 20, 21]) == {1: 2, 2: 5, 21: 4}
    assert state_of(log).messages <= 2


def test_snapshots_bound_the_log_and_fill_new_replicas(log, follow, router, tmp_path):
    first, asleep = follow(trim_mib=0.005), follow()
    client = router(first)
    asleep.close()
    titles = {"title": ["t" * 1_000_000] * 3}  # Several times what NATS takes in a message.
    client.upsert(**columns([30, 31, 32], 1) | {"payloads": titles})
    client.update([30, 31, 32], payloads={"title": ["", "", "short"]})
    for bid in range(10_000):
        client.update([1], numbers={"bid": [bid]})
        if state_of(log).first_seq > 12:
            break
    # The chunks and the description of two snapshots, and of no large batch.
    eventually(lambda: len(state_of(log, f"OBJ_{STREAM}").subjects) == 4)
    for late in (follow(asleep.folder), follow(), follow(tmp_path / "empty")):
        assert late.backend.unfit is None and held(late) == held(first)
        assert Index.load(late.folder).get([32]).fields["title"] == ["short"]


def test_routers_hold_writes_back_while_compaction_is_overdue(follow, router, monkeypatch):
    client = router(follow())
    with monkeypatch.context() as patch:
        patch.setattr(compaction, "is_overdue", lambda state, leeway=1: state.backlog > 0)
        assert client.delete([1]) == 1
        with pytest.raises(ServiceError, match=r"RESOURCE_EXHAUSTED: nothing was .*pending"):
            client.delete([2], timeout=1)
        assert bids(client, [1, 2]) == {2: 0}
    assert client.delete([2]) == 1


def test_while_nats_is_down_searches_go_on_and_writes_are_refused(log, follow, router):
    replica = follow()
    client = router(replica)
    client.delete([1])
    log.close()
    late_router = router(replica)
    for target in (client, late_router):
        with pytest.raises(ServiceError, match=r"UNAVAILABLE: .*the log is unavailable"):
            target.delete([2])
        assert len(target.search(np.zeros(4, np.float32), 20)) == 9
    log.start()
    assert late_router.delete([2, 3]) == 2


def test_a_replica_with_a_gap_or_a_bad_message_does_not_serve(log, follow, router, caplog):
    replica = follow()
    client = router(replica)
    for id_ in range(3):
        client.delete([id_])
    [subject] = state_of(log).subjects
    log.do(lambda jetstream: jetstream.publish(subject, b"not what a router wrote"))
    eventually(lambda: "message 4 does not match its checksum" in str(replica.backend.unfit))
    log.do(lambda jetstream: jetstream.delete_msg(STREAM, 3))
    log.do(lambda jetstream: jetstream.purge_stream(f"OBJ_{STREAM}"))
    late = follow()
    assert "gap: message 3 is missing" in late.backend.unfit
    assert late.backend.unfit in [getattr(record, "cause", "") for record in caplog.records]
    with Client(late.address) as direct:
        assert not direct.is_serving()


def test_a_stream_is_one_builds(log, follow, router, tmp_path):
    first = follow()
    for name, bid in ("again", 0), ("rebuilt", 1):
        Index.build(**columns(range(10)) | {"numbers": {"bid": [bid] * 10}}).save(tmp_path / name)
    assert follow(tmp_path / "again").backend.unfit is None
    refused = follow(tmp_path / "rebuilt")
    assert "another build's stream" in refused.backend.unfit
    refused.close()
    renamed = follow(tmp_path / "rebuilt", f"{log.url}-2")
    client = router(first, renamed)
    assert [bids(client, [1]) for _ in range(4)] == [{1: 0}] * 4
    with pytest.raises(ServiceError, match=r"nothing was changed: no server .* follows this log"):
        router(first, url=f"{log.url}-2").delete([1])
