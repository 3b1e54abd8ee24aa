import numpy as np
import pytest

from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.server.host.embedded import running_server


def by_setting(records):
    return {record["setting"]: record for record in records}


def write_ivecs(path, ids):
    np.insert(ids, 0, ids.shape[1], axis=1).astype("<i4").tofile(path)
    return path


@pytest.fixture
def nearest(shop):
    return np.linalg.norm(shop.queries[:, None] - shop.vectors, axis=2).argsort(axis=1)


@pytest.mark.parametrize("served", [False, True])
def test_recall_is_against_the_exact_answer(records, tmp_path, served):
    # Large and formless enough that the least effort misses items.
    vectors = np.random.default_rng(0).standard_normal((8006, 64), dtype=np.float32)
    index = Index.build(vectors[6:], colors={"seller": np.arange(8000) % 40})
    index.save(tmp_path / "index")
    np.save(tmp_path / "queries.npy", vectors[:6])
    flags = ["--queries", tmp_path / "queries.npy", "-k", 20, "--color", "seller", "--list-size", 1]
    with running_server(index) as server:
        rows = by_setting(records("eval", server.address if served else tmp_path / "index", *flags))
    found, exact = (
        index.search_batch(vectors[:6], k=20, color="seller", **effort)
        for effort in ({"list_size": 1}, {"exact": True})
    )
    recalls = list(map(recall_of, found, exact))
    assert min(recalls) < np.mean(recalls)
    assert rows["--list-size 1"]["recall"] == pytest.approx(np.mean(recalls))
    assert rows["--list-size 1"]["worst_tenth"] == pytest.approx(min(recalls))
    assert rows["--exact"]["recall"] == 1
    assert {"default", "--recall 0.99", "--list-size 160"} < rows.keys()


def test_a_truth_file_is_the_judge(run, records, shop, nearest, tmp_path):
    flags = ["eval", shop.folder, "--queries", shop.query_file, "--limit", 4, "--truth"]
    right = write_ivecs(tmp_path / "right.ivecs", nearest[:, :30])
    assert by_setting(records(*flags, right))["--exact"]["recall"] == 1
    assert "finds only" not in run(*flags, right).stderr
    shifted = write_ivecs(tmp_path / "shifted.ivecs", nearest[:, 5:15])
    assert by_setting(records(*flags, shifted))["--exact"]["recall"] == 0.5
    assert "finds only 50.0%" in run(*flags, shifted).stderr


def test_the_worst_tenth_is_the_mean_of_the_lowest_recalls(records, shop, tmp_path):
    np.save(tmp_path / "queries.npy", shop.vectors[:20])
    truth = np.linalg.norm(shop.vectors[:20, None] - shop.vectors, axis=2).argsort(axis=1)
    for row, wrong in {3: 1, 8: 6, 15: 2}.items():
        truth[row, :wrong] = truth[row, -wrong:]
    flags = ["--queries", tmp_path / "queries.npy", "--truth"]
    path = write_ivecs(tmp_path / "truth.ivecs", truth[:, :10])
    exact = by_setting(records("eval", shop.folder, *flags, path))["--exact"]
    assert (exact["recall"], exact["worst_tenth"]) == pytest.approx((0.955, 0.6))


def test_a_boost_and_filters_apply_to_every_setting(records, shop):
    flags = ["--queries", shop.query_file, "--boost", "bid=1", "--between", "price=0:0.5"]
    rows = records("eval", shop.folder, *flags, "--where", "countries=", "--returning", "title")
    assert {(row["recall"], row["short_share"]) for row in rows} == {(1, 0)}
    assert max(row["distances"] for row in rows) < 10


def test_a_truth_file_of_another_shape_is_refused(run, shop, nearest, tmp_path):
    flags = ["eval", shop.folder, "--queries", shop.query_file, "--truth"]
    few = write_ivecs(tmp_path / "few.ivecs", nearest[:5, :10])
    assert "5 queries, and --queries has 6" in run(*flags, few).stderr
    narrow = write_ivecs(tmp_path / "narrow.ivecs", nearest[:, :9])
    assert "9 ids a query, and -k is 10" in run(*flags, narrow).stderr


def test_a_radius_search_is_judged_by_its_separation(records, shop):
    rows = by_setting(records("eval", shop.folder, "--queries", shop.query_file, "--radius", 2.5))
    assert rows["--exact"]["separation_share"] == pytest.approx(1)
    assert "recall" not in rows["default"]


def test_table_and_plot(run, shop, tmp_path):
    flags = ["eval", shop.folder, "--queries", shop.query_file, "--plot"]
    result = run(*flags, tmp_path / "curve.png")
    assert result.stdout.splitlines()[-1].split()[:3] == ["--exact", "1.000", "1.000"]
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert ".png, .svg, .pdf" in run(*flags, tmp_path / "curve.txt").stderr
    assert "no folder" in run(*flags, tmp_path / "absent" / "curve.png").stderr


def test_variety_runs_from_the_plain_search_to_the_hard_cap(run, records, shop, tmp_path):
    words = ["eval", shop.folder, "--queries", shop.query_file, "--variety", "--exact"]
    points = records(
        *words, "--color", "seller", "--cap-penalty", 0.123, "--plot", tmp_path / "v.svg"
    )
    penalties = [point["cap_penalty"] for point in points]
    assert (penalties[0], 0.123 in penalties, penalties[-1]) == (0, True, None)
    for point in points:
        options = {"color": "seller", "cap_penalty": point["cap_penalty"], "exact": True}
        found = shop.index.search_batch(shop.queries, **options)
        assert point["colors"] == np.mean([len(set(hits.colors)) for hits in found])
        assert np.isclose(point["distance"], np.mean([hits.distances for hits in found]))
    assert len({point["colors"] for point in points}) >= 4
    assert "Colours in an answer" in (tmp_path / "v.svg").read_text()
    assert "needs a cap" in run(*words).stderr
