"""Through either client, fields, boosts and pages are what they are in process."""

import asyncio
from contextlib import closing

import grpc
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from variegate.client import AsyncClient, Client, InvalidArgumentError
from variegate.core import Index
from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend
from variegate.v1.index_pb2 import UpdateRequest
from variegate.v1.search_pb2 import GetRequest
from variegate.v1.search_pb2_grpc import SearchServiceStub
from variegate.wire import requests
from variegate.wire.columns import read_attributes

from .ads import QUERY, WHOLE_REQUEST, assert_same, made_up_ads


class Blocking:
    """An `AsyncClient`, called as a `Client` is."""

    def __init__(self, address):
        self._client, self._loop = AsyncClient(address), asyncio.new_event_loop()

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *given, **named: self._loop.run_until_complete(method(*given, **named))

    def close(self):
        self._loop.run_until_complete(self._client.close())
        self._loop.close()


@pytest.fixture(params=[Client, Blocking])
def connect(request):
    return lambda address: closing(request.param(address))


@pytest.mark.parametrize(
    "arguments",
    [
        WHOLE_REQUEST,
        WHOLE_REQUEST | {"where": {"countries": "no such country"}},
        {"between": {"price": [0, np.float32(10)]}, "returning": ("seller",)},
        {"between": {"price": (np.inf, None)}, "returning": ["price"]},
        {"between": {"price": (None, None)}, "k": 300},
        {"between": {"log_bid": (None, 0)}, "where_not": {"countries": ["日本", ""]}},
        {"boost": {"log_bid": -2}, "separation": 0.5, "exact": True},
        {"shown_ids": np.arange(12) << 54, "color": "seller"},
        {"between": {}, "boost": {}, "shown_ids": [], "returning": []},
    ],
    ids="-".join,
)
def test_answers_equal_the_indexes(connect, address, index, arguments):
    with connect(address) as client:
        assert_same(client.search(QUERY, **arguments), index.search(QUERY, **arguments))
        queries = [QUERY, QUERY[::-1]]
        local = index.search_batch(queries, **arguments)
        for pair in zip(client.search_batch(queries, **arguments), local, strict=True):
            assert_same(*pair)


@pytest.mark.parametrize("spelt", [int, "sku-{}".format], ids=["integers", "texts"])
def test_writes_and_reads_equal_the_indexes(connect, tmp_path, spelt):
    ads = made_up_ads(40)
    index = Index.build(
        **ads, ids=list(map(spelt, range(40))), diversity_vectors=ads["vectors"][:, :2]
    )
    index.save(tmp_path / "index")
    backend = FolderBackend(tmp_path / "index", writable=True)
    with (
        closing(backend),
        running_backend(backend, allow_writes=True) as server,
        connect(server.address) as client,
    ):
        for each in (index, client):
            each.upsert(
                [spelt(3), spelt(50)],
                [QUERY, QUERY],
                diversity_vectors=[[1, 2], [3, 4]],
                colors={"seller": ["new", None]},
                numbers={"price": [None, -np.inf]},
                tags={"countries": [{"DE", "AT"}, None]},
                payloads={"title": ["é" * 20_000, ""]},
            )
            changed = each.update(
                [spelt(7), spelt(99), spelt(50)],
                numbers=pd.DataFrame({"log_bid": [1, 2, 2**53]}),
                tags={"countries": pa.array([[], ["US"], ["FR", "FR"]])},
            )
            assert changed == 2
        for rows in ([50, 99, 7, 3, 1], [99], []):
            ids = list(map(spelt, rows))
            assert_same(client.get(ids), index.get(ids))
        assert client.get([spelt(50)]).fields["countries"] == [["FR"]]
        page = {"shown_ids": [spelt(3), spelt(99)], "color": "seller", "exact": True}
        assert client.search(QUERY, **page).ids.tolist() == index.search(QUERY, **page).ids.tolist()


def test_describe_names_every_field(connect, address, index):
    with connect(address) as client:
        assert client.describe() == index.describe()
        assert client.describe().number_fields == ("price", "log_bid")


def test_a_column_of_no_items_keeps_its_kind(address):
    with grpc.insecure_channel(address) as channel:
        stub = SearchServiceStub(channel)
        names = ["seller", "price", "log_bid", "countries", "title"]
        nothing = requests.search_request(QUERY, 1, {"where": {"seller": []}, "returning": names})
        for response in (stub.Get(GetRequest(ids=[5])), stub.Search(nothing)):
            kinds = [column.WhichOneof("kind") for column in response.fields]
            assert kinds == ["texts", "numbers", "numbers", "tags", "texts"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"between": {"price": 5}}, ["between", "price", "pair"]),
        ({"between": {"price": (1, 2, 3)}}, ["between", "price", "pair"]),
        ({"between": {"price": ("1", None)}}, ["between", "price", "'1'"]),
        ({"between": {"price": (np.nan, None)}}, ["between", "price"]),
        ({"between": {"seller": (0, 1)}}, ["between", "seller"]),
        ({"between": ["price"]}, ["between", "dict"]),
        ({"boost": {"log_bid": None}}, ["boost", "log_bid", "None"]),
        ({"boost": {"log_bid": 1}, "radius": 1}, ["boost", "radius"]),
        ({"shown_ids": [1, "a"]}, ["shown_ids", "'a'"]),
        ({"shown_ids": np.array([2**63], np.uint64)}, ["shown_ids", str(2**63)]),
        ({"returning": [1]}, ["returning", "1"]),
        ({"returning": ["nothing"]}, ["returning", "nothing"]),
    ],
    ids=str,
)
def test_a_mistake_is_named(address, arguments, words):
    with Client(address) as client, pytest.raises(InvalidArgumentError) as caught:
        client.search(QUERY, **arguments)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize("counts", [[1], [3], [3, -1], []])
def test_counts_must_account_for_the_tags(counts):
    request = UpdateRequest(tags=[{"field": "countries", "values": ["a", "b"], "counts": counts}])
    with pytest.raises(InvalidArgumentError, match=r"countries.*2 values"):
        read_attributes(request)
