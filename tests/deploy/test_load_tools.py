"""The ghz config and its data file, the k6 script, and the benchmark that drives it."""

import json
import socket
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.serving import k6
from variegate.cli.main import main
from variegate.server.host.embedded import running_server
from variegate.server.settings import Settings

from .harness import DEPLOY, ROOT, run, tool

CONFIG = json.loads((DEPLOY / "ghz/config.json").read_text())
DATA = ROOT / CONFIG["data-file"]
REQUESTS = json.loads(DATA.read_text())

# From `Config` in runner/config.go of ghz 0.121, which ignores a key that it does not know.
GHZ_KEYS = {
    str: "proto protoset call host data-file duration duration-stop timeout format output",
    int: "total concurrency connections rps skipFirst",
    bool: "insecure disable-template-data",
}


def test_the_config_is_one_that_ghz_reads():
    for key, value in CONFIG.items():
        assert key in GHZ_KEYS[type(value)].split()
    assert CONFIG["connections"] <= CONFIG["concurrency"]
    assert CONFIG["host"] == Settings().listen
    assert DATA.read_text().startswith("[")


def test_the_data_file_is_what_the_documented_command_writes(demo):
    words = ["ghz-data", str(demo.query_file), "--out=-", "--limit=32", "--color=seller"]
    written = json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)
    for ours, theirs in zip(REQUESTS, written, strict=True):
        assert ours == theirs | {"query": pytest.approx(theirs["query"], abs=1e-4)}


@pytest.mark.parametrize("schema", [[], ["--schema", CONFIG["proto"]]], ids=["reflection", "proto"])
def test_a_go_client_gets_the_right_answers_to_the_data_file(demo, server, schema):
    service, _, method = CONFIG["call"].rpartition(".")
    command = [tool("buf", "the dev extra"), "curl", "--protocol=grpc", "--http2-prior-knowledge"]
    command += [*schema, "--data=@-", f"http://{server.address}/{service}/{method}"]
    for request in REQUESTS[::8]:
        answer = json.loads(run(*command, input=json.dumps(request), cwd=ROOT))
        expected = demo.index.search(np.float32(request["query"]), k=10, color="seller")
        assert list(map(int, answer["ids"])) == list(expected.ids)
        assert len(set(answer["colors"])) == 10


def k6_exit_code(address):
    settings = {"ADDRESS": address, "RATE": 40, "DURATION": "1s", "CALLERS": 4, "TIMEOUT": "30s"}
    command = [tool("k6"), "run", "--no-usage-report", "--address=", k6.SCRIPT]
    command += [f"--env={name}={value}" for name, value in settings.items()]
    return subprocess.run(command, capture_output=True, timeout=60).returncode


def test_k6_passes_against_the_demo(server):
    assert k6_exit_code(server.address) == 0


def test_k6_fails_where_no_server_listens():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert k6_exit_code(f"127.0.0.1:{closed.getsockname()[1]}") == 99


def test_refusals_are_counted_apart_and_never_timed(demo, tmp_path):
    data = tmp_path / "requests.json"
    data.write_text(json.dumps([REQUESTS[0] | {"exact": True}, REQUESTS[0] | {"color": "none"}]))
    with running_server(demo.index, max_exact=0) as server:
        step = k6.run_step(tool("k6"), server.address, data, 20, 1)
    assert (step.answered, step.milliseconds, step.kept_up) == (0, {}, False)
    assert step.refused > 0 and abs(step.refused - step.failed) <= 1
    assert "| 20 | 0 | - | - | - |" in k6.table([step])


def test_the_benchmark_writes_its_table_and_plot(demo, tmp_path):
    tool("k6")
    words = [str(demo.folder), f"--queries={demo.query_file}", f"--out={tmp_path}", "--seconds=1"]
    result = CliRunner().invoke(k6.main, [*words, "--color=seller", "--rate=30"])
    assert result.exit_code == 0, result.output
    offered, answered, p50, p95, p99, *_ = (
        float(cell) for cell in (tmp_path / "load.md").read_text().splitlines()[-1].split("|")[1:-1]
    )
    assert offered == 30 and 0 < answered <= 31 and 0 < p50 <= p95 <= p99
    assert (tmp_path / "load.png").read_bytes().startswith(b"\x89PNG")

    result = CliRunner().invoke(k6.main, [*words, "--color=brand"])
    assert result.exit_code == 1 and "brand" in result.stderr
