"""Outside tools, and the processes that the tests start."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def tool(name, source="the ops extra"):
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    if found is None:
        pytest.skip(f"{name} is not installed: it comes with {source}")
    return found


def with_envoy(variables):
    """An environment in which http.sh finds Envoy."""
    folder = Path(tool("envoy", "the dev extra")).parent
    return {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", **variables}


def run(*command, timeout=60, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@contextmanager
def started(command, log, **options):
    with (
        log.open("w") as output,
        subprocess.Popen(command, stdout=output, stderr=output, **options) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def free_addresses(count):
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]
    for listener in listeners:
        listener.close()
    return addresses


def wait_until(ready, seconds, explain):
    deadline = time.monotonic() + seconds
    while not ready():
        assert time.monotonic() < deadline, explain()
        time.sleep(0.2)


def syncs_always(arguments, folder):
    """What NATS says of itself, started with these arguments but alone on loopback."""
    client, monitor, route, peer = free_addresses(4)
    places = [
        *("--addr=127.0.0.1", f"--port={client.partition(':')[2]}", f"--store_dir={folder}"),
        *(f"--http_port={monitor.partition(':')[2]}", f"--cluster=nats://{route}"),
        f"--routes=nats://{peer}",
    ]
    log = folder / "nats.log"
    with started([tool("nats-server", "the dev extra"), *arguments, *places], log):
        wait_until(lambda: "Server is ready" in log.read_text(), 30, log.read_text)
        with urllib.request.urlopen(f"http://{monitor}/varz", timeout=10) as page:
            return json.load(page)["jetstream"]["config"].get("sync_always")
