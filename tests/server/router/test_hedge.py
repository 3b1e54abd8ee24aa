"""A slow or frozen replica costs a search one more call."""

import threading
import time

import pytest

from server.harness import eventually, on_workers
from variegate.server.router import hedge

from .catalog import Catalog, queries

QUERY = queries(1)[0]


@pytest.fixture
def pair(serve):
    index = Catalog.random(60).whole()
    return serve(index), serve(index)


def watch(replica, wait):
    calls = []

    def search(*arguments, original=replica.backend.search):
        calls.append(arguments)
        wait()
        return original(*arguments)

    on_workers(replica.backend).search = search
    return calls


@pytest.mark.parametrize("through_proxy", [False, True])
def test_a_frozen_replica_is_outrun_and_avoided(route, pair, stack, monkeypatch, through_proxy):
    monkeypatch.setattr(hedge, "_SUSPECT_SECONDS", 600)
    client = route(pair, search_proxy=pair[0].address if through_proxy else None)
    thaw = threading.Event()
    stack.callback(thaw.set)
    calls = watch(pair[0], thaw.wait)
    eventually(lambda: client.search(QUERY) and calls)
    for _ in range(20):
        assert len(client.search(QUERY)) == 10
    # A busy machine may slow the other enough to be hedged too, now and then.
    assert len(calls) < 8


def test_searches_that_are_slow_everywhere_stop_being_made_twice(route, pair):
    client = route(pair)
    calls = [watch(replica, lambda: time.sleep(0.04)) for replica in pair]

    def is_made_once():
        before = sum(map(len, calls))
        client.search(QUERY)
        return sum(map(len, calls)) == before + 1

    eventually(is_made_once)
