"""Every experiment runs on a small set. A rival that is not installed is skipped."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import rivals
from benchmarks.__main__ import main
from benchmarks.data import synthetic
from benchmarks.data.cache import Cache
from benchmarks.harness import ours
from benchmarks.harness.contest import TIMES, verdict
from benchmarks.harness.driver import Driver
from benchmarks.harness.results import Result
from benchmarks.serving.workload import Workload
from variegate.core import Index
from variegate.v1.search_pb2 import SearchRequest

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


def test_serving(report):
    parts = ["--only", "cost", "--only", "load", "--only", "batch"]
    tables = report("serving", *DRAWN, "-k", 5, "--seconds", 0.05, *parts)["tables"]
    (cost,) = tables["What a call costs, in µs of CPU"]
    assert cost["Calls a second"] > 0 and cost["Bare"] > 0
    assert [row["Refused"] for row in tables["Latency against load"][:2]] == [0, 0]
    assert len(tables["BatchSearch"]) == 2


def test_no_two_served_requests_are_alike_and_each_has_its_twin_in_a_batch(tmp_path):
    dataset = synthetic.made("surface", 10, 7, 4, "l2", 0, Cache(tmp_path))
    workload = Workload(replace(dataset, colors={"seller": np.ones(10, np.int32)}), 5, 0.1)
    parsed = list(map(SearchRequest.FromString, workload.requests))
    assert len({each.between[0].high for each in parsed}) == len(parsed)
    for group, (queries, arguments) in enumerate(workload.batches):
        twins = parsed[group :: len(workload.batches)][: len(queries)]
        assert np.array_equal([each.query for each in twins], queries)
        assert twins[-1].boost[0].weight == pytest.approx(arguments["boost"]["log_bid"], rel=0.002)


def test_writes(report):
    parts = ["--only", "upsert", "--only", "before", "--only", "other-topics"]
    flags = ["-k", 5, "--seconds", 0.2, "--upsert-rate", 1000]
    tables = report("writes", *DRAWN, *flags, *parts)["tables"]
    (served,) = tables["Batches of 100 into a server, beside searches"]
    assert served["Held"] > 0 and served["Batches refused"] == 0
    assert all(
        float(row["Recall"][:5]) > 0.8 for row in tables["After every item is replaced twice"]
    )
    assert len(tables["A write just before a search, in µs"]) == 2


def test_precision(report):
    tables = report("precision", *DRAWN, "-k", 5)["tables"]
    rows = tables["Against the exact answer on the unrounded vectors"]
    sizes = {row["Precision"]: row["Bytes an item"] for row in rows}
    assert sizes["float32"] > sizes["float16"] > sizes["int8"]
    assert all(float(row["Share, with `exact=True`"]) > 0.9 for row in rows)


def test_scale(report):
    parts = ["--only", "search", "--only", "by-filter"]
    tables = report("scale", *DRAWN, "-k", 5, "--dtype", "float16", "--precision", "int8", *parts)[
        "tables"
    ]
    assert [row["Items that pass"] > 0 for row in tables["By filter"]] == [True] * 6
    (built,) = tables["Building, in MiB"]
    assert built["Source file"] < built["Private peak"] <= built["With mapped files"]
    assert all(
        float(row["Recall"]) > 0.8 for row in tables["A call a query, at the default effort"]
    )


def test_shaping(report):
    rows = report("shaping", *DRAWN, "-k", 10, "--exact-count", 10)["tables"]["Shaping an answer"]
    assert len(rows) == 9
    assert all(row["Hits"] > 0 and float(row["Recall"]) > 0.8 for row in rows)
