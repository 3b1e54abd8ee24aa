"""Starts and signals a cluster's processes. When its input ends, it kills them all.

It loads the kernels once and forks, so that restarting a server takes a moment, not seconds.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from pathlib import Path
from typing import Any, NoReturn, Self

FORKED = "variegate"
"""As a command's first word, it forks. Any other command is run afresh."""


class Spawner:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=Path(__file__).parents[2],
            env=os.environ | {"GRPC_VERBOSITY": "NONE", "OPENBLAS_NUM_THREADS": "1"},
            text=True,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.communicate()

    def start(self, log: Path, *command: object) -> int:
        return int(self._ask("start", str(log), *map(str, command)))

    def signal(self, pid: int, number: signal.Signals) -> None:
        """After SIGKILL, it returns once the process has gone."""
        self._ask("signal", pid, number)

    def _ask(self, *request: object) -> Any:
        assert self._process.stdin and self._process.stdout
        with self._lock:
            print(json.dumps(request), file=self._process.stdin, flush=True)
            return json.loads(self._process.stdout.readline())


def _warm_up() -> None:
    import numpy as np

    from variegate.cli import route, serve  # noqa: F401
    from variegate.core.durable import DurableIndex
    from variegate.core.index import Index
    from variegate.server.host import server  # noqa: F401
    from variegate.server.router import backend  # noqa: F401

    with tempfile.TemporaryDirectory() as folder:
        Index.build(
            np.eye(4, dtype=np.float32), colors={"a": ["a", "b", "c", "d"]}, threads=1
        ).save(folder)
        DurableIndex(folder, writable=False).close()


def _become(log: str, *command: str) -> NoReturn:
    from variegate.cli.main import main

    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        for stream in (1, 2):
            os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
        if command[0] != FORKED:
            os.execv(command[0], command)
        main(command[1:])
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _serve() -> None:
    _warm_up()
    children: set[int] = set()

    def send(pid: int, number: int) -> None:
        if pid in children:
            os.kill(pid, number)
            if number == signal.SIGKILL:
                os.waitpid(pid, 0)
                children.remove(pid)

    try:
        for line in sys.stdin:
            action, *arguments = json.loads(line)
            pid = 0
            if action == "signal":
                send(*arguments)
            elif pid := os.fork():
                children.add(pid)
            else:
                _become(*arguments)
            print(pid, flush=True)
    finally:
        for pid in list(children):
            send(pid, signal.SIGKILL)


if __name__ == "__main__":
    _serve()
