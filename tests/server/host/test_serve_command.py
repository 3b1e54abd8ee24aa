"""`variegate serve`, as real processes."""

import json
import os
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import numpy as np
import pytest
from click.testing import CliRunner

from server.harness import QUERY, eventually, metric, run_command
from variegate.cli.main import main
from variegate.client import Client, InvalidArgumentError, ServiceError
from variegate.core import Index

# The kernel spreads connections at random: this many miss one of two processes once in 30,000.
CONNECTIONS = 16


@contextmanager
def searching(clients):
    """Searches all the while, and fails if any search does."""
    stop = threading.Event()

    def search():
        while not stop.wait(0.002):
            for client in clients:
                assert len(client.search(QUERY, 5)) == 5

    with ThreadPoolExecutor(1) as pool:
        searches = pool.submit(search)
        try:
            yield
        finally:
            stop.set()
        searches.result()


def sizes(clients):
    return {client.describe().item_count for client in clients}


def is_listening(address):
    host, port = address.split(":")
    with socket.socket() as probe:
        return probe.connect_ex((host, int(port))) == 0


def rebuild(catalog, size, folder, **options):
    Index.build(catalog["vectors"][:size]).save(folder, **options)


def test_build_from_then_writes_then_a_restart(serve, connect, catalog, tmp_path):
    np.save(tmp_path / "vectors.npy", catalog["vectors"][:50])
    (tmp_path / "sellers.txt").write_text("a\nb\n" * 25)
    (tmp_path / "tokens").write_text("first-secret")
    arguments = [tmp_path / "new", "--build-from", tmp_path / "vectors.npy", "--log-level", "debug"]
    arguments += ["--color", f"seller={tmp_path / 'sellers.txt'}"]
    arguments += ["--write-token-file", tmp_path / "tokens"]
    server = serve(*arguments, VARIEGATE_ALLOW_WRITES="1")

    client = connect(server, token="first-secret")
    client.upsert([70, 71], [QUERY, -QUERY], colors={"seller": ["c", None]})
    assert client.delete([0, 1, 999]) == 2
    with pytest.raises(InvalidArgumentError, match="72"):
        client.upsert([72, 72], [QUERY, QUERY], colors={"seller": ["c", "c"]})
    hits = client.search(QUERY, 1)
    assert (hits.ids.tolist(), hits.colors) == ([70], ["c"])
    assert metric(server, "variegate_written_items_total") == 4

    (tmp_path / "tokens").write_text("")
    server.process.send_signal(signal.SIGHUP)
    eventually(lambda: metric(server, "variegate_reloads_total", result="refused") == 1)
    assert metric(server, "variegate_reloads_total", result="ok") == 0
    assert client.delete([999]) == 0

    (tmp_path / "tokens").write_text("second-secret")
    server.process.send_signal(signal.SIGHUP)
    eventually(lambda: server.logged("reloaded"))
    with pytest.raises(ServiceError, match="UNAUTHENTICATED"):
        client.delete([2])
    assert connect(server, token="second-secret").delete([2]) == 1

    assert run_command("health", VARIEGATE_LISTEN=server.address).returncode == 0
    server.process.terminate()
    assert server.process.wait(30) == 0
    assert "secret" not in server.log()

    again = serve(*arguments, "--listen", server.address)
    assert connect(again).describe().item_count == 49
    assert all(json.loads(line) for line in again.log().splitlines())


def test_two_processes_share_writes_reloads_and_metrics(serve, connect, catalog, tmp_path):
    folder = tmp_path / "index"
    rebuild(catalog, 100, folder)
    server = serve(folder, "--processes", 2, "--allow-writes")
    clients = [connect(server) for _ in range(CONNECTIONS)]
    writer = clients[0]

    for number, client in enumerate(clients):
        writer.upsert([1000 + number], [QUERY + number])
        assert client.search(QUERY + number, 1).ids.tolist() == [1000 + number]
    assert metric(server, "variegate_search_duration_seconds_count") == CONNECTIONS
    assert metric(server, "variegate_processes") == 2

    with searching(clients):
        writer.compact()
        assert sizes(clients) == {100 + CONNECTIONS}
        rebuild(catalog, 200, tmp_path / "rebuilt")
        folder.rename(tmp_path / "old")
        (tmp_path / "rebuilt").rename(folder)
        with pytest.raises(ServiceError, match="acknowledged writes"):
            writer.reload()
        assert sizes(clients) == {100 + CONNECTIONS}
        writer.reload(discard_writes=True)
        assert sizes(clients) == {200}

        rebuild(catalog, 300, folder)
        largest = max(folder.rglob("*"), key=lambda path: path.is_file() and path.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:-1])
        with pytest.raises(ServiceError) as caught:
            writer.reload()
        assert caught.value.code is grpc.StatusCode.FAILED_PRECONDITION
        assert sizes(clients) == {200}
    assert metric(server, "variegate_reloads_total", result="refused") == 2

    busy = run_command("serve", folder, "--listen", server.address, "--processes", 2)
    assert busy.returncode == 1
    assert "in use" in busy.stderr
    server.process.terminate()
    assert server.process.wait(30) == 0
    assert not is_listening(server.address)


def test_sighup_replacement_and_orphans(serve, connect, catalog, tmp_path):
    folder = tmp_path / "index"
    rebuild(catalog, 100, folder)
    server = serve(folder, "--processes", 2)
    clients = [connect(server) for _ in range(CONNECTIONS)]

    with searching(clients):
        shutil.rmtree(folder)
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: len(server.logged("reload refused")) == 2)
        assert sizes(clients) == {100}
        rebuild(catalog, 200, folder)
        server.process.send_signal(signal.SIGHUP)
        eventually(lambda: len(server.logged("reloaded")) == 2)
        assert sizes(clients) == {200}

        answered = metric(server, "variegate_requests_total", code="OK")
        os.kill(server.logged("reloaded")[0]["pid"], signal.SIGKILL)
        eventually(lambda: metric(server, "variegate_process_starts_total") == 3, seconds=120)
        eventually(lambda: metric(server, "variegate_processes") == 2)
        assert metric(server, "variegate_requests_total", code="OK") > answered

    server.process.kill()
    eventually(lambda: not is_listening(server.address))


def test_a_process_that_cannot_start_gives_one_plain_message(tmp_path):
    arguments = ["--listen", "127.0.0.1:0", "--metrics-listen", "off", "--processes", 2]
    result = run_command("serve", tmp_path / "nowhere", *arguments)
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert "nowhere" in line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--listen", "50051"], "HOST:PORT"),
        (["--listen", "127.0.0.1:65536"], "65535"),
        (["--listen", "127.0.0.1:0", "--tls-key", __file__], "--tls-cert"),
        (["--workers", "0"], "--workers"),
        (["--recall-sample", "nan"], "--recall-sample"),
        (["--metric", "ip"], "--metric needs --build-from"),
    ],
)
def test_bad_flags(tmp_path, monkeypatch, arguments, words):
    monkeypatch.setenv("GRPC_VERBOSITY", "ERROR")
    result = CliRunner().invoke(main, ["serve", str(tmp_path), *arguments])
    assert result.exit_code != 0
    assert words in result.stderr


def test_no_server_is_a_quick_failure():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        result = CliRunner().invoke(main, ["health", address])
        assert result.exit_code == 1
        assert "UNAVAILABLE" in result.stderr
        with Client(address) as client, pytest.raises(ServiceError, match="UNAVAILABLE"):
            client.search(QUERY)
