"""SIGKILL during writes and compactions loses no acknowledged write.

VARIEGATE_TEST_KILLS=60 makes it the long run.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np

from server.harness import DIMENSION, QUERY, eventually
from variegate.client import Client, ServiceError
from variegate.core import Index

KILLS = int(os.environ.get("VARIEGATE_TEST_KILLS", "3"))
IDS = 600


def vector_of(item, version):
    return np.resize(np.float32([item, version]), DIMENSION)


def served_state(client):
    """Each item's version, on which its vector and colour must agree; and the flagged, if any."""
    hits = client.search(QUERY, IDS, exact=True, details=True)
    versions = dict(zip(hits.ids.tolist(), map(int, hits.colors), strict=True))
    expected = [vector_of(item, version) for item, version in versions.items()]
    np.testing.assert_array_equal(hits.details.diversity_vectors, expected)
    if "flag" not in hits.details.fields:
        return versions, None
    return versions, set(hits.ids[np.array(hits.details.fields["flag"]) == "set"].tolist())


class Writer:
    def __init__(self, versions):
        self.acknowledged = self.in_doubt = versions, None
        """What the index holds if the write that was cut off went through."""
        self.count = 0
        self._random = np.random.default_rng(0)

    def write_until_killed(self, client):
        with suppress(ServiceError):
            while True:
                self.count += 1
                self.in_doubt, write = self._next(*self.acknowledged, client)
                write()
                self.acknowledged = self.in_doubt

    def _next(self, versions, flagged, client):
        """The state after a write of any kind, and that write."""
        kind, ids = self._random.integers(8), self._random.choice(IDS, 20, replace=False).tolist()
        where = {"version": [versions.get(item, -1) for item in ids[:2] if versions.get(item)]}
        passing = {item for item, version in versions.items() if version in where["version"]}
        if kind < 2:
            gone = passing if kind else set(ids)
            kept = {item: version for item, version in versions.items() if item not in gone}
            write = (
                partial(client.delete_where, where=where) if kind else partial(client.delete, ids)
            )
            return (kept, flagged and flagged - gone), write
        if kind < 4 and flagged is None:
            return (versions, set()), partial(client.add_field, "flag", "color")
        if kind == 2:
            return (versions, None), partial(client.drop_field, "flag")
        if kind == 3:
            write = partial(client.update_where, colors={"flag": "set"}, where=where)
            return (versions, flagged | passing), write
        vectors = [vector_of(item, self.count) for item in ids]
        columns = {"vectors": vectors, "colors": {"version": [self.count] * len(ids)}}
        if kind == 4:
            moved = dict.fromkeys(versions.keys() & ids, self.count)
            return (versions | moved, flagged), partial(client.update, ids, **columns)
        after = versions | dict.fromkeys(ids, self.count), flagged and flagged - set(ids)
        return after, partial(client.upsert, ids, **columns)


def compact_until_killed(client, done):
    with suppress(ServiceError):
        while True:
            client.compact()
            done.append(True)


def test_no_acknowledged_write_is_lost(serve, tmp_path):
    folder, first = tmp_path / "index", range(IDS // 2)
    vectors = np.array([vector_of(item, 0) for item in first])
    Index.build(vectors, colors={"version": [0] * len(first)}).save(folder)
    writer, random = Writer(dict.fromkeys(first, 0)), np.random.default_rng(1)

    for kill in range(KILLS + 1):
        server = serve(folder, "--allow-writes")
        with Client(server.address) as client, ThreadPoolExecutor(2) as pool:
            served = served_state(client)
            assert served in (writer.acknowledged, writer.in_doubt), f"after kill {kill}"
            writer.acknowledged = served
            if kill == KILLS:
                break
            compactions, enough = [], writer.count + 15
            tasks = [pool.submit(writer.write_until_killed, client)]
            try:
                eventually(lambda enough=enough: writer.count > enough)
                if kill % 3:  # One compaction follows another, so the kill lands inside one.
                    tasks.append(pool.submit(compact_until_killed, client, compactions))
                    eventually(compactions.__len__, seconds=120)
                time.sleep(random.uniform(0, 0.2))
            finally:
                server.kill()
            for task in tasks:
                task.result()
