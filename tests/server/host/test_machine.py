"""What the machine does to a server: a CPU quota, a damaged kernel cache, no file descriptors."""

import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import grpc
import pytest

from server.harness import QUERY, metric
from variegate.client import ServiceError
from variegate.core.compiled import workers

V2, V1 = "0::/pods/ours\n", "5:cpuset:/other\n4:cpu,cpuacct:/docker/ours\n"
V1_PERIOD = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/\n", {"cpu.max": "200000 100000\n"}, 2),
        (V2, {"pods/ours/cpu.max": "max 100000\n"}, 64),
        (V2, {"pods/ours/cpu.max": "800000 100000\n", "pods/cpu.max": "250000 100000\n"}, 3),
        (V2, {"pods/ours/cpu.max": "10000 100000\n"}, 1),
        (V2, {"pods/ours/cpu.max": "9900000 100000\n", "pods/theirs/cpu.max": "1 1\n"}, 64),
        (V1, {"cpu/cpu.cfs_quota_us": "400000\n", **V1_PERIOD}, 4),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", **V1_PERIOD}, 64),
        ("nonsense\n", {}, 64),
    ],
)
def test_a_cpu_quota_counts(tmp_path, monkeypatch, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    quota = workers.cpu_quota(tmp_path)
    monkeypatch.setattr(workers, "cpu_quota", lambda: quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert workers.core_count() == cores


def test_a_machine_without_control_groups_has_no_quota(tmp_path):
    assert workers.cpu_quota(tmp_path) == math.inf


_TINY_KERNEL = """
from pathlib import Path
from variegate.core.compiled.jit import kernel
from variegate.core.compiled.workers import no_progress

def twice(number):
    return 2 * number

def run():
    twice.__module__ = no_progress.__module__  # Only our packages' kernels are cached.
    compiled = kernel(twice)
    assert compiled(21) == 42
    return "loaded" if compiled.stats.cache_hits else "compiled"

print(run(), run())
for pattern in ("*.nbc", "*.nbi"):
    [file] = Path(__file__).parent.rglob(pattern)
    file.write_bytes(b"")
    print(run(), run())
"""


def test_an_empty_cache_file_costs_one_compilation(tmp_path):
    (tmp_path / "tiny.py").write_text(_TINY_KERNEL)
    result = subprocess.run(
        [sys.executable, tmp_path / "tiny.py"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert result.stdout.splitlines() == ["compiled loaded"] * 3, result.stderr


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@pytest.mark.skipif(sys.platform != "linux", reason="it sets another process's limit")
def test_with_no_descriptors_left_the_cause_is_named_and_nothing_spins(serve, connect, folder):
    server = serve(folder, "--allow-writes")
    client, pid = connect(server), server.process.pid
    assert client.search(QUERY)
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)

    # Below every descriptor, so that not even the spare one helps.
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with pytest.raises(ServiceError, match="open files") as caught:
        client.delete([-1])
    assert caught.value.code is grpc.StatusCode.RESOURCE_EXHAUSTED
    assert client.search(QUERY)
    with pytest.raises(TimeoutError):
        before, began = cpu_seconds(pid), time.monotonic()
        metric(server, "variegate_processes", timeout=0.5)
    assert cpu_seconds(pid) - before < 0.5 * (time.monotonic() - began)

    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    assert metric(server, "variegate_processes") == 1
    assert client.delete([-1]) == 1


_FULL_PROCESS = """
import os, resource, sys
from variegate.server.host.metrics_page import metrics_page
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.metrics import LAYOUT

with metrics_page("127.0.0.1:0", Ledger(LAYOUT, 1)) as address:
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    sys.stdin.readline()
    try:
        while True:
            os.open(os.devnull, os.O_RDONLY)
    except OSError:
        print(address, flush=True)
    sys.stdin.read()
"""


def test_metrics_answer_when_every_descriptor_is_taken():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _FULL_PROCESS], **pipes) as process:
        print(file=process.stdin, flush=True)
        process.metrics_address = process.stdout.readline().strip()
        assert [metric(process, "variegate_processes") for _ in range(3)] == [0] * 3
