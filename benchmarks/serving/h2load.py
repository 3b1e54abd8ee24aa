"""Load from h2load, and the share of the time that a server holds its GIL, from py-spy."""

import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from benchmarks.serving.generator import SEARCH, TOKEN, Tally

_SAMPLES_A_SECOND = 500


def _tool(name: str, source: str) -> str:
    found = shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), sys.prefix + "/bin"]))
    if found is None:
        raise click.ClickException(f"{name} is not installed: it comes with {source}")
    return found


def h2load(address: str, request: bytes, count: int, open_calls: int, tls: bool = False) -> Tally:
    """Repeat one request, over four connections if it can. It cannot see gRPC's statuses."""
    connections = 4 if open_calls % 4 == 0 else 1
    headers = ("content-type: application/grpc", "te: trailers", f"authorization: Bearer {TOKEN}")
    with tempfile.TemporaryDirectory() as folder:
        body, log = Path(folder, "body"), Path(folder, "log")
        body.write_bytes(struct.pack(">BI", 0, len(request)) + request)
        command = [_tool("h2load", "Debian's nghttp2-client"), f"--data={body}", f"-n{count}"]
        command += [f"-c{connections}", f"-m{open_calls // connections}", f"--log-file={log}"]
        command += [f"--header={header}" for header in (*headers, "grpc-timeout: 10S")]
        url = f"{'https' if tls else 'http'}://{address}{SEARCH}"
        subprocess.run([*command, url], check=True, capture_output=True)
        # Each line has a call's start, its HTTP status and its duration, in microseconds.
        calls = [list(map(int, line.split())) for line in log.read_text().splitlines()]
    seconds = max(start + took for start, _, took in calls) - min(start for start, _, _ in calls)
    latencies = [took / 1e6 for _, status, took in calls if status == 200]
    return Tally(seconds / 1e6, latencies, count - len(latencies))


def gil_share(pid: int, seconds: int) -> float:
    """Sampled from outside, with no pause. Time that the holder is off the CPU counts too."""
    with tempfile.TemporaryDirectory() as folder:
        stacks = Path(folder, "stacks")
        command = [_tool("py-spy", "the bench extra"), "record", "--gil", "--idle", "--nonblocking"]
        command += [f"--pid={pid}", f"--rate={_SAMPLES_A_SECOND}", f"--duration={seconds}"]
        time.sleep(0.1)
        report = subprocess.run(
            [*command, "--format=raw", f"--output={stacks}"], check=True, capture_output=True
        ).stdout.decode()
        held = sum(int(line.split()[-1]) for line in stacks.read_text().splitlines())
    # A sample fails when the stack changes under it, which takes the GIL.
    failed = int(report.rpartition("Errors:")[2].split()[0])
    return (held + failed) / (_SAMPLES_A_SECOND * seconds)
