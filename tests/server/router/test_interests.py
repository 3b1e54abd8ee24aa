"""Lists of ids, MMR, several vectors and explanations, on an index, a server and a router."""

import numpy as np
import pytest

from variegate.client import Client, InvalidArgumentError
from variegate.common.hits import recall_of

from .catalog import queries
from .interests import DIMENSION, Shop


@pytest.fixture
def targets(serve, route, stack):
    def targets(shop):
        index = shop.index()
        server = stack.enter_context(Client(serve(index, allow_writes=True).address))
        shards = [serve(shop.index(part, 2), allow_writes=True) for part in range(2)]
        return index, server, route(shards, server={"allow_writes": True})

    return targets


@pytest.mark.parametrize("text_ids", [False, True])
def test_exact_answers_are_the_reference(targets, text_ids):
    shop, rng = Shop(400, text_ids), np.random.default_rng(text_ids)
    everywhere = targets(shop)
    for trial in range(60):
        if trial == 30:
            shop.write(rng, *everywhere)
        k, options = int(rng.integers(1, 13)), shop.options(rng)
        vectors = rng.normal(size=(rng.integers(1, 5), DIMENSION)).astype(np.float32)
        filters = {
            name: options[name]
            for name in ("where_not", "between", "or_missing", "only_ids")
            if name in options
        }
        for target in everywhere:
            # The second search of a shape takes the server's compiled path.
            for query, exact in ((vectors[0], True), (vectors[-1], False), (vectors[0], False)):
                shop.check(target.search(query, k, exact=exact, **options), query, k, options)
            assert target.count(**filters) == shop.eligible(filters).sum()


def test_an_empty_list_of_ids_deletes_nothing(targets):
    shop = Shop(60)
    lapsed = {"between": {"ends": (2, None)}, "or_missing": ["ends"]}
    for target in targets(shop):
        assert target.delete_where(between={"bid": (0, 1)}, only_ids=[]) == 0
        assert target.update_where(numbers={"ends": 3}, only_ids=[1, 2, 99]) == 2
        wanted = {1, 2, *np.flatnonzero(np.isnan(shop.fields["ends"]))}
        assert {id_ for items in target.scan(**lapsed) for id_ in items.ids} == wanted
        assert target.delete_where(**lapsed) == len(wanted)


def test_senseless_requests_are_refused(targets):
    query = np.ones(DIMENSION)
    for target in targets(Shop(60)):
        target.search(query, 5, diversity=0.5, candidates=9)  # Its shape is known from now on.
        for k, options, words in [
            (10, {"diversity": 0.5, "candidates": 9}, "candidates must be at least k"),
            (5, {"candidates": 9}, "candidates needs diversity"),
            (5, {"diversity": 1.5}, "diversity must be"),
            (5000, {"diversity": 0.5}, "candidates"),
            (5, {"diversity": 0.5, "radius": 1.0}, "diversity .* radius"),
            (5, {"or_missing": ["ends"]}, "or_missing .* between"),
        ]:
            with pytest.raises(InvalidArgumentError, match=words):
                target.search(query, k, **options)


@pytest.mark.parametrize("listed", [None, 60, 1000, 5000])
def test_the_default_recall_holds(catalog, whole, listed):
    options = {"only_ids": catalog.ids[:listed]} if listed else {"diversity": 0.5}
    found, exact = (
        whole.search_batch(queries(60), 20, exact=exact, threads=1, **options)
        for exact in (False, True)
    )
    assert np.mean(list(map(recall_of, found, exact))) >= 0.95
