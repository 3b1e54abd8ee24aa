"""Writers share ids while a real cluster's processes, links and store fail.

VARIEGATE_TEST_FAULTS and VARIEGATE_TEST_SEED choose a longer round, or another.
"""

import asyncio
import itertools
import math
import os
import random
import shutil
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from functools import partial

import nats
import numpy as np
import pytest

from benchmarks.replication.log_cluster import running_cluster
from server.harness import eventually
from variegate.client import Client, InvalidArgumentError, ServiceError
from variegate.common.sharding import shard_of
from variegate.core import Index

from .conftest import STREAM
from .history import Write, unexplained
from .proxy import Proxy

FAULTS = int(os.environ.get("VARIEGATE_TEST_FAULTS", 8))
SEED = int(os.environ.get("VARIEGATE_TEST_SEED", 0))
FIRST_KINDS = [
    *itertools.product(["nats"], ["wipe", "cut"]),
    *itertools.product(["replica"], ["freeze", "wipe", "cut", "slow"]),
    *[("router", "kill"), ("store", "fill")],
]
KINDS = [
    *FIRST_KINDS,
    *itertools.product(["nats"], ["kill", "freeze"]),
    *[("replica", "kill"), ("router", "freeze"), ("router", "cut")],
]
AT_ONCE = {"nats": 1, "router": 1, "replica": 2, "store": 1}
BUILT = list(range(40))
MOVED = BUILT[:2]
"""No other write names these."""
PRIVATE = 1 << 32


def columns(ids, version, title="ad"):
    count = len(ids)
    return {
        "vectors": np.array([[version, id_ % 1000, 1, 0] for id_ in ids], np.float32),
        "colors": {"seller": [f"s{version % 5}"] * count, "sku": ids},
        "numbers": {"bid": [version] * count},
        "tags": {"countries": [[f"c{version % 3}"]] * count},
        "payloads": {"title": [title] * count},
    }


class Writers:
    def __init__(self, clients):
        self.clients, self.stopping = clients, threading.Event()
        self.writes = [Write("upsert", 1, BUILT, ended=-1e9)]
        self.outcomes, self._versions = Counter(), itertools.count(2)

    def run(self, seed):
        rng = random.Random(seed)
        while not self.stopping.wait(rng.uniform(0, 0.06)):
            client, version = rng.choice(self.clients), next(self._versions)
            kind = rng.choice(["upsert", "upsert", "update", "delete"])
            # The shared ids move on, so that later writes do not hide what became of earlier ones.
            ids = rng.sample(range(version, version + 30), 5)
            is_large = kind == "upsert" and rng.random() < 0.02
            if kind == "upsert":
                ids += [PRIVATE + 100 * version + n for n in range(60 if is_large else 4)]
            write = Write(kind, version, ids, time.monotonic())
            try:
                self._send(client, write, "x" * 30_000 if is_large else "ad")
            except ServiceError as error:
                is_refused = "nothing was changed" in str(error)
                self.outcomes["refused" if is_refused else "in doubt"] += 1
                self.outcomes["store full"] += "store is full" in str(error)
                if is_refused:
                    continue
            else:
                write.ended = time.monotonic()
                self.outcomes["acknowledged"] += 1
                if kind == "upsert":
                    self._read_back(client, ids[5:])
            self.writes.append(write)

    def _send(self, client, write, title):
        if write.kind == "upsert":
            client.upsert(write.ids, **columns(write.ids, write.version, title))
        elif write.kind == "update" and write.version % 3 == 0:
            client.update_where(numbers={"bid": write.version}, where={"sku": write.ids})
        elif write.kind == "update":
            client.update(write.ids, numbers={"bid": [write.version] * len(write.ids)})
        elif write.version % 2:
            client.delete_where(where={"sku": write.ids})
        else:
            client.delete(write.ids)
        if write.version % 5 == 0:
            self._change_the_rest(client, write.version)
        if write.version % 150 == 0:
            try:
                client.compact(timeout=2)
            except ServiceError:
                self.outcomes["compaction not asked"] += 1

    def _change_the_rest(self, client, version):
        """What no history accounts for, but the replicas must agree on."""
        turn = version // 5 % 4
        with suppress(ServiceError, InvalidArgumentError):
            if turn == 0:
                client.add_field("extra", "number")
            elif turn == 1:
                client.update_where(numbers={"extra": version}, where={"seller": "s1"})
            elif turn == 2:
                client.update(MOVED, vectors=[[1, version, 1, 0]] * len(MOVED))
            elif version % 3 == 0:
                client.drop_field("extra")
            self.outcomes["other changes"] += 1

    def _read_back(self, client, ids):
        try:
            found = client.get(ids, timeout=0.5).ids.tolist()
        except ServiceError:
            return
        assert found == ids, "a read missed what its router had acknowledged"
        self.outcomes["read back"] += 1


class Network:
    """Every connection to a NATS node goes through a proxy of its own two ends."""

    def __init__(self, stack):
        self._stack, self._links = stack, {}

    def link(self, caller, callee, address):
        proxy = self._stack.enter_context(closing(Proxy(address)))
        if caller:
            self._links[caller, callee] = proxy
        else:
            proxy.cut()  # Nodes pass this address on, and it must give no way round a partition.
        return proxy.address

    def of(self, member):
        return [proxy for ends, proxy in self._links.items() if member.name in ends]


def operate(cluster, action):
    """Until it succeeds, as other faults go on."""

    async def run():
        servers = [f"nats://{node.address}" for node in cluster.nats]
        client = await nats.connect(servers, connect_timeout=1, allow_reconnect=False)
        try:
            await action(client.jetstream(timeout=1))
        finally:
            await client.close()
        return True

    def attempt():
        with suppress(nats.errors.Error, OSError):
            return asyncio.run(run())

    eventually(attempt, 120)


def fill_store(cluster, writers):
    """A stream is given a few writes' room. Writes must fill it, and then go on unaided."""

    async def limit(jetstream, room):
        info = await jetstream.stream_info(STREAM)
        await jetstream.update_stream(info.config, max_bytes=room and info.state.bytes + room)

    async def has_moved(jetstream, seen):
        seen.append((await jetstream.stream_info(STREAM)).state.last_seq)

    refused, seen = writers.outcomes["store full"], []
    operate(cluster, partial(limit, room=4000))
    eventually(lambda: writers.outcomes["store full"] > refused, 120)
    eventually(
        lambda: operate(cluster, partial(has_moved, seen=seen)) or seen[-1] > seen[0] + 5, 120
    )
    operate(cluster, partial(limit, room=0))


def inflict(cluster, network, builds, writers):
    """Faults of different kinds overlap. Both replicas of a part may be out at once."""
    rng = random.Random(SEED)
    replicas = {one.name: part for part, copies in enumerate(cluster.replicas) for one in copies}
    members = {"nats": cluster.nats, "router": cluster.routers, "store": cluster.nats[:1]}
    members["replica"] = [one for copies in cluster.replicas for one in copies]
    deck = rng.sample(FIRST_KINDS, len(FIRST_KINDS))
    while len(deck) < FAULTS:
        deck += rng.sample(KINDS, len(KINDS))
    out, injuries = {role: {} for role in members}, []

    def injure(member, action, seconds, has_build):
        if action == "fill":
            return fill_store(cluster, writers)
        if action in ("cut", "slow"):
            for proxy in network.of(member):
                proxy.cut() if action == "cut" else setattr(proxy, "bytes_per_second", 1e6)
            time.sleep(2 * seconds)
            for proxy in network.of(member):
                proxy.heal()
            return member.wait_until_ready()
        getattr(member, action)()
        if action == "wipe" and member.name in replicas and has_build:
            shutil.copytree(builds[replicas[member.name]], member.folder)
        time.sleep(seconds)
        member.thaw() if action == "freeze" else member.start()
        return member.wait_until_ready()

    with ThreadPoolExecutor(sum(AT_ONCE.values())) as pool:
        for role, action in deck[:FAULTS]:
            while len(busy := [n for n, f in out[role].items() if not f.done()]) >= AT_ONCE[role]:
                time.sleep(0.05)
            # So that every fault meets writes that are going well.
            wanted = writers.outcomes["acknowledged"] + 10
            eventually(lambda wanted=wanted: writers.outcomes["acknowledged"] >= wanted, 120)
            member = rng.choice([one for one in members[role] if one.name not in busy])
            seconds = rng.choice([0.2, 1, 2, 5] if len(KINDS) < FAULTS else [0.2, 1])
            injuries.append(pool.submit(injure, member, action, seconds, rng.random() < 0.5))
            out[role][member.name] = injuries[-1]
    for injury in injuries:
        injury.result()
    return Counter(deck[:FAULTS])


def lose_stream(cluster, build, client):
    """A replica on the build must not take the place of the one that has the writes."""
    good, new = cluster.replicas[0]

    async def delete(jetstream):
        for name in (STREAM, f"OBJ_{STREAM}"):
            with suppress(nats.js.errors.NotFoundError):
                await jetstream.delete_stream(name)

    new.wipe()
    shutil.copytree(build, new.folder)
    operate(cluster, delete)
    new.start()
    eventually(lambda: "has had an earlier stream" in new.log.read_text(), 60)
    assert good.is_ready() and not new.is_ready()
    kept = contents(good.folder)
    assert client.get(list(kept), timeout=20).ids.tolist() == list(kept)


def contents(folder):
    index = Index.load(folder)
    ids = np.sort(index.search(np.zeros(4, np.float32), len(index) + 1, exact=True).ids)
    items = index.get(ids)
    fields = [items.fields.pop("bid"), *(map(str, values) for values in items.fields.values())]
    return dict(zip(ids.tolist(), zip(items.vectors.tolist(), *fields, strict=True), strict=True))


def test_no_acknowledged_write_is_lost_and_the_replicas_end_alike(tmp_path):
    builds = [tmp_path / f"build-{part}" for part in range(2)]
    for part, folder in enumerate(builds):
        ids = np.flatnonzero(shard_of(np.array(BUILT), 2) == part).tolist()
        Index.build(ids=ids, shard=(part, 2), threads=1, **columns(ids, 1)).save(folder)
    flags = "--log-trim-mib", 0.1, "--recall-sample", 0, "--workers", 4
    with ExitStack() as stack:
        network = Network(stack)
        cluster = stack.enter_context(running_cluster(builds, tmp_path, *flags, link=network.link))
        clients = [stack.enter_context(Client(one.address, timeout=2)) for one in cluster.routers]
        writers = Writers(clients)
        with ThreadPoolExecutor(4) as pool:
            running = [pool.submit(writers.run, f"{SEED} {n}") for n in range(4)]
            try:
                faults = inflict(cluster, network, builds, writers)
            finally:
                writers.stopping.set()
        for writer in running:
            writer.result()

        last = list(range(-8, 0))
        assert set(shard_of(np.array(last), 2)) == {0, 1}
        writers.writes.append(Write("upsert", 0, last))

        def everywhere():
            try:
                clients[0].upsert(last, **columns(last, 0), timeout=20)
            except ServiceError:
                return False
            return True

        eventually(everywhere, 120)
        items = {}
        for first, second in cluster.replicas:
            for one in (first, second):
                one.wait_until_ready()
                with Client(one.address) as direct:
                    eventually(lambda direct=direct: len(direct.get(last).ids), 60)
            assert contents(first.folder) == contents(second.folder)
            items |= contents(first.folder)
        lose_stream(cluster, builds[0], clients[0])

    ends = {id_: (vector[0], bid) for id_, (vector, bid, *_) in items.items()}
    assert unexplained(writers.writes, ends) == []
    for write in writers.writes:
        private = np.array([id_ for id_ in write.ids if id_ >= PRIVATE], np.int64)
        for part in range(2):
            share = private[shard_of(private, 2) == part].tolist()
            assert len({id_ in items for id_ in share}) < 2, "a batch was applied in part"
    logs = "".join(one.log.read_text() for copies in cluster.replicas for one in copies)
    counted = {text: logs.count(text) for text in ("saved a snapshot", "loaded a snapshot")}
    print(f"seed {SEED}: {dict(faults)}, {dict(writers.outcomes)}, {counted}")
    assert (
        writers.outcomes["read back"]
        and writers.outcomes["other changes"]
        and '"stack"' not in logs
    )


@pytest.mark.parametrize(
    ("end", "fits"),
    [
        ((2, 3), True),
        ((2, 5), True),  # The update in doubt landed.
        ((2, 2), False),  # An acknowledged update is lost.
        ((1, 3), False),  # So is an upsert.
        ((2, 9), False),  # A write that was refused has landed.
        (None, False),  # The delete came before the upsert.
    ],
)
def test_the_check_notices_a_lost_write(end, fits):
    writes = [
        Write("upsert", 1, [7], 0, 1),
        Write("delete", 0, [7], 2, 3),
        Write("upsert", 2, [7], 4, 5),
        Write("update", 3, [7], 6, 7),
        Write("update", 5, [7], 6, math.inf),
    ]
    assert unexplained(writes, {7: end} if end else {}) == ([] if fits else [7])
