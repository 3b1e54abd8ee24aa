"""Every rule, filter, boost and page against the model, through drawn histories of writes."""

import pytest

from variegate.core import Index

from .model import Model

WRITES = ("update", "upsert", "update", "delete", "update")


@pytest.mark.parametrize(
    ("seed", "metric", "text_ids"), [(1, "l2", False), (2, "cosine", True), (3, "ip", False)]
)
def test_an_index_through_saves_and_compactions(tmp_path, seed, metric, text_ids):
    model = Model(seed, 2500, metric, text_ids)
    index = Index.build(**model.first, metric=metric)
    tally = model.check(index, 20)
    for stage in (("update",) * 6, WRITES):
        for kind in stage:
            model.write(index, kind)
            tally += model.check(index, 4)
        index.save(tmp_path / "ads", discard_writes=True)
        index = Index.load(tmp_path / "ads")
        tally += model.check(index, 10)
    assert tally[1] <= 0.05 * tally[0]
