"""Every experiment runs on a small set. A rival that is not installed is skipped."""

import json
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import rivals
from benchmarks.__main__ import main
from benchmarks.harness import ours
from benchmarks.harness.contest import TIMES, verdict
from benchmarks.harness.driver import Driver
from benchmarks.harness.results import Result
from variegate.core import Index

DRAWN = ["--draw", "sellers", "--draw", "power-law"]
SELLERS = [*DRAWN, "-k", 10, "--k-prime", 1, "--only", "sellers"]


def of(found, contender, setting=""):
    results = [
        result
        for result in found["results"]
        if result["contender"] == contender and result["setting"].startswith(setting)
    ]
    assert results
    return results


@pytest.mark.parametrize("rival", rivals.RIVALS)
def test_rivals_are_tuned_to_the_recall(report, rival):
    pytest.importorskip(rivals.RIVALS[rival][1])
    found = report("speed", *SELLERS, "--recall", 0.9, "--rival", rival)
    theirs = [result for result in found["results"] if not result["promises"]]
    assert theirs
    for result in theirs + of(found, ours.NAME, ours.TUNED):
        assert result["recall"] >= 0.9
        assert result["broken_count"] == 0


def test_a_missing_rival_is_skipped(invoke, monkeypatch, tmp_path):
    monkeypatch.setitem(rivals.RIVALS, "hnsw", ("faiss_hnsw", "a_package_nobody_has"))
    result = invoke("speed", *SELLERS, "--rival", "hnsw")
    assert result.exit_code == 0
    assert "Skipping hnsw" in result.stderr
    assert (tmp_path / "speed-surface.md").read_text().startswith(result.stdout.rstrip())


def test_the_gain_is_over_the_quickest_rival_that_reaches_the_recall(report, tmp_path):
    found = report("speed", *SELLERS)
    tuned = of(found, ours.NAME, ours.TUNED)[0] | {"mean_us": 10.0}
    theirs = [
        tuned | {"contender": name, "promises": False, "recall": recall, "mean_us": time}
        for name, recall, time in [
            ("A", 0.9, 5.0),
            ("B", 0.96, 40.0),
            ("B", 0.95, 30.0),
            ("C", 1, 50.0),
        ]
    ]
    row = verdict(Result(**tuned), [Result(**each) for each in theirs])
    assert [row[name] for name in ("A", "B", "C", "Gain")] == [
        "stops at 0.900",
        "**30**",
        "50",
        "3.00×",
    ]

    (tmp_path / "speed-surface.json").write_text(json.dumps(found | {"results": [tuned, *theirs]}))
    assert "| `surface` | sellers |" in CliRunner().invoke(main, ["summary", str(tmp_path)]).stdout
    assert (tmp_path / "headline.png").read_bytes().startswith(b"\x89PNG")


def test_an_engine_that_ignores_the_cap_fails_the_run(invoke, monkeypatch):
    search = Index.search
    monkeypatch.setattr(Index, "search", lambda index, query, k, **_: search(index, query, k))
    result = invoke("speed", *SELLERS)
    assert result.exit_code == 1
    assert "break the rule" in result.stderr


def test_files_with_missing_colours(report, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "items.npy", random.integers(0, 256, (600, 8), np.uint8))
    np.save(tmp_path / "asked.npy", random.integers(0, 256, (10, 8), np.uint8))
    (tmp_path / "brand.txt").write_text("\n".join(["", "acme", "acme", "zenith"] * 150) + "\n")
    files = ["--vectors", tmp_path / "items.npy", "--queries", tmp_path / "asked.npy"]
    flags = ["--color", tmp_path / "brand.txt", "-k", 10, "--recall", 0.99]
    flags += ["--only", "plain", "--only", "brand"]
    results = of(report("speed", *files, *flags), ours.NAME, ours.TUNED)
    assert {each["case"] for each in results if each["recall"] >= 0.99} == {"plain", "brand"}


def test_an_unknown_case_lists_the_cases(invoke):
    result = invoke("speed", *SELLERS, "--only", "brands")
    assert result.exit_code == 2
    assert "['plain', 'sellers', 'power-law', '27% pass'," in result.stderr


def test_every_case_with_this_install_as_its_own_baseline(report):
    found = report("speed", *DRAWN, "-k", 10, "--k-prime", 1, "--baseline", sys.executable)
    here, there = (of(found, name, ours.TUNED) for name in (ours.NAME, ours.BASELINE))
    assert [each["recall"] for each in here] == [each["recall"] for each in there]
    rows = found["tables"][TIMES]
    assert len(rows) == 9 and all(row["Gain"] and row["Short"] == "0.0%" for row in rows)


def test_an_index_is_cached_until_the_engine_changes(report, monkeypatch):
    def build(*flags):
        return report("speed", *SELLERS, "--items", 300, *flags)["builds"]

    first = build()
    assert build() == first
    install, _ = Driver().source()
    monkeypatch.setattr(Driver, "source", lambda _: (install, "edited"))
    assert build("--rebuild", "never") == first
    assert build() != first


def test_recall(report):
    found = report("recall", *DRAWN, "-k", 5, "--k-prime", 1, "--recall", 0.99)
    assert len(found["results"]) == 10
    assert all(min(each["recall"], each["far_recall"]) > 0.85 for each in found["results"])


def test_paper(report, tmp_path):
    graph = ["--degree", 16, "--build-list-size", 32, "-m", 2]
    found = report("paper", *SELLERS, *graph, "--recall", 0.8)
    assert [result["recall"] >= 0.8 for result in found["results"]] == [True] * 3
    assert len(found["builds"]) == 2
    assert (tmp_path / "paper-surface.png").read_bytes().startswith(b"\x89PNG")


def test_radius(report):
    (row,) = report("radius", *DRAWN, "--ball", 50, "-k", 4)["tables"]["Separation achieved"]
    assert 0.9 < float(row["Ratio"]) <= 2
    assert row["Short"] == "0.0%"


def test_threads(report):
    found = report("threads", *SELLERS, "--seconds", 0.01)
    (row,) = found["tables"]["Searches a second"]
    assert min(row["2 threads"], row["2 processes"]) > 0
