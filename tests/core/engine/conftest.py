from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from variegate.client import Client
from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.server.host.embedded import running_server

from .reference import colorings, embedded


@pytest.fixture(scope="session")
def shop():
    """An index large enough that searches go by its cells."""
    vectors, queries = embedded(30_000)
    colors = colorings(vectors)
    index = Index.build(vectors, colors=colors)

    def recall(k, index=index, queries=queries, **arguments):
        rule = {
            name: value for name, value in arguments.items() if name not in ("recall", "list_size")
        }
        found = index.search_batch(queries, k, **arguments)
        exact = index.search_batch(queries, k, exact=True, **rule)
        if "separation" not in rule and "caps" not in rule:
            assert list(map(len, found)) == list(map(len, exact))
        return np.mean(list(map(recall_of, found, exact)))

    return SimpleNamespace(
        vectors=vectors, queries=queries, colors=colors, index=index, recall=recall
    )


@pytest.fixture(params=["index", "server"])
def door(request):
    """Turns an index into what a caller holds: itself, or a client of a server on loopback."""
    with ExitStack() as stack:

        def open_door(index):
            if request.param == "index":
                return index
            server = stack.enter_context(running_server(index))
            return stack.enter_context(Client(server.address))

        yield open_door
