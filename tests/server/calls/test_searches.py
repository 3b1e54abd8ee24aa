"""A served index answers, and refuses, as the same index does in process."""

import asyncio
import datetime
import inspect
import struct
import uuid

import grpc
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from server.harness import DIMENSION, QUERY, assert_same, eventually, metric
from variegate.client import AsyncClient, Client, InvalidArgumentError, Outcome
from variegate.core import Index
from variegate.core.items.columns import color_column
from variegate.server.host.embedded import running_server
from variegate.v1.search_pb2 import BatchSearchRequest, SearchRequest, SearchResponse, Vectors
from variegate.wire import arguments as _arguments

QUERIES = np.random.default_rng(1).normal(size=(140, DIMENSION)).astype(np.float32)


@pytest.fixture(scope="module")
def server(index):
    with running_server(index, recall_sample=0) as server:
        yield server


@pytest.fixture(scope="module")
def client(server):
    with Client(server.address) as client:
        yield client


def call(server, method, request):
    with grpc.insecure_channel(server.address) as channel:
        data = request if isinstance(request, bytes) else request.SerializeToString()
        return channel.unary_unary(f"/variegate.v1.SearchService/{method}")(data, timeout=10)


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"k": 2000},
        {"k": 30, "k_prime": 2},
        {"k": np.int64(100), "color": "brand"},
        {"separation": 1.5, "k_prime": 2},
        {"separation": 0.0},
        {"radius": 3.5},
        {"radius": 0.0, "details": True},
        {"caps": {"seller": 2, "brand": 3}},
        {"caps": {"brand": 3, "seller": 2}, "separation": 1.0},
        {"where": {"brand": [1, "2"]}, "where_not": {"seller": ["продавец 1"]}},
        {"where": {"brand": []}},
        {"where": {"brand": ["no such brand"]}},
        {"exclude_ids": np.arange(3, 700) << 48},
        {"exclude_ids": [], "caps": None, "where": {}},
        {"recall": 0.99},
        {"list_size": 3},
        {"exact": True, "color": "seller", "details": True},
    ],
    ids=lambda arguments: "-".join(arguments),
)
def test_answers_equal_the_indexes(client, index, arguments):
    assert_same(client.search(QUERY, **arguments), index.search(QUERY, **arguments))
    local = index.search_batch(QUERIES[:11], **arguments)
    for remote, expected in zip(client.search_batch(QUERIES[:11], **arguments), local, strict=True):
        assert_same(remote, expected)


def test_long_and_empty_batches(client, index):
    for remote, local in zip(
        client.search_batch(QUERIES), index.search_batch(QUERIES), strict=True
    ):
        assert_same(remote, local)
    assert client.search_batch(QUERIES[:0]) == []
    assert client.search_batch([]) == []


def test_a_bad_row_late_in_a_batch_is_named(client):
    queries = QUERIES.copy()
    queries[133, 2] = np.nan
    with pytest.raises(InvalidArgumentError, match="133"):
        client.search_batch(queries)


def test_describe(client, index):
    assert client.describe() == index.describe()


def test_text_ids_and_diversity_vectors(catalog, stack):
    keys = [f"sku\0{row}é" for row in range(len(catalog["vectors"]))]
    index = Index.build(**catalog, ids=keys, diversity_vectors=catalog["vectors"][:, :2])
    client = stack.enter_context(Client(stack.enter_context(running_server(index)).address))
    nearest = index.search(QUERY).keys
    for arguments in (
        {"exclude_ids": nearest[:4]},
        {"separation": 0.5, "details": True},
        {"where": {"brand": []}},
    ):
        assert_same(client.search(QUERY, **arguments), index.search(QUERY, **arguments))


def test_any_form_of_array(client, index):
    exact = np.arange(1, DIMENSION + 1)
    forms = [exact.astype(kind) for kind in ("f8", "f2", ">f4", "u1")]
    for query in (*forms, exact.tolist(), np.repeat(exact, 2)[::2], pd.Series(exact)):
        assert_same(client.search(query), index.search(exact.astype(np.float32)))
    for queries in (np.asfortranarray(QUERIES[:3]), pd.Series(list(QUERIES[:3]))):
        assert_same(client.search_batch(queries)[2], index.search(QUERIES[2]))


@pytest.mark.parametrize(
    "values",
    [
        ["007", 7, 7.0, 0, None, float("nan"), "", True, 1.5, b"x", pd.NA, np.int8(3)],
        [uuid.UUID(int=1), datetime.date(2020, 1, 2)],
        pd.Series([1, None, 2**60], dtype="Int64"),
        pd.Series([1, None]),
        pl.Series(["a", None]),
        pa.array([2**60 + 1, None]),
    ],
)
def test_the_client_spells_colours_as_the_index_does(values):
    column = color_column("field", values, len(values))
    assert _arguments.alternatives("field", values) == [
        column.labels[code] for code in column.codes
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"k": 0}, ["k", "0", "1"]),
        ({"k": 2**31}, ["k", "2147483648", "2147483647"]),
        ({"k": 2**31 - 1}, ["k", "2147483647", "10000"]),
        ({"k": 2.5}, ["k", "2.5"]),
        ({"k": True}, ["k", "True"]),
        ({"k_prime": -(2**40)}, ["k_prime", "-1099511627776", "1"]),
        ({"list_size": 2**31 - 1}, ["list_size", "2147483647", "100000"]),
        ({"color": 3}, ["color", "3"]),
        ({"color": "\ud800"}, ["color", "ud800"]),
        ({"color": "colour"}, ["colour", "seller", "brand"]),
        ({"color": "é" * 100_000}, ["seller", "brand"]),
        ({"color": "seller", "radius": 1.0}, ["color", "radius"]),
        ({"separation": "far"}, ["separation", "far"]),
        ({"separation": 10**400}, ["separation", "1000"]),
        ({"separation": float("nan")}, ["separation", "nan"]),
        ({"recall": 1.5}, ["recall", "1.5"]),
        ({"exact": "no"}, ["exact", "no"]),
        ({"caps": {"seller": 2**31}}, ["caps", "seller", "2147483648"]),
        ({"caps": ["seller"]}, ["caps", "seller"]),
        ({"where": {"shop": ["a"]}}, ["shop", "seller", "brand"]),
        ({"where": {"brand": [[1]]}}, ["where", "brand", "[1]"]),
        ({"exclude_ids": [2**63]}, ["exclude_ids", str(2**63), str(2**63 - 1)]),
        ({"exclude_ids": [1, "a"]}, ["exclude_ids", "'a'"]),
        ({"exclude_ids": 7}, ["exclude_ids", "7"]),
        ({"query": [1.0, 2.0]}, ["query", "2", str(DIMENSION)]),
        ({"query": QUERIES[:2]}, ["query", "(2, 8)"]),
        ({"query": "tea"}, ["query", "tea"]),
        ({"query": None}, ["query", "None"]),
        ({"query": [1, [2]]}, ["query"]),
        ({"query": [np.nan] * DIMENSION}, ["query"]),
        ({"query": [1e300] * DIMENSION}, ["query", "1e+300", "1e+15"]),
        ({"query": [1e-300] * DIMENSION}, ["query", "1e-300", "1e-15"]),
        ({"timeout": 0}, ["timeout", "0"]),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_a_mistake_is_named(client, arguments, words):
    with pytest.raises(InvalidArgumentError) as caught:
        client.search(**{"query": QUERY} | arguments)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_misspelt_argument_is_not_ignored(client):
    with pytest.raises(TypeError, match="colour"):
        client.search(QUERY, colour="seller")


@pytest.mark.parametrize(
    ("method", "message", "words"),
    [
        ("Search", b"\xff\xff", "not a valid SearchRequest"),
        ("Search", SearchRequest(query=QUERY), "k must be from 1"),
        ("Search", SearchRequest(k=1), "query"),
        ("Search", SearchRequest(query=QUERY, k=1, k_prime=0), "k_prime"),
        ("Search", SearchRequest(query=QUERY, k=1, color=""), "seller"),
        ("Search", SearchRequest(k=1, caps=[{"field": "a"}, {"field": "a"}]), "'a' twice"),
        ("Search", SearchRequest(k=1, exclude_ids=[1], exclude_keys=["a"]), "not both"),
        ("BatchSearch", BatchSearchRequest(queries=Vectors(values=[1])), "dimension"),
        ("BatchSearch", BatchSearchRequest(queries=Vectors(values=[1], dimension=2)), "divide"),
        ("BatchSearch", BatchSearchRequest(queries=Vectors(dimension=-1)), "-1"),
        ("BatchSearch", BatchSearchRequest(search=SearchRequest(query=QUERY)), "search.query"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_message_is_an_invalid_argument(server, method, message, words):
    with pytest.raises(grpc.RpcError) as caught:
        call(server, method, message)
    assert caught.value.code() is grpc.StatusCode.INVALID_ARGUMENT
    assert words in caught.value.details()


def test_every_legal_encoding_of_the_query_is_read(server, index):
    def encoded(**values):
        return SearchRequest(**values).SerializeToString()

    unpacked = b"".join(b"\x0d" + struct.pack("<f", value) for value in QUERY)
    for request in (
        encoded(k=5) + encoded(query=QUERY),
        encoded(query=QUERY[:3], k=5) + encoded(query=QUERY[3:]),
        unpacked + encoded(k=5),
    ):
        response = SearchResponse.FromString(call(server, "Search", request))
        assert list(response.ids) == index.search(QUERY, 5).ids.tolist()


def test_the_async_client(server, index):
    client = AsyncClient(server.address)  # Before any loop runs.

    async def use():
        async with client:
            answers = await asyncio.gather(*(client.search(q, color="brand") for q in QUERIES))
            for query, hits in zip(QUERIES, answers, strict=True):
                assert_same(hits, index.search(query, color="brand"))
            assert_same((await client.search_batch(QUERIES[:2]))[1], index.search(QUERIES[1]))
            assert await client.describe() == index.describe()
            assert await client.is_serving()
            with pytest.raises(InvalidArgumentError, match="shop"):
                await client.search(QUERY, color="shop")

    asyncio.run(use())


def test_both_clients_take_the_same_arguments():
    for name, method in inspect.getmembers(Client, inspect.isfunction):
        if name == "__init__" or not name.startswith("_"):
            theirs = inspect.signature(getattr(AsyncClient, name))
            assert theirs.parameters == inspect.signature(method).parameters


def test_metrics_and_live_recall_cover_each_rule(index, stack, connect):
    server = stack.enter_context(
        running_server(index, metrics_listen="127.0.0.1:0", recall_sample=1, recall_cpu=1)
    )
    client = connect(server)
    cases = {
        ("plain", "false"): {"recall": 0.99},
        ("plain", "true"): {"where": {"brand": [1]}},
        ("color", "false"): {"k_prime": 1},
        ("caps", "false"): {"caps": {"seller": 2, "brand": 2}},
        ("separation", "false"): {"separation": 1.0},
    }
    answers = [client.search(QUERY, radius=0.0)]
    for (rule, filtered), arguments in cases.items():
        answers += client.search_batch(QUERIES[:9], **arguments)
        answers.append(client.search(QUERY, **arguments))
        labels = {"rule": rule, "filtered": filtered}
        eventually(lambda on=labels: metric(server, "variegate_search_recall_count", **on) == 10)
        assert metric(server, "variegate_search_recall_sum", **labels) >= 8

    assert metric(server, "variegate_search_duration_seconds_count") == 6
    assert metric(server, "variegate_requests_total", method="BatchSearch", code="OK") == 5
    assert metric(server, "variegate_search_distances_sum") == sum(
        hits.distance_count for hits in answers
    )
    exhausted = sum(hits.outcome is Outcome.EXHAUSTED for hits in answers)
    assert metric(server, "variegate_search_outcomes_total", outcome="EXHAUSTED") == exhausted > 0
    assert metric(server, "variegate_index_items") == len(index)
