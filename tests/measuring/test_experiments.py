"""Every experiment runs on a small set. A rival that is not installed is skipped."""

import numpy as np
import pytest

from benchmarks import ours, rivals
from variegate.core import Index

SELLERS = ["--draw", "sellers", "-k", 10, "--k-prime", 1]


def of(results, contender):
    found = [result for result in results if result["contender"].startswith(contender)]
    assert found
    return found


@pytest.mark.parametrize(("rival", "name"), [("faiss", "Faiss"), ("zvec", "zvec")])
def test_rivals_are_tuned_to_the_recall(report, rival, name):
    pytest.importorskip(rival)
    flags = ["--only", "sellers", "--recall", 0.9, "--rival", rival]
    found = report("colors", *SELLERS, *flags)
    for result in of(found["results"], name) + of(found["results"], ours.HAND_SET):
        assert result["recall"] >= 0.9
        assert result["broken_count"] == 0
    assert found["tables"]["Against the best rival"][0]["Best rival"].startswith(name)


def test_a_missing_rival_is_skipped(invoke, monkeypatch, tmp_path):
    monkeypatch.setitem(rivals.RIVALS, "faiss", ("faiss_hnsw", ["a_package_nobody_has"]))
    result = invoke("colors", *SELLERS, "--recall", 0.9, "--rival", "faiss")
    assert result.exit_code == 0
    assert "Skipping faiss" in result.stderr
    assert (tmp_path / "colors-synthetic.md").read_text() in result.stdout
    assert (tmp_path / "colors-synthetic.png").read_bytes().startswith(b"\x89PNG")


def test_an_engine_that_ignores_the_cap_fails_the_run(invoke, monkeypatch):
    search = Index.search
    monkeypatch.setattr(Index, "search", lambda index, query, k, **_: search(index, query, k))
    result = invoke("colors", *SELLERS, "--only", "sellers", "--recall", 0.9, "--rival", "none")
    assert result.exit_code == 1
    assert "break the rule" in result.stderr


def test_files_with_missing_colours(report, tmp_path):
    random = np.random.default_rng(0)
    np.save(tmp_path / "items.npy", random.integers(0, 256, (600, 8), np.uint8))
    np.save(tmp_path / "asked.npy", random.integers(0, 256, (10, 8), np.uint8))
    (tmp_path / "brand.txt").write_text("\n".join(["", "acme", "acme", "zenith"] * 150) + "\n")
    files = ["--vectors", tmp_path / "items.npy", "--queries", tmp_path / "asked.npy"]
    flags = ["--color", tmp_path / "brand.txt", "-k", 10, "--recall", 0.99, "--rival", "none"]
    results = of(report("colors", *files, *flags)["results"], ours.HAND_SET)
    assert [(each["case"], each["recall"] >= 0.99) for each in results] == [
        ("plain", True),
        ("brand", True),
    ]


def test_an_unknown_case_lists_the_cases(invoke):
    result = invoke("colors", *SELLERS, "--only", "brands")
    assert result.exit_code == 2
    assert "['plain', 'sellers']" in result.stderr


def test_paper(report):
    graph = ["--degree", 16, "--build-list-size", 32, "-m", 2]
    found = report("paper", *SELLERS, *graph, "--recall", 0.8)
    assert [result["recall"] >= 0.8 for result in found["results"]] == [True] * 3
    assert len(found["builds"]) == 2


def test_separation_finds_c_for_each_share(report):
    found = report("separation", "-k", 10, "--k-prime", 1)
    skipped = [float(row["Skipped"].rstrip("%")) for row in found["tables"]["Separations"]]
    assert skipped == pytest.approx([50, 90], abs=2)
    assert all(result["recall"] >= 0.95 for result in of(found["results"], ours.HAND_SET))


def test_radius(report):
    (row,) = report("radius", "--ball", 50, "-k", 4)["tables"]["Separation achieved"]
    assert 0.9 < float(row["Ratio"]) <= 2
    assert row["Short"] == "0.0%"


def test_filters(report):
    found = report("filters", "-k", 5, "--only", "random-50%", "--only", "far-1%")
    scans = of(found["results"], "Scan")
    assert [(scan["recall"], scan["distances"]) for scan in scans] == [(1, 1000), (1, 20)]
    assert not any(result["broken_count"] for result in found["results"])


def test_scaling(report):
    tables = report("scaling", *SELLERS, "--only", "sellers")["tables"]
    assert [row["Items"] for row in tables["Building"]] == [200, 2000]
    assert [row["Items"] for row in tables["Searching"]] == [200, 2000]


def test_grpc_gives_the_answers_that_the_index_does(report):
    local, remote = report("grpc", *SELLERS, "--only", "sellers")["results"]
    assert remote["contender"] == ours.OVER_GRPC
    assert (remote["recall"], remote["distances"]) == (local["recall"], local["distances"])


def test_threads(report):
    found = report("threads", *SELLERS, "--only", "sellers", "--seconds", 0.01)
    (row,) = found["tables"]["Searches a second"]
    assert min(row["2 threads"], row["2 processes"]) > 0
