"""A process that forks one child per line of input, to be killed or starved of disk.

Loading the kernels once and forking makes a crash cost milliseconds. Each child reports on
standard output what it was promised, and the parent then reports how the child ended.
"""

import itertools
import json
import os
import resource
import signal
import sys
import tempfile
import threading
import traceback

from variegate.common.errors import WriteError
from variegate.core import Index
from variegate.core.durable import DurableIndex
from variegate.core.storage.log import Log

from .catalogue import build, columns_of, first_items, holds

NOBODY = 65534


def report(value):
    os.write(1, json.dumps(value).encode() + b"\n")


def write_number(step):
    """The ids that write `step` touches, and their new versions (None to delete)."""
    ids = [(step * 7 + offset) % 60 for offset in range(5)]
    return ids, None if step % 3 == 2 else [1000 + step * 5 + offset for offset in range(5)]


def after_write(items, step):
    ids, versions = write_number(step)
    if versions is None:
        return {id_: version for id_, version in items.items() if id_ not in ids}
    return items | dict(zip(ids, versions, strict=True))


def write(durable, step):
    ids, versions = write_number(step)
    if versions is None:
        durable.delete(ids)
    else:
        durable.upsert(**columns_of(dict(zip(ids, versions, strict=True))))
    report(step)


def die_at(point):
    """SIGKILL this process just before its `point`-th step that changes the disk."""
    steps = itertools.count()

    def guarded(function):
        def call(*arguments, **keywords):
            if next(steps) == point:
                os.kill(os.getpid(), signal.SIGKILL)
            return function(*arguments, **keywords)

        return call

    for name in ("fsync", "replace", "unlink", "pwrite"):
        setattr(os, name, guarded(getattr(os, name)))
    Log._write = guarded(Log._write)


def write_and_compact(path, first, point):
    durable = DurableIndex(path, writable=True, auto_compact=False)
    die_at(point)
    write(durable, first)
    durable.compact()
    write(durable, first + 1)


def churn(path, first, seconds):
    """Be killed at no chosen point, which may be inside SQLite."""
    durable = DurableIndex(path, writable=True, auto_compact=False)

    def compact_for_ever():
        while True:
            durable.compact()

    threading.Thread(target=compact_for_ever, daemon=True).start()
    threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGKILL)).start()
    for step in itertools.count(first):
        write(durable, step)


def save(path, count, point):
    index = build(first_items(count))
    die_at(point)
    index.save(path)


def fill_the_disk(path):
    durable = DurableIndex(path, writable=True, auto_compact=False)
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, unlimited[1]))
    items = first_items()
    for step in range(1000):
        try:
            write(durable, step)
        except WriteError as error:
            report(str(error))
            break
        items = after_write(items, step)
    report([holds(durable.current(), items), holds(Index.load(path), items)])
    resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
    write(durable, step)


def read_without_write_access(path):
    if os.geteuid() == 0:
        os.seteuid(NOBODY)
    with DurableIndex(path, writable=False) as durable:
        durable.reload()
        report([os.access(path, os.W_OK, effective_ids=True), len(durable.current())])


def main():
    with tempfile.TemporaryDirectory() as folder:
        build(first_items()).save(folder)
        with DurableIndex(folder, writable=True) as durable:
            durable.upsert(**columns_of({1: 2}))
            holds(durable.current(), {})
            durable.compact()
    for line in sys.stdin:
        scenario, *arguments = json.loads(line)
        if (child := os.fork()) == 0:
            try:
                globals()[scenario](*arguments)
            except BaseException:
                traceback.print_exc()
                os._exit(1)
            os._exit(0)
        report({"exit": os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])})


if __name__ == "__main__":
    main()
