import re
import signal
import subprocess
import sys

from variegate.client import Client


def test_the_demo_shows_the_difference_and_saves_what_it_served(run, records, tmp_path):
    result = run("demo", "--out", tmp_path / "demo")
    assert result.exit_code == 0
    summary = re.findall(r"^(?:Plain|Diverse) +([\d.]+) +([\d.]+)", result.stdout, re.MULTILINE)
    (plain_sellers, plain_recall), (sellers, recall) = [map(float, row) for row in summary]
    assert (plain_sellers < 4, sellers) == (True, 10)
    assert min(plain_recall, recall) >= 0.95
    assert max(map(len, result.stdout.split("Next:")[0].splitlines())) <= 80

    files = [tmp_path / "demo" / "index", "--queries", tmp_path / "demo" / "queries.npy"]
    (first,) = records("search", *files, "--color", "seller", "--limit", 1)
    assert all(seller in result.stdout for seller in first["colors"])


def test_serve_stays_up_until_it_is_told_to_stop():
    ports = ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    command = [sys.executable, "-m", "variegate.cli", "demo", "--serve", *ports]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            line = next(line for line in demo.stdout if line.startswith("Serving on"))
            with Client(line.split()[2]) as client:
                assert client.describe().item_count == 30_000
            demo.send_signal(signal.SIGTERM)
            assert demo.wait(timeout=60) == 0
        finally:
            demo.kill()


def test_an_address_without_serve_is_refused(run):
    assert "need --serve" in run("demo", "--listen", "127.0.0.1:0").stderr
