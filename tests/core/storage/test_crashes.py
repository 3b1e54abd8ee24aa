"""Real processes, killed with SIGKILL or refused by the file system."""

import itertools
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from variegate.common.errors import IndexFileError
from variegate.core import Index

from .catalogue import build, first_items, holds
from .victim import after_write

KILLED = -signal.SIGKILL


@pytest.fixture(scope="module")
def run():
    """Runs a scenario of victim.py in a new process. Returns its exit code and its reports."""
    with subprocess.Popen(
        [sys.executable, "-m", "storage.victim"],
        cwd=Path(__file__).parents[1],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as parent:

        def run(*command):
            print(json.dumps(command, default=str), file=parent.stdin, flush=True)
            reports = []
            while not isinstance(report := json.loads(parent.stdout.readline()), dict):
                reports.append(report)
            return report["exit"], reports

        yield run


def survivors(path, items, first, acknowledged):
    """Check that the folder has every acknowledged write, and the next whole or not at all."""
    for step in acknowledged:
        items = after_write(items, step)
    index = Index.load(path)
    if not holds(index, items):
        items = after_write(items, first + len(acknowledged))
        assert holds(index, items)
    return items


def test_a_kill_at_every_step_of_a_write_and_a_compaction(run, path, items, serve):
    file_count = len(os.listdir(path))
    bystander = serve()
    for point in itertools.count():
        code, acknowledged = run("write_and_compact", path, point * 2, point)
        items = survivors(path, items, point * 2, acknowledged)
        if code != KILLED:
            break
        if point % 2:
            bystander.compact()
            assert holds(bystander.current(), items)
    assert (code, len(acknowledged)) == (0, 2)
    assert point > 15
    assert holds(bystander.current(), items)
    assert len(os.listdir(path)) <= file_count + 2  # SQLite's two side files


def test_kills_at_random_moments(run, path, items):
    moments, first = random.Random(0), 0
    for _ in range(25):
        code, acknowledged = run("churn", path, first, moments.uniform(0.002, 0.08))
        assert code == KILLED
        items = survivors(path, items, first, acknowledged)
        first += len(acknowledged) + 1
    assert first > 25


def test_a_kill_at_every_step_of_a_save(run, path, items):
    file_count = len(os.listdir(path))
    count = len(items)
    for point in itertools.count():
        code, _ = run("save", path, count + 1, point)
        index = Index.load(path)
        assert len(index) in (count, count + 1)
        count = len(index)
        assert holds(index, first_items(count))
        if code != KILLED:
            break
        index.save(path)
        assert len(os.listdir(path)) == file_count
    assert code == 0
    assert point > 10


def test_a_killed_first_save_does_not_bar_the_next(run, path):
    assert run("save", path, 30, 3)[0] == KILLED
    with pytest.raises(IndexFileError, match="no index"):
        Index.load(path)
    build(first_items()).save(path)
    assert holds(Index.load(path), first_items())


def test_a_full_disk_refuses_the_write_and_searches_go_on(run, path, items):
    code, (*before, refusal, intact, retried) = run("fill_the_disk", path)
    assert code == 0
    assert "cannot write to the log" in refusal
    assert intact == [True, True]
    for step in [*before, retried]:
        items = after_write(items, step)
    assert holds(Index.load(path), items)


@pytest.mark.parametrize("ending", ["closed", "killed", "killed, and copied without its -shm"])
def test_a_read_only_folder_is_served_with_its_writes(run, serve, ending):
    with tempfile.TemporaryDirectory() as folder:
        build(first_items()).save(folder)
        if ending != "closed":
            assert run("write_and_compact", folder, 2, 2) == (KILLED, [2])
        else:
            with serve(folder) as durable:
                durable.delete(range(5))
        if "-shm" in ending:
            next(Path(folder).glob("*-shm")).unlink()
        for file in Path(folder).iterdir():
            file.chmod(0o444)
        os.chmod(folder, 0o555)
        assert run("read_without_write_access", folder) == (0, [[False, 35]])
