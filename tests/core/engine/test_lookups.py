"""Finding ids, and the scan's tests of sixteen rows at once, at every size around their steps."""

import numpy as np
import pytest

from variegate.core import Index
from variegate.core.items.identity import Identity

EXTREMES = [-(2**63), -1, 0, 2**63 - 1]


@pytest.mark.parametrize("count", [0, 1, 2, 3, 4, 7, 8, 9, 1000])
def test_an_id_leads_to_its_newest_row(count):
    rng = np.random.default_rng(count)
    asked = np.unique([*EXTREMES, *rng.integers(-2000, 2000, 2 * count + 9).tolist()])
    ids = rng.permutation(asked)[:count]
    identity = Identity.of(ids, np.argsort(ids), None)
    newest, next_row = dict(zip(ids.tolist(), range(count), strict=True)), count
    for _ in range(4):
        wanted = [newest.get(one, -1) for one in asked.tolist()]
        assert identity.rows_of(asked[::-1]).tolist() == wanted[::-1]
        written = rng.permutation(asked)[:5]
        identity = identity.with_rows(written, np.arange(next_row, next_row + 5, dtype=np.int32))
        newest.update(zip(written.tolist(), range(next_row, next_row + 5), strict=True))
        next_row += 5


@pytest.mark.parametrize("count", [15, 16, 17, 255, 256, 273, 600])
def test_a_scan_tests_every_row_once(count):
    rng = np.random.default_rng(count)
    prices = rng.choice([np.nan, -np.inf, 1.0, 2.0, np.nextafter(2.0, 3), np.inf], count)
    # More tags than have a bit of their own.
    tags = [list(map(str, rng.choice(150, rng.integers(4), replace=False))) for _ in range(count)]
    index = Index.build(rng.random((count, 2)), numbers={"price": prices}, tags={"tag": tags})
    index.delete([0, count - 2])
    named = set(map(str, range(0, 150, 2)))
    is_named = np.array([not named.isdisjoint(some) for some in tags])
    for options, passes in [
        ({"between": {"price": (1, 2)}}, (prices >= 1) & (prices <= 2)),
        ({"between": {"price": (None, None)}}, ~np.isnan(prices)),
        ({"where": {"tag": named}}, is_named),
        ({"where_not": {"tag": named}, "between": {"price": (2, None)}}, ~is_named & (prices >= 2)),
    ]:
        hits = index.search([0, 0], count, exact=True, exclude_ids=[3], **options)
        wanted = np.setdiff1d(np.flatnonzero(passes), [0, 3, count - 2])
        assert sorted(hits.ids) == wanted.tolist()
