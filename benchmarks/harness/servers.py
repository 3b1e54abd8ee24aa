"""A real `variegate serve` or `route`, with its default settings, in a process of its own."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from variegate.client import Client
from variegate.common.errors import VariegateError

START_SECONDS = 600
"""Enough to compile every kernel."""


@dataclass(frozen=True)
class Process:
    address: str
    pid: int

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _free_addresses(count: int) -> list[str]:
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


@contextmanager
def running(*command: object, python: Path | None = None) -> Iterator[Process]:
    """`variegate COMMAND`, as installed for `python`, once it serves."""
    address, metrics = _free_addresses(2)
    arguments = [*map(str, command), "--listen", address, "--metrics-listen", metrics]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        with (
            log.open("w") as file,
            subprocess.Popen(
                [python or sys.executable, "-m", "variegate.cli", *arguments],
                stdout=file,
                stderr=file,
            ) as server,
        ):
            try:
                deadline = time.monotonic() + START_SECONDS
                while not serves(address):
                    if server.poll() is not None or time.monotonic() > deadline:
                        raise VariegateError(f"the server did not start:\n{log.read_text()}")
                    time.sleep(0.1)
                yield Process(address, server.pid)
            finally:
                server.terminate()


def serves(address: str) -> bool:
    with suppress(VariegateError), Client(address, timeout=0.5) as client:
        return client.is_serving()
    return False
