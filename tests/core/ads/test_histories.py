"""Every rule, filter, boost and page against the model, through drawn histories of writes."""

from contextlib import closing

import pytest

from variegate.client import Client
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

from .model import FIELDS, Model

WRITES = ("update", "upsert", "update", "delete", "update")


@pytest.mark.parametrize(("seed", "metric", "text_ids"), [(1, "l2", False), (3, "ip", True)])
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


def test_a_server_through_restarts_and_compactions(tmp_path):
    model, folder = Model(2, 1500, "cosine", text_ids=True), tmp_path / "ads"
    Index.build(**model.first, metric="cosine").save(folder)
    tally = 0
    # Each stage ends in a restart: from the log alone, from a checkpoint, and from a rebuild.
    for stage in (("update",), ("update", "compact", "update"), WRITES, ("compact", "update"), ()):
        with (
            closing(FolderBackend(folder, writable=True)) as backend,
            running_backend(backend, allow_writes=True, workers=2, drain_timeout=0) as server,
            Client(server.address, timeout=60) as client,
        ):
            tally += model.check(client, 5)
            for kind in stage:
                if kind == "compact":
                    client.compact()
                else:
                    model.write(client, kind)
                tally += model.check(client, 2)
    assert tally[1] <= 0.05 * tally[0]


def test_an_index_that_starts_empty_and_answers_in_batches():
    model = Model(7, 0)
    index = Index.build(**model.first)
    index.upsert(**model.upsert(model.new_ids(200), FIELDS))
    for _ in range(12):
        request, queries = model.draw_request()[1], model.queries[:3]
        answers = index.search_batch(queries, threads=1, exact=True, **request)
        for query, hits in zip(queries, answers, strict=True):
            assert model.ids_of(hits) == model.answer(query, **request)[0]
            model.check_fields(hits, request.get("returning", ()))
