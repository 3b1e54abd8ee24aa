"""The image: linted, followed by hand where there is no engine, and run where there is one."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import tomllib
import urllib.request
import uuid
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from variegate.cli.demo_catalog import make_catalog
from variegate.client import Client
from variegate.core.compiled.cache import cache_for
from variegate.core.items.id_search import find_rows

from . import dockerfile
from .harness import ROOT, free_addresses, run, started, tool, wait_until

START_SECONDS = 300
READY = "Serving on"


def assert_serves_the_demo(address, metrics_address):
    with Client(address) as client:
        hits = client.search(make_catalog().queries[0], k=10, color="seller")
    assert len(set(hits.colors)) == 10
    with urllib.request.urlopen(f"http://{metrics_address}/metrics") as page:
        assert "variegate_search_duration_seconds_count" in page.read().decode()


def test_hadolint_finds_nothing():
    assert run(tool("hadolint"), "--failure-threshold=style", "Dockerfile", cwd=ROOT) == ""


def test_the_builder_is_sent_only_the_package():
    files = dockerfile.context_files()
    assert {Path(path).parts[0] for path in files} - {"Dockerfile", ".dockerignore"} == {
        *("LICENSE", "README.md", "pyproject.toml", "client", "core", "deploy", "proto", "server")
    }
    assert [path for path in files if path.startswith("deploy")] == ["deploy/requirements.txt"]
    assert not [path for path in files if "__pycache__" in path]


def locked_versions():
    lines = (ROOT / "deploy/requirements.txt").read_text().splitlines()[1:]
    # Nothing but names and versions: no index, and no URL.
    return dict(re.fullmatch(r"([a-z0-9-]+)==([\w.]+)", line).groups() for line in lines)


def test_the_lock_satisfies_the_project():
    versions = locked_versions()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"]):
        version = versions.get(canonicalize_name(wanted.name))
        assert version and version in wanted.specifier, f"{wanted}: run scripts/lock"


def lend_kernels(cache):
    """Ours but for one, which shows that the image can compile and keep what it lacks."""
    lacking = Path(cache_for(find_rows.py_func).cache_path)
    shutil.copytree(lacking.parent, cache / "variegate" / lacking.parent.name)
    shutil.rmtree(cache / "variegate" / lacking.parent.name / lacking.name, ignore_errors=True)
    for folder, _, _ in os.walk(cache / "variegate"):
        os.chmod(folder, 0o777)


@pytest.fixture
def unprivileged():
    """Arguments of `subprocess`: the image's user if we may become it, or else ourselves."""
    user, group = map(int, dockerfile.final("USER").split(":"))
    assert user != 0
    return {"user": user, "group": group, "extra_groups": []} if os.geteuid() == 0 else {}


@pytest.fixture
def python(unprivileged):
    """Ours may lie in root's home, which is closed to that user."""
    check = "import ensurepip, sys; sys.exit(sys.version_info < (3, 11))"
    for candidate in (os.path.realpath(sys.executable), "/usr/bin/python3"):
        with suppress(OSError):
            if subprocess.run([candidate, "-c", check], cwd="/", **unprivileged).returncode == 0:
                return candidate
    pytest.skip("no Python 3.11 with venv is open to a non-root user: install python3-venv")


@pytest.fixture
def image(python):
    # Not tmp_path, which only its owner may enter.
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        image = dockerfile.build(Path(folder), python)
        for parent, _, _ in os.walk(image.root):
            if Path(parent) not in image.volumes:
                os.chmod(parent, 0o555)
        yield image


def test_its_commands_work_for_a_non_root_user_on_a_read_only_install(
    image, unprivileged, demo, tmp_path
):
    address, metrics_address = free_addresses(2)
    environment = image.environment | {
        "HOME": str(image.root),
        "VARIEGATE_LISTEN": address,
        "VARIEGATE_METRICS_LISTEN": metrics_address,
    }
    options = {"env": environment, "cwd": image.root, **unprivileged}

    def exit_code(command):
        return subprocess.run(command, capture_output=True, timeout=60, **options).returncode

    def kernels():
        return set(image.root.rglob("*.nbc"))

    assert exit_code(["sh", "-c", 'touch "$(command -v variegate).new"']) != 0
    assert not kernels(), "they would be compiled for the builder's CPU"
    assert exit_code(image.health_command) == 1
    frozen = run("pip", "freeze", "--exclude", "variegate", **options).split()
    pairs = (line.split("==") for line in frozen)
    assert {canonicalize_name(name): version for name, version in pairs} == locked_versions()

    demo.index.warm_up()
    lend_kernels(Path(environment["XDG_CACHE_HOME"]))
    lent = kernels()
    log = tmp_path / "log"
    with started(image.start_command, log, **options) as server:
        wait_until(
            lambda: READY in log.read_text() or server.poll() is not None,
            START_SECONDS,
            log.read_text,
        )
        assert exit_code(image.health_command) == 0, log.read_text()
        assert_serves_the_demo(address, metrics_address)
        server.send_signal(signal.Signals[dockerfile.final("STOPSIGNAL")])
        assert server.wait(30) == 0, log.read_text()
    assert kernels() > lent
    assert all(set(path.parents) & set(image.volumes) for path in kernels())


@pytest.fixture
def engine():
    docker = pytest.importorskip("docker")
    try:
        client = docker.from_env(timeout=600)
    except docker.errors.DockerException as error:
        pytest.skip(f"no Docker engine answers: {error}")
    with closing(client):
        yield client


def test_it_builds_and_serves_under_docker(engine):
    tag = f"variegate-test:{uuid.uuid4().hex}"
    ports = ("50051/tcp", "9464/tcp")
    with ExitStack() as stack:
        engine.images.build(path=str(ROOT), tag=tag, forcerm=True)
        stack.callback(engine.images.remove, tag)
        container = engine.containers.run(
            tag,
            detach=True,
            read_only=True,
            cap_drop=["ALL"],
            ports=dict.fromkeys(ports, ("127.0.0.1", None)),
        )
        stack.callback(container.remove, force=True, v=True)

        def log():
            return container.logs().decode()

        def healthy():
            container.reload()
            assert container.status != "exited", log()
            return container.health == "healthy" and READY in log()

        wait_until(healthy, START_SECONDS, log)
        assert container.exec_run(["id", "-u"]).output.strip() == b"10001"
        assert_serves_the_demo(
            *(f"127.0.0.1:{container.ports[port][0]['HostPort']}" for port in ports)
        )
        container.stop(timeout=30)
        assert container.wait()["StatusCode"] == 0, log()
