import re
import signal
import subprocess
import sys

import numpy as np

from variegate.client import Client


def test_the_demo_shows_the_difference_and_saves_what_it_served(run, records, tmp_path):
    result = run("demo", "--out", tmp_path / "demo")
    assert result.exit_code == 0
    summary = re.findall(r"(?m)^(?:Plain|\w+ cap|Targeted)" + r" +([\d.]+)" * 3, result.stdout)
    (plain, hard, soft, targeted), distances, recalls = np.array(summary, float).T
    assert plain + 1 < soft < hard == targeted == 10
    assert distances[0] < distances[2] < distances[1]
    assert min(recalls) >= 0.95
    ads = re.findall(r"(?m)(all|[A-Z ]+) +(\d+) d +([\d.]+) +[\d.]+ +(-?[\d.]+)$", result.stdout)
    assert len(ads) == 10
    for targets, days_left, price, _ in ads:
        assert targets == "all" or "CA" in targets
        assert (int(days_left) > 0, float(price) <= 50) == (True, True)
    assert sorted(ads, key=lambda ad: float(ad[-1])) == ads
    assert max(map(len, result.stdout.split("Next:")[0].splitlines())) <= 80

    files = [tmp_path / "demo" / "index", "--queries", tmp_path / "demo" / "queries.npy"]
    (first,) = records("search", *files, "--returning", "title", "--limit", 1)
    assert (
        re.findall(r"(?m)^[A-Z] (\w+ \w+ \w+) +[A-Z] ", result.stdout) == first["fields"]["title"]
    )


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
