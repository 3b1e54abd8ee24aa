"""A real `variegate serve`, with its default settings, in a process of its own."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from variegate.client import Client
from variegate.common.errors import VariegateError

START_SECONDS = 600
"""Enough to compile every kernel."""


def _free_addresses(count: int) -> list[str]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


@contextmanager
def served(folder: Path) -> Iterator[Client]:
    """A client of a server of this index."""
    address, metrics = _free_addresses(2)
    command = ["serve", str(folder), "--listen", address, "--metrics-listen", metrics]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [sys.executable, "-m", "variegate.cli", *command], stdout=log, stderr=log
        ) as server,
    ):
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(address):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise VariegateError(f"the server did not start:\n{log.read()}")
                time.sleep(0.2)
            with Client(address) as client:
                yield client
        finally:
            server.terminate()


def _answers(address: str) -> bool:
    try:
        with Client(address, timeout=1) as client:
            client.describe()
    except VariegateError:
        return False
    return True
