"""Which source answers, and that any search can be halted."""

import copy

import numpy as np
import pytest

from variegate.core.compiled.meter import HaltedError, Leash, Stop
from variegate.core.query.search_structs import BY_CELLS, BY_GRAPH, HIT_COUNT, ROUTE, Effort

RULES = [
    {},
    {"color": "seller"},
    {"color": "brand", "k_prime": 3},
    {"caps": {"seller": 5, "brand": 2}},
    {"separation": 6.0},
    {"radius": 8.0},
    {"color": "brand", "where": {"group": range(500)}, "exclude_ids": [1, 2]},
]


@pytest.fixture(scope="module")
def written(shop):
    index = copy.copy(shop.index)
    colors = {name: values[:300] for name, values in shop.colors.items()}
    index.upsert(np.arange(300), shop.queries, colors=colors)
    index.delete(np.arange(300, 600))
    return index


@pytest.mark.parametrize("rule", RULES[:-2] + RULES[-1:])
@pytest.mark.parametrize("route", [BY_GRAPH, BY_CELLS])
def test_either_route_answers_every_rule_before_and_after_writes(shop, written, rule, route):
    effort, queries = Effort(route, 1.2, 1.2, 1.2, margin=4.0, budget=np.inf), shop.queries[:20]
    for index in (shop.index, written):
        plan = index.prepare(20, rule).plan.but(effort=effort.address)
        found, exact = (
            index.runner.run(plan, queries),
            index.search_batch(queries, 20, exact=True, **rule),
        )
        assert (found.reports[:, ROUTE] == route).all()
        assert (
            np.mean([np.isin(one.ids, ids) for one, ids in zip(exact, found.ids, strict=True)])
            > 0.99
        )


@pytest.mark.parametrize("rule", RULES[3:5])
def test_more_slack_loses_a_walk_no_hit_in_its_later_passes(shop, rule):
    effort, queries = Effort(BY_GRAPH, 0.3, 0.3, 0.3, margin=4.0, budget=np.inf), shop.queries[:50]
    plan = shop.index.prepare(100, rule).plan.but(effort=effort.address)
    exact = shop.index.search_batch(queries, 100, exact=True, **rule)
    pairs = zip(exact, shop.index.runner.run(plan, queries).ids, strict=True)
    assert np.mean([np.isin(one.ids, ids).mean() for one, ids in pairs]) > 0.995


def test_a_graph_with_no_links_still_gives_k_hits(shop):
    index = copy.copy(shop.index)
    for links in index.snapshot.item_graph.links.values():
        links[:] = -1
    effort = Effort(BY_GRAPH, budget=np.inf)
    plan = index.prepare(250, {"color": "brand"}).plan.but(effort=effort.address)
    reports = index.runner.run(plan, shop.queries[:5]).reports
    assert reports[:, [HIT_COUNT, ROUTE]].tolist() == [[250, BY_CELLS]] * 5


@pytest.mark.parametrize("arguments", [{"exact": True}, {"where": {"group": [7]}}])
def test_a_scan_answers_what_is_exact_or_narrow(shop, arguments):
    hits = shop.index.search(shop.queries[0], 20, **arguments)
    assert (hits.route, hits.estimate_count) == ("scan", 0)
    assert hits.distance_count == (
        30_000 if "exact" in arguments else (shop.colors["group"] == 7).sum()
    )


def test_only_a_field_that_gains_gets_colour_links(shop):
    links, brands = shop.index.snapshot.item_graph.links, shop.index.snapshot.codes(1)
    assert "brand" in links and "group" not in links

    def most_of_one_colour(table):
        return max(np.bincount(brands[own[own >= 0]]).max() for own in table[::100])

    # Two from a pruning, and the links back that came since.
    assert most_of_one_colour(links["brand"]) < most_of_one_colour(links[""])
    assert np.mean(brands[links["brand"][:, :8]] == brands[:, None]) < 0.2


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("rule", RULES)
def test_a_halted_search_leaves_no_trace(shop, rule, exact):
    query, stop, rule = shop.queries[0], Stop(), rule | {"exact": exact}
    before = shop.index.search(query, 50, **rule)
    stop.stop()
    for leash in (Leash(stop.address), *(Leash(allowance=ns) for ns in (1, 2000))):
        with pytest.raises(HaltedError) as caught:
            shop.index.prepare(50, rule).search(query, leash)
        assert caught.value.is_spent == (leash.stop == 0)
        assert shop.index.search(query, 50, **rule).ids.tolist() == before.ids.tolist()
