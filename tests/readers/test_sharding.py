import zlib

import numpy as np
import pytest

from variegate.common.sharding import shard_of, shard_of_one

from .samples import as_bin, as_csv, labels, read, refusal, save

COUNT = 17_000  # More than one batch.
VECTORS = np.arange(2 * COUNT, dtype=np.float32).reshape(COUNT, 2)


def test_the_hash_is_splitmix64_for_ever():
    # The generator's first output from the seeds 0 and 1234567.
    expected = [0xE220A8397B1DCDAF % 60_013, 6457827717110365317 % 60_013]
    assert shard_of(np.array([0, 1234567]), 60_013).tolist() == expected
    assert shard_of(["é"], 60_013) == shard_of(np.array([zlib.crc32("é".encode())]), 60_013)


def test_an_integer_and_its_text_share_a_shard():
    ids = np.array([0, -1, 2**63 - 1, -(2**63), 12345])
    assert shard_of(list(map(str, ids)), 997).tolist() == shard_of(ids, 997).tolist()


def test_one_id_goes_where_it_would_among_many():
    for ids in (np.array([0, -1, 2**63 - 1, -(2**63), 12345]), np.array(["é", "-5", "007", ""])):
        wanted = shard_of(ids if ids.dtype == np.int64 else ids.tolist(), 997).tolist()
        assert [shard_of_one(one, 997) for one in ids.tolist()] == wanted


@pytest.mark.parametrize(
    "ids", [np.arange(8000) * 4, np.arange(8000) << 48, [f"SKU-{n}" for n in range(8000)]]
)
def test_patterned_ids_spread_evenly(ids):
    assert np.bincount(shard_of(ids, 4)) == pytest.approx([2000] * 4, rel=0.08)


@pytest.mark.parametrize("source", ["row numbers", "id file", "id column"])
def test_shards_partition_the_source(source):
    ids = [*map(str, range(5, COUNT + 4)), "only this one is text"]
    sellers = [f"s{row // 3}" for row in range(COUNT)]
    if source == "id column":
        rows = zip(ids, sellers, *VECTORS.T, strict=True)
        path = save("items.csv", as_csv([["id", "seller", "x", "y"], *rows]))
        flags = {"id": "id", "colors": {"seller": None}}
    else:
        path = save("base.fbin", as_bin(VECTORS))
        flags = {"colors": {"seller": save("sellers.txt", "\n".join(sellers))}}
        flags["id"] = save("ids.txt", "\n".join(ids)) if source == "id file" else None
    homes = shard_of(ids if flags["id"] else np.arange(COUNT), 2)
    save("styles.fbin", as_bin(-VECTORS))
    for shard in range(2):
        items = read(path, shard=(shard, 2), diversity_vectors="styles.fbin", **flags)
        rows = np.flatnonzero(homes == shard)
        assert np.array_equal(items.row_numbers, rows)
        assert np.array_equal(items.vectors, VECTORS[rows])
        assert np.array_equal(items.diversity_vectors, -VECTORS[rows])
        assert items.ids == ([ids[row] for row in rows] if flags["id"] else None)
        assert labels(items.colors["seller"]) == [sellers[row] for row in rows]
        assert len(items.colors["seller"].labels) == len(set(rows // 3)) + 1


def test_a_repeat_is_named_by_its_rows_in_the_source():
    save("items.csv", as_csv([["id", "v"], *([one, "1 2"] for one in [*range(20), 7])]))
    home = int(shard_of(np.array([7]), 3)[0])
    assert "row 7 (line 9) and row 20 (line 22)" in refusal("items.csv", id="id", shard=(home, 3))
