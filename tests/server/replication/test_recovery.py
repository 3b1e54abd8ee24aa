"""NATS loses its data, fills up, is cut off, or is set up wrongly."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from nats.js.errors import APIError

from server.harness import eventually, metric
from variegate.client import Client, ServiceError
from variegate.core import Index
from variegate.server.replication import backend, connection, reader, retention

from .conftest import STREAM, Nats, bids, columns, held, refusal, state_of, succeeds
from .proxy import Proxy

BUCKET = f"OBJ_{STREAM}"
WITHOUT_1 = dict.fromkeys([0, *range(2, 10)], 0)


def faults(server, kind):
    return metric(server, "variegate_log_faults_total", kind=kind)


def causes(caplog):
    return " ".join(getattr(record, "cause", "") for record in caplog.records)


def titled(id_, size):
    return columns([id_]) | {"payloads": {"title": ["t" * size]}}


def await_snapshot(log):
    eventually(log.objects)


@pytest.fixture
def configured(tmp_path, stack):
    def configured(text):
        (tmp_path / "conf").write_text(text)
        return stack.enter_context(closing(Nats(tmp_path / "other", "-c", tmp_path / "conf")))

    return configured


@pytest.fixture
def link(log, stack):
    proxy = stack.enter_context(closing(Proxy(log.address)))
    proxy.url = f"nats://{proxy.address}/ads"
    return proxy


@pytest.mark.parametrize("witness", ["bucket", "replica", "router"])
def test_a_lost_stream_is_not_made_again_from_the_build(log, follow, router, impatient, witness):
    good = follow()
    client = router(good)
    client.delete([1])
    await_snapshot(log)
    log.delete(STREAM)
    eventually(lambda: faults(good, "lost") and faults(client.server, "lost"))
    with pytest.raises(ServiceError, match=r"nothing was changed: .*no stream"):
        client.delete([2])
    assert bids(client) == WITHOUT_1
    if witness != "bucket":
        log.delete(BUCKET)
    if witness != "router":
        client.backend.close()
    if witness != "replica":
        good.close()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("variegate.server.replication.follower.LISTEN_SECONDS", 1)
        patch.setattr("variegate.server.replication.notices.SILENCE_SECONDS", 3)
        patch.setattr("variegate.server.replication.follower.DOUBT_SECONDS", 0)
        assert "has had an earlier stream" in follow().backend.unfit
    assert STREAM not in log.streams()
    assert witness != "replica" or good.backend.unfit is None


def test_a_stream_made_during_a_partition_does_not_put_the_good_replica_out(
    log, link, follow, router
):
    good = follow(url=link.url)
    client = router(good, url=link.url)
    client.delete([1])
    await_snapshot(log)
    link.cut()
    log.delete(STREAM, BUCKET)
    new = follow()
    link.heal()
    eventually(lambda: "has had an earlier stream" in str(new.backend.unfit))
    eventually(lambda: faults(good, "lost") and faults(client.server, "lost"))
    with pytest.raises(ServiceError, match=r"nothing was changed: .*replaced"):
        client.delete([2])
    assert bids(client) == WITHOUT_1

    Index.load(good.folder).save(backup := good.folder.with_name("backup"))  # The manual's remedy.
    renewed = router(follow(backup, f"{log.url}-2"), url=f"{log.url}-2")
    assert renewed.delete([1, 2]) == 1


def test_an_older_store_is_named_as_lost_messages(log, follow, router, tmp_path):
    replica = follow()
    client = router(replica)
    client.delete([1])
    log.close()
    shutil.copytree(log.folder, tmp_path / "backup")
    log.start()
    eventually(lambda: succeeds(client.delete, [2]))
    log.close()
    shutil.rmtree(log.folder)
    (tmp_path / "backup").rename(log.folder)
    log.start()
    late = router(replica)
    eventually(lambda: faults(client.server, "lost") and faults(late.server, "lost"))
    for target in client, late:
        with pytest.raises(ServiceError, match=r"nothing was changed: .*NATS has lost messages"):
            target.delete([3])
        assert bids(target, [1, 2, 3]) == {3: 0}

    replica.close()
    ahead = follow(replica.folder)
    assert "lost messages: the stream ends at 1, and once had 2" in ahead.backend.unfit
    ahead.close()
    fresh = router(follow())
    for id_ in (3, 4, 5):
        fresh.delete([id_])
    assert "is not the one that this replica applied" in follow(replica.folder).backend.unfit


@pytest.mark.parametrize(
    ("config", "flags"),
    [
        ("jetstream { max_file_store: 1MB }", {}),
        ("accounts { A { jetstream { max_file: 1MB }, users: [{user: a}] } }\nno_auth_user: a", {}),
        ("", {"store_mib": 4}),
    ],
    ids=["server", "account", "flag"],
)
def test_a_full_store_refuses_writes_and_is_cleared(configured, follow, router, config, flags):
    log = configured(config)
    # With so large a --log-trim-mib, only the refusal can prompt a snapshot.
    replica = follow(url=log.url, trim_mib=1000, **flags)
    client, refusals = router(replica, url=log.url), []

    def is_stored(bid):
        try:
            client.update([1], numbers={"bid": [bid]}, payloads={"title": ["t" * 200_000]})
        except ServiceError as error:
            refusals.append(str(error))
            assert bids(client, [1]) == {1: bid - 1}
            return False
        return True

    for bid in range(1, 9):
        eventually(lambda bid=bid: is_stored(bid))
    expected = r"RESOURCE_EXHAUSTED: nothing was changed: .*store is full"
    assert refusals and all(re.search(expected, text) for text in refusals)
    eventually(lambda: faults(client.server, "full"))
    late = follow(replica.folder.with_name("empty"), log.url)
    eventually(lambda: held(late) == held(replica) and held(late)[1] == 8)


def test_the_last_snapshot_stays_if_no_new_one_would_fit(configured, follow, router, monkeypatch):
    monkeypatch.setattr(retention, "PAUSE_SECONDS", 0.1)
    log = configured("jetstream { max_file_store: 1MB }")
    replica = follow(url=log.url)
    client = router(replica, url=log.url)
    await_snapshot(log)
    client.delete([1])

    async def fill(jetstream):
        await jetstream.add_stream(name="tenant")
        with pytest.raises(APIError):
            for _ in range(100):
                await jetstream.publish("tenant", bytes(300_000))

    before = log.objects()
    log.do(fill)
    assert not succeeds(client.delete, [2])
    eventually(lambda: faults(replica, "snapshot"))
    assert log.objects() == before and state_of(log).messages == 1
    log.delete("tenant")
    assert client.delete([2]) == 1


def test_a_replica_that_is_cut_off_serves_only_as_long_as_it_is_allowed(link, follow, router):
    lax, strict = follow(url=link.url), follow(url=link.url, max_staleness=0.5)
    client = router(follow(), lax, strict)
    with Client(strict.address) as direct:
        link.cut()
        client.delete([1])
        eventually(lambda: not direct.is_serving())
        with pytest.raises(ServiceError, match="--log-max-staleness"):
            direct.get([1])
        eventually(lambda: metric(lax, "variegate_replica_staleness_seconds") > 0.5)
        assert lax.backend.unfit is None and 1 in held(lax)
        assert [bids(client, [1]) for _ in range(3)] == [{}] * 3
        link.heal()
        eventually(direct.is_serving)
        assert bids(direct, [1]) == {}


def test_a_slow_link_drains_a_backlog(link, follow, router, monkeypatch):
    late = follow()
    late.close()
    client = router(follow(trim_mib=1000))
    for _ in range(40):  # So that the batch has grown when the large messages come.
        client.delete([1])
    for id_ in range(20, 40):
        client.upsert(**titled(id_, 50_000))
    for module in connection, reader:
        monkeypatch.setattr(module, "ASK_SECONDS", 0.4)
    link.bytes_per_second = 2e6
    monkeypatch.setattr(backend, "START_SECONDS", 0)
    late = follow(late.folder, link.url)
    eventually(lambda: late.backend.unfit is None)
    assert held(late) == bids(client)


@pytest.mark.parametrize("loss", ["messages", "bucket", "chunk", "bytes"])
def test_what_a_new_replica_lacks_is_saved_again(log, follow, router, tmp_path, monkeypatch, loss):
    monkeypatch.setattr(backend, "_RETRY_SECONDS", 0.05)
    good = follow()
    client = router(good)
    await_snapshot(log)
    client.delete([1])
    if loss == "messages":
        log.do(lambda jetstream: jetstream.purge_stream(STREAM))
    elif loss == "bucket":
        log.delete(BUCKET)
    else:
        chunk = log.do(lambda jetstream: jetstream.get_msg(BUCKET, 1))
        log.do(lambda jetstream: jetstream.delete_msg(BUCKET, 1))
        if loss == "bytes":
            log.do(lambda jetstream: jetstream.publish(chunk.subject, chunk.data[::-1]))
    new = follow(tmp_path / "empty")
    eventually(lambda: new.backend.unfit is None)
    assert held(new) == WITHOUT_1


def test_a_replica_at_a_gap_is_given_a_snapshot(log, follow, router):
    client = router(follow())
    await_snapshot(log)
    for id_ in range(3):
        client.delete([id_])
    log.do(lambda jetstream: jetstream.delete_msg(STREAM, 2))
    late = follow()
    eventually(lambda: late.backend.unfit is None)
    assert held(late) == bids(client)


def test_a_large_write_makes_the_bucket_again(log, follow, router, impatient):
    replica = follow()
    client = router(replica)
    await_snapshot(log)
    replica.close()
    log.delete(BUCKET)
    client.upsert(**titled(20, 600_000))
    assert 20 in held(follow(replica.folder))


def test_sizes_follow_the_servers_max_payload(configured, follow, router, tmp_path):
    log = configured("max_payload: 64KB")
    client = router(follow(url=log.url, trim_mib=0.1), url=log.url)
    with ThreadPoolExecutor(8) as pool:
        sizes = [200_000, 70_000, *[30_000] * 6]
        list(pool.map(lambda id_: client.upsert(**titled(id_, sizes[id_])), range(8)))
    eventually(lambda: any(re.match(r"snapshot-\w+-[1-9]", name) for name in log.objects()))
    assert held(follow(tmp_path / "empty", log.url)) == bids(client)


def test_the_manuals_subjects_suffice_and_a_forbidden_one_is_named(
    configured, follow, router, caplog, monkeypatch, pytestconfig, tmp_path
):
    manual = (pytestconfig.rootpath / "docs" / "replication.md").read_text()
    [rights] = re.findall(r"^permissions \{.*?^\}", manual, re.S | re.M)
    users = {
        "manual": rights,
        "deaf": 'permissions { subscribe { deny: "variegate.*.*.notice" } }',
        "mute": 'permissions { publish { deny: "variegate.*.*.*.write" } }',
    }
    listed = ", ".join(f"{{ user: {name}, password: p, {text} }}" for name, text in users.items())
    log = configured(f"authorization {{ users: [{listed}] }}")
    url = {name: log.url.replace("//", f"//{name}:p@") for name in users}
    replica = follow(url=url["manual"], trim_mib=0.001, store_mib=100)
    client = router(replica, url=url["manual"])
    for id_ in range(20, 23):
        saved = caplog.text.count("saved a snapshot")
        with caplog.at_level("INFO"):
            client.upsert(**titled(id_, 600_000))
            eventually(lambda saved=saved: caplog.text.count("saved a snapshot") > saved)
    assert held(follow(tmp_path / "empty", url["manual"])) == held(replica)
    assert "permissions" not in causes(caplog)

    deaf = router(replica, url=url["deaf"])
    eventually(lambda: faults(deaf.server, "forbidden"))
    assert 'subscription to "variegate.ads.0.notice"' in causes(caplog)
    mute = router(replica, url=url["mute"])
    monkeypatch.setattr(connection, "ASK_SECONDS", 0.5)
    with pytest.raises(ServiceError, match=r"nothing was changed: .*variegate\.ads\.0\.\w+\.write"):
        mute.delete([1])


def test_a_server_that_cannot_hold_a_log_is_named(link, tmp_path):
    link.alter = lambda data: re.sub(rb'"version":"[^"]*"', b'"version":"2.9.25"', data)
    assert "is NATS 2.9: Variegate needs NATS 2.10 or later" in refusal(link.url)
    with closing(Nats(tmp_path / "plain", "-js=false")) as plain:
        assert re.search(r"JetStream does not answer.* 2\.10 or later", refusal(plain.url))
