"""Servers for the tests, and ways to look into them."""

import json
import os
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from variegate.server.backends.job import Job
from variegate.server.backends.local import FolderBackend
from variegate.v1.search_pb2 import SearchRequest

DIMENSION = 8
QUERY = np.linspace(1, 2, DIMENSION, dtype=np.float32)
READS, WRITES = "/variegate.v1.SearchService", "/variegate.v1.IndexService"
SEARCH = f"{READS}/Search"
REQUEST = SearchRequest(query=QUERY, k=1).SerializeToString()


def eventually(condition, seconds=30):
    give_up_at = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < give_up_at, "the condition never came true"
        time.sleep(0.01)
    return result


def metric(server, name, timeout=30, **labels):
    """The sum of the samples that have these labels."""
    with urllib.request.urlopen(
        f"http://{server.metrics_address}/metrics", timeout=timeout
    ) as page:
        families = text_string_to_metric_families(page.read().decode())
    values = [
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    ]
    assert values, f"no sample of {name} has {labels}"
    return sum(values)


def assert_same(ours, theirs, name=""):
    """Hits or items, down to their arrays' types."""
    if is_dataclass(theirs):
        for field in fields(theirs):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name), field.name)
    elif isinstance(theirs, dict):
        assert list(ours) == list(theirs), name
        for key, value in theirs.items():
            assert_same(ours[key], value, key)
    elif isinstance(theirs, np.ndarray):
        np.testing.assert_array_equal(ours, theirs, name, strict=name != "scores" or len(ours) > 0)
    else:
        assert ours == theirs, name


def on_workers(backend):
    """Make every search prove costly. It then reaches `backend.search`, where a test holds it."""
    backend.batcher.try_first = lambda jobs: [None]
    return backend


def altered(job, **options):
    search = replace(job.search, options=job.search.options | options)
    return Job.of(job.target, search, job.queries if job.is_batch else job.queries[0])


class WatchedBackend(FolderBackend):
    """Records writes, and the searches on workers, which wait while `open` is clear.

    Both raise `error` if there is one.
    """

    def __init__(self, folder):
        super().__init__(folder, writable=True)
        self.calls, self.open, self.error = [], threading.Event(), None
        self.open.set()

    def search(self, job, deadline):
        self.calls.append((job.search, deadline))
        self.open.wait(30)
        if self.error:
            raise self.error
        return super().search(job, deadline)

    def write(self, change, deadline):
        self.calls.append((change.ids, deadline))
        if self.error:
            raise self.error
        return super().write(change, deadline)


def run_command(*arguments, **environment):
    command = [sys.executable, "-m", "variegate.cli", *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=300, env=os.environ | environment
    )


class ServeCommand:
    """`variegate serve`, in a process group of its own."""

    def __init__(self, log_path, *arguments, **environment):
        self._log_path = log_path
        ports = {"VARIEGATE_LISTEN": "127.0.0.1:0", "VARIEGATE_METRICS_LISTEN": "127.0.0.1:0"}
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "variegate.cli", "serve", *map(str, arguments)],
                stdout=subprocess.DEVNULL,
                stderr=log,
                env=os.environ | ports | environment,
                start_new_session=True,
            )

    def wait_until_serving(self):
        eventually(lambda: self.logged("serving") or self.process.poll() is not None, seconds=300)
        assert self.process.poll() is None, self.log()
        entry = self.logged("serving")[0]
        self.address, self.metrics_address = entry["address"], entry["metrics_address"]

    def log(self):
        return self._log_path.read_text()

    def logged(self, message):
        whole_lines = self.log().split("\n")[:-1]
        entries = [json.loads(line) for line in whole_lines if line.startswith("{")]
        return [entry for entry in entries if entry["message"] == message]

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, 9)
        self.process.wait()
