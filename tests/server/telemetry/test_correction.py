"""A server corrects its own effort by its live recall."""

from itertools import pairwise

import numpy as np
import pytest

from server.harness import DIMENSION, QUERY, altered, eventually, metric
from variegate.common.hits import recall_of
from variegate.core.query.parameters import RECALL
from variegate.server.backends.batcher import Batcher
from variegate.server.backends.job import Job
from variegate.server.backends.local import MemoryBackend
from variegate.server.codec.requests import Search
from variegate.server.host.embedded import running_backend, running_server
from variegate.server.router.backend import RouterBackend
from variegate.server.router.settings import RouteSettings
from variegate.server.telemetry.correction import FACTORS, Corrector
from variegate.server.telemetry.ledger import Ledger
from variegate.server.telemetry.metrics import LAYOUT, Metrics

K = 20
PLAIN = Search(K, {})


@pytest.fixture
def corrector():
    return Corrector(Metrics(Ledger(LAYOUT, 1).row(0)), is_on=True)


def applied(corrector, search):
    recall = corrector.corrected(frozenset(search.options), search.options.get("recall", 0.95))
    return search if recall is None else search.at_recall(recall)


def factor(corrector, search=PLAIN):
    allowed = 1 - search.options.get("recall", 0.95)
    return round((1 - applied(corrector, search).options.get("recall", 0.95)) / allowed, 6)


def feed(corrector, count, missed, search=PLAIN, callers=None):
    """`missed` gives the share of hits missed at a factor. Returns the factors in turn."""
    random, factors = np.random.default_rng(0), [factor(corrector, search)]
    for _ in range(count):
        for caller, share in (callers or {"a": missed}).items():
            recall = 1 - random.binomial(K, min(share(factors[-1]), 1)) / K
            corrector.observe(applied(corrector, search), recall, caller)
            if factor(corrector, search) != factors[-1]:
                factors.append(factor(corrector, search))
    return factors


@pytest.mark.parametrize(
    ("boldness", "factors"),
    [(0.1, [1, 1.5]), (0.7, [1]), (1.5, [1, 0.5]), (3, [1, 0.5, 0.25]), (99, list(FACTORS[1:]))],
)
def test_the_factor_goes_straight_to_its_step_and_stays(corrector, boldness, factors):
    assert feed(corrector, 3000, lambda factor: 0.05 * boldness * factor) == factors


def test_time_is_given_back_when_queries_are_easy_again(corrector):
    feed(corrector, 300, lambda factor: 0.3 * factor)
    assert feed(corrector, 2000, lambda factor: 0.025 * factor) == [0.125, 0.25, 0.5, 1]


def test_a_cliff_between_two_steps_is_tried_ever_more_rarely(corrector):
    def cliff(factor):
        return 0.15 if factor > 0.5 else 0.0

    moves = [len(feed(corrector, 5000, cliff)) - 1 for _ in range(3)]
    assert moves[0] <= 7
    assert sum(moves[1:]) <= 2
    assert factor(corrector) == 0.5


def test_one_odd_caller_among_others_gets_one_step(corrector):
    callers = {"odd": lambda factor: 0.9, "usual": lambda factor: 0.04 * factor}
    assert feed(corrector, 2000, None, callers=callers) == [1, 0.5]


def test_other_kinds_of_search_are_left_alone(corrector):
    filtered = Search(K, {"where": {"a": ["b"]}})
    feed(corrector, 200, lambda factor: 0.9, filtered)
    assert factor(corrector, filtered) == FACTORS[-1]
    for options in ({}, {"color": "a"}, {"recall": 0.99}):
        assert factor(corrector, Search(K, options)) == 1
    for options in ({"list_size": 9}, {"exact": True}, {"radius": 1.0}, {"recall": 0.5}):
        search = Search(K, filtered.options | options)
        assert applied(corrector, search) is search
    for recall in (1.0, 1.5, -1.0, float("nan")):
        search = Search(K, filtered.options | {"recall": recall})
        assert applied(corrector, search) is search


def test_an_answer_from_before_a_step_says_nothing_of_the_new_one(corrector):
    for _ in range(500):
        corrector.observe(PLAIN, 0.5, "a")
    assert factor(corrector) == 0.5


class BoldOnSomeQueries(MemoryBackend):
    """A real index that, for queries on one side, loses three times the hits that it may."""

    def __init__(self, index):
        super().__init__(index)
        self._random = np.random.default_rng(0)

    def search(self, job, deadline):
        if job.is_exact:
            return super().search(job, deadline)
        allowed, answers = 1 - job.search.options.get("recall", 0.95), []
        for query in job.queries:
            hits = self.current().search(query, K, exact=True)
            lost = hits.ids[self._random.random(K) < allowed * (3 if query[0] > 0 else 0.6)]
            search = Search(K, {"exclude_ids": lost, "exact": True})
            answers += super().search(Job.of(job.target, search, query), deadline)
        return answers


@pytest.mark.parametrize("is_on", [True, False])
def test_a_server_recovers_after_its_queries_shift(index, stack, connect, is_on):
    settings = {"recall_sample": 1, "recall_cpu": 1, "recall_correction": is_on}
    server = stack.enter_context(
        running_backend(BoldOnSomeQueries(index), metrics_listen="127.0.0.1:0", **settings)
    )
    client, random, sent = connect(server), np.random.default_rng(0), 0

    def round_of(side):
        nonlocal sent
        queries = random.normal(size=(100, DIMENSION))
        queries[:, 0] = side * np.abs(queries[:, 0])
        found = client.search_batch(queries, K)
        sent += len(queries)
        counters = ("variegate_search_recall_count", "variegate_recall_samples_dropped_total")
        eventually(lambda: sum(metric(server, name) for name in counters) == sent)
        return np.mean(list(map(recall_of, found, index.search_batch(queries, K, exact=True))))

    def correction():
        labels = {"rule": "plain", "filtered": "false", "recall": "0.95"}
        return metric(server, "variegate_recall_correction", **labels)

    assert round_of(-1) >= 0.95
    assert correction() == 1
    recalls = [round_of(+1) for _ in range(5)]
    assert recalls[0] < 0.9
    if is_on:
        assert all(later > earlier - 0.02 for earlier, later in pairwise(recalls))
        assert min(recalls[-2:]) >= 0.95
        assert correction() == 4
    else:
        assert max(recalls) < 0.9
        assert correction() == 1


@pytest.mark.parametrize("is_routed", [False, True], ids=["alone", "behind a router"])
def test_single_searches_are_corrected_by_the_server_that_holds_the_index(
    index, stack, connect, monkeypatch, is_routed
):
    try_first, nearest, recalls = Batcher.try_first, index.search(QUERY, 2, exact=True).ids, set()

    def try_boldly(batcher, jobs):
        recalls.add(round(recall := np.nan_to_num(jobs[0].parameters[RECALL], nan=0.95), 6))
        lost = nearest[: 2 * int(recall < 0.97)]
        return try_first(batcher, [altered(jobs[0], exact=True, exclude_ids=lost)])

    monkeypatch.setattr(Batcher, "try_first", try_boldly)
    settings = {"recall_sample": 1, "recall_cpu": 1}
    server = stack.enter_context(running_server(index, **settings))
    if is_routed:
        router = RouterBackend(RouteSettings(shard=(server.address,)), writable=False, max_k=100)
        stack.callback(router.close)
        server = stack.enter_context(running_backend(router, **settings))
    client = connect(server)
    assert client.search(QUERY, K).ids[0] != nearest[0]
    eventually(lambda: client.search(QUERY, K).ids[0] == nearest[0])
    assert recalls == {0.95, 0.975}
