"""An index of float16 or int8 vectors is the exact index of what they round to."""

import subprocess
import sys

import numpy as np
import pytest

from variegate.core import Index, InvalidArgumentError

from .reference import distances, embedded, walk


@pytest.mark.parametrize("metric", ["l2", "cosine", "ip"])
@pytest.mark.parametrize("precision", ["float16", "int8"])
def test_distances_and_answers_are_of_the_rounded_vectors(precision, metric, tmp_path):
    vectors, queries = embedded(1100 if metric == "cosine" else 200, 37)
    index = Index.build(vectors[:-20], metric=metric, precision=precision)
    index.upsert(np.arange(len(vectors))[-30:], vectors[-30:])
    index.save(tmp_path / "index")
    for one in (index, Index.load(tmp_path / "index")):
        stored = one.get(range(len(vectors))).vectors
        if precision == "float16":
            np.testing.assert_array_equal(stored, vectors.astype(np.float16))
        else:
            steps = np.abs(vectors).max(axis=1, keepdims=True) / 127
            assert 0.49 < (np.abs(stored - vectors) / steps).max() < 0.51
        assert one.describe().precision == precision
        for query in queries[:5]:
            assert one.search(query, exact=True).ids.tolist() == [*walk(stored, query, 10, metric)]
            hits = one.search(query)
            wanted = distances(stored[hits.ids], query, metric)
            np.testing.assert_allclose(hits.distances, wanted, 1e-6)
        spread = stored, "cosine" if metric == "ip" else metric, 6 if metric == "l2" else 0.1, 1
        hits = one.search(queries[0], separation=spread[2], exact=True)
        assert hits.ids.tolist() == [*walk(stored, queries[0], 10, metric, spread=spread)]


@pytest.mark.parametrize("magnitude", [65_520, 1e-6])
def test_what_float16_cannot_hold_is_refused_by_row(magnitude):
    vectors = np.array([[1, 2], [65_504, 0], [0, -magnitude]])
    with pytest.raises(InvalidArgumentError, match=r"row 2.* to 65504"):
        Index.build(vectors, precision="float16")
    index = Index.build(vectors[:2], precision="float16")
    with pytest.raises(InvalidArgumentError, match=r"row 2.* to 65504"):
        index.upsert([5, 6, 7], vectors)
    assert len(index) == 2


_CAPPED_BUILD = """
import resource, sys
from variegate.cli.main import main
from variegate.core import Index
from variegate.core.lifecycle import builder

def build(source):
    flags = ["--precision", "int8", "--threads", "1", "--out", source + ".index"]
    main(["build", source, *flags], standalone_mode=False)

builder.MIN_ITEMS = 10**6  # The graph would take minutes, and reads only the stored vectors.
build(sys.argv[1] + "/few.npy")
used = int(open("/proc/self/status").read().split("VmData:")[1].split()[0]) << 10
resource.setrlimit(resource.RLIMIT_DATA, (used + int(sys.argv[2]), -1))
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[2]) // 2, -1))
build(sys.argv[1] + "/many.npy")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it caps private memory")
def test_a_build_never_holds_its_source_as_float32(tmp_path):
    rows = np.random.default_rng(0).standard_normal((100, 2048)).astype(np.float16)
    np.save(tmp_path / "few.npy", rows)
    np.save(tmp_path / "many.npy", np.tile(rows, (250, 1)))
    cap = 250 * rows.size * 4 * 3 // 4
    command = [sys.executable, "-c", _CAPPED_BUILD, tmp_path, str(cap)]
    result = subprocess.run(command, capture_output=True, text=True)
    assert "Read 25,000 items" in result.stdout, result.stderr
