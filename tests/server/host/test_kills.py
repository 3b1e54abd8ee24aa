"""SIGKILL during writes and compactions loses no acknowledged write.

VARIEGATE_TEST_KILLS=60 makes it the long run.
"""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np

from server.harness import DIMENSION, QUERY, eventually
from variegate.client import Client, ServiceError
from variegate.core import Index

KILLS = int(os.environ.get("VARIEGATE_TEST_KILLS", "3"))
IDS = 600


def vector_of(item, version):
    return np.resize(np.float32([item, version]), DIMENSION)


def served_versions(client):
    """Each item's version. Its vector and its colour must tell the same one."""
    hits = client.search(QUERY, IDS, exact=True, details=True)
    versions = dict(zip(hits.ids.tolist(), map(int, hits.colors), strict=True))
    expected = [vector_of(item, version) for item, version in versions.items()]
    np.testing.assert_array_equal(hits.details.diversity_vectors, expected)
    return versions


class Writer:
    def __init__(self, versions):
        self.acknowledged = versions
        self.in_doubt = versions
        """What the index holds if the write that was cut off went through."""
        self.count = 0
        self._random = np.random.default_rng(0)

    def write_until_killed(self, client):
        with suppress(ServiceError):
            while True:
                self.count += 1
                ids = self._random.choice(IDS, 20, replace=False).tolist()
                if self._random.random() < 0.3:
                    kept = self.acknowledged.items()
                    self.in_doubt = {item: version for item, version in kept if item not in ids}
                    assert client.delete(ids) == len(self.acknowledged) - len(self.in_doubt)
                else:
                    self.in_doubt = self.acknowledged | dict.fromkeys(ids, self.count)
                    vectors = [vector_of(item, self.count) for item in ids]
                    client.upsert(ids, vectors, colors={"version": [self.count] * len(ids)})
                self.acknowledged = self.in_doubt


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
            served = served_versions(client)
            assert served in (writer.acknowledged, writer.in_doubt), f"after kill {kill}"
            writer.acknowledged = served
            if kill == KILLS:
                break
            compactions, enough = [], writer.count + 5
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
