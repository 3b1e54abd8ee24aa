"""Lists of ids, MMR, several vectors and explanations, on an index, a server and a router."""

import asyncio
import re
from urllib.request import urlopen

import numpy as np
import pytest

from variegate.client import AsyncClient, Client, InvalidArgumentError
from variegate.common.hits import recall_of
from variegate.core import Index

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
    everywhere, seen = targets(shop), set()
    for trial in range(24):
        if trial == 12:
            shop.write(rng, *everywhere)
        k, options = int(rng.integers(1, 13)), shop.options(rng)
        vectors = rng.normal(size=(rng.integers(1, 5), DIMENSION)).astype(np.float32)
        filters = {
            name: options[name]
            for name in ("where_not", "between", "or_missing", "only_ids")
            if name in options
        }
        per_query, like = [None, 1, 3][trial % 3], rng.choice(np.flatnonzero(shop.alive))
        asked = np.argsort(shop.scores(vectors[0], options)[0])[:60:4]
        reasons = shop.reasons(vectors[0], asked, k, options)
        seen.update(reason for reason, _ in reasons)
        for target in everywhere:
            # The second search of a shape takes the server's compiled path.
            for query, exact in ((vectors[0], True), (vectors[-1], False), (vectors[0], False)):
                shop.check(target.search(query, k, exact=exact, **options), query, k, options)
            hits = target.search_any(vectors, k, per_query, exact=trial % 2 == 0, **options)
            rows = shop.check(hits, vectors, k, options, per_query)
            assert hits.query_indices.tolist() == shop.scores(vectors, {})[1][rows].tolist()
            without = options | {"exclude_ids": [*options.get("exclude_ids", []), shop.ids[like]]}
            hits = target.search_like(shop.ids[like], k, exact=True, **options)
            shop.check(hits, shop.vectors[like], k, without)
            found = target.explain(vectors[0], shop.ids[asked].tolist(), k, **options)
            assert [(each.reason, each.field) for each in found] == reasons
            assert target.count(**filters) == shop.eligible(filters).sum()
    assert seen == {"hit", "absent", "filtered", "too_far", "capped", "too_close", "outranked"}


@pytest.mark.parametrize(
    "options",
    [
        {"color": "seller", "cap_penalty": 0.2, "boost": {"bid": 0.5}},
        {"caps": {"seller": 1, "brand": 2}, "cap_penalty": 0.1, "diversity": 0.3},
        {"color": "seller", "at_most": {"seller": {"s1": 3}}, "max_distance": 1.3},
        {"color": "seller", "at_least": {"brand": {"2": 3}}},
        {"color": "brand", "group_size": 3},
    ],
)
def test_several_vectors_under_shaped_rules(serve, route, options):
    """The reference is a search of the items' least distances, as vectors on a line."""
    shop = Shop(400)
    vectors, rows = shop.vectors[:3] + 0.3, np.arange(400)
    distances, owners = shop.scores(vectors, {})
    line = Index.build(distances[:, None], diversity_vectors=shop.vectors, **shop.columns(rows))
    wanted = line.search([0.0], 6, exact=True, **options)
    for target in (shop.index(), route([serve(shop.index(part, 2)) for part in range(2)])):
        hits = target.search_any(vectors, 6, exact=True, **options)
        assert (hits.ids.tolist(), hits.colors) == (wanted.ids.tolist(), wanted.colors)
        assert hits.query_indices.tolist() == owners[wanted.ids].tolist()
        np.testing.assert_allclose(hits.scores, wanted.scores, atol=1e-6)


def test_explain_knows_quotas_groups_and_misses(whole):
    index = Index.build(np.arange(6.0)[:, None], colors={"c": list("aaabbc")})

    def reasons(k, **options):
        return " ".join(each.reason for each in index.explain([0], range(6), k, **options))

    assert reasons(3, at_most={"c": {"a": 2}}) == "hit hit capped hit outranked outranked"
    assert reasons(1, color="c", group_size=2) == "hit hit capped outranked outranked outranked"
    assert reasons(3, k_prime=1, cap_penalty=2.5) == "hit hit capped hit capped outranked"
    assert reasons(2, radius=3) == "hit too_close too_close hit too_far too_far"
    [capped] = index.explain([0], [1], 2, color="c")
    assert str(capped) == "1 is kept out by the cap on 'c', which other hits have filled (score 1)"

    missed = 0
    for query in queries(20):
        exact, found = whole.search(query, 20, exact=True), whole.search(query, 20, recall=0.5)
        wanted = np.where(np.isin(exact.ids, found.ids), "hit", "missed").tolist()
        assert [each.reason for each in whole.explain(query, exact.ids, 20, recall=0.5)] == wanted
        missed += wanted.count("missed")
    assert missed


def test_the_async_client_and_live_recall(serve):
    shop = Shop(60)
    server = serve(shop.index(), recall_sample=1, recall_cpu=1, metrics_listen="127.0.0.1:0")

    async def ask():
        async with AsyncClient(server.address) as client:
            several = await client.search_any(shop.vectors[:2], 4, 2, diversity=0.2)
            shop.check(several, shop.vectors[:2], 4, {"diversity": 0.2}, 2)
            while not (sums := recall_sums()):
                await asyncio.sleep(0.02)
            assert sums == [1]
            shop.check(await client.search_like(7, 3), shop.vectors[7], 3, {"exclude_ids": [7]})
            found = await client.explain(shop.vectors[7], [7, 99], 3)
            assert [each.reason for each in found] == ["hit", "absent"]

    def recall_sums():
        with urlopen(f"http://{server.metrics_address}/metrics") as page:
            sums = re.findall(r"(?m)^variegate_search_recall_sum\S* (\S+)", page.read().decode())
        return list(filter(None, map(float, sums)))

    asyncio.run(asyncio.wait_for(ask(), 30))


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
        for count, options, words in [
            (0, {}, "1 to 64 vectors"),
            (65, {}, "1 to 64 vectors"),
            (2, {"per_query": 0}, "per_query must be"),
            (2, {"radius": 1.0}, "search_any .* radius"),
            (2, {"per_query": 1, "color": "brand", "group_size": 2}, "per_query .* group_size"),
        ]:
            with pytest.raises(InvalidArgumentError, match=words):
                target.search_any(np.ones((count, DIMENSION)), 5, **options)
        with pytest.raises(InvalidArgumentError, match="NaN"):
            target.search_any([query, query * np.nan], 5)
        with pytest.raises(InvalidArgumentError, match="no item 99"):
            target.search_like(99, 5)
        with pytest.raises(InvalidArgumentError, match="the limit is 1,000"):
            target.explain(query, range(1001), 5)


@pytest.mark.parametrize("listed", [None, 60, 1000, 5000])
def test_the_default_recall_holds(catalog, whole, listed):
    options = {"only_ids": catalog.ids[:listed]} if listed else {"diversity": 0.5}
    found, exact = (
        whole.search_batch(queries(60), 20, exact=exact, threads=1, **options)
        for exact in (False, True)
    )
    assert np.mean(list(map(recall_of, found, exact))) >= 0.95


@pytest.mark.parametrize("options", [{"color": "seller"}, {"color": "seller", "per_query": 6}])
def test_the_default_recall_holds_for_several_vectors(whole, options):
    recalls = [
        recall_of(*(whole.search_any(four, 20, exact=exact, **options) for exact in (False, True)))
        for four in np.split(queries(160), 40)
    ]
    assert np.mean(recalls) >= 0.95
