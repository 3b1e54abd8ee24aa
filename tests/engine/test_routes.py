"""Which source answers, and that any search can be halted."""

import numpy as np
import pytest

from variegate.core import Index
from variegate.core.compiled.meter import HaltedError, Leash, Stop

RULES = [
    {},
    {"color": "seller"},
    {"color": "brand", "k_prime": 3},
    {"caps": {"seller": 5, "brand": 2}},
    {"separation": 6.0},
    {"radius": 8.0},
    {"color": "brand", "where": {"group": range(500)}, "exclude_ids": [1, 2]},
]


@pytest.mark.parametrize("rule", RULES)
def test_the_graph_answers_every_rule_before_and_after_writes(shop, rule):
    written = Index(shop.index.snapshot)
    colors = {name: values[:300] for name, values in shop.colors.items()}
    written.upsert(np.arange(300), shop.queries, colors=colors)
    written.delete(np.arange(300, 600))
    for index in (shop.index, written):
        assert {hits.route for hits in index.search_batch(shop.queries[:20], 20, **rule)} == {
            "graph"
        }


@pytest.mark.parametrize("arguments", [{"exact": True}, {"where": {"group": [7]}}])
def test_a_scan_answers_what_is_exact_or_narrow(shop, arguments):
    hits = shop.index.search(shop.queries[0], 20, **arguments)
    assert (hits.route, hits.estimate_count) == ("scan", 0)
    assert hits.distance_count == (
        30_000 if "exact" in arguments else (shop.colors["group"] == 7).sum()
    )


def test_the_last_link_of_a_node_leads_to_another_colour(shop):
    def share_of_strangers(colors):
        snapshot = Index.build(shop.vectors[:10_000], colors=colors).snapshot
        layer, brands = snapshot.main, snapshot.codes(list(colors).index("brand"))
        members = layer.members.reshape(-1, 16)
        main = np.array([np.bincount(brands[rows[rows >= 0]]).argmax() for rows in members])
        starts, targets = layer.group_blocks, layer.links.reshape(len(main), -1)[:, -1]
        others = (
            main[starts[to] : starts[to + 1]] != own for own, to in zip(main, targets, strict=True)
        )
        return np.mean([other.mean() for other in others])

    brands = shop.colors["brand"][:10_000]
    assert share_of_strangers({"brand": brands}) > share_of_strangers(
        {"no": [None] * 10_000, "brand": brands}
    )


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
