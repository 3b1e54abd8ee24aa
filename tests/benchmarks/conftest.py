"""This folder has no __init__.py: with one, pytest would import it as `benchmarks` itself."""

import json

import pytest
from click.testing import CliRunner

from benchmarks.__main__ import main
from benchmarks.harness import timing

SMALL = ["--items", 2000, "--dimension", 64, "--query-count", 20, "--passes", 1]


@pytest.fixture(scope="session")
def cache_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def invoke(cache_folder, tmp_path, monkeypatch):
    """Runs an experiment on a small set. No test reads a time, so none evicts the CPU's caches."""
    monkeypatch.setattr(timing, "EVICTION_BYTES", 64)

    def run(experiment, *flags):
        folders = ["--cache", str(cache_folder), "--out", str(tmp_path)]
        flags = [*SMALL, *folders, "--threads", 1, *flags]
        return CliRunner().invoke(main, [experiment, *map(str, flags)])

    return run


@pytest.fixture
def report(invoke, tmp_path):
    """Runs an experiment that must succeed, and reads its JSON."""

    def run(experiment, *flags):
        result = invoke(experiment, *flags)
        assert result.exit_code == 0, (result.output, result.exception)
        (path,) = tmp_path.glob(f"{experiment}-*.json")
        return json.loads(path.read_text())

    return run
