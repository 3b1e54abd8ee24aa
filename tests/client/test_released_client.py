"""A program that knows only the messages of release cb5e860 still works.

released-api.binpb is that release's proto/, by `buf build --exclude-source-info
--as-file-descriptor-set`.
"""

from contextlib import closing
from pathlib import Path

import grpc
import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

from variegate.server.backends.local import FolderBackend
from variegate.server.host.embedded import running_backend

from .ads import QUERY


def released_calls(channel):
    """Each method by name, taking its request's fields."""
    pool = descriptor_pool.DescriptorPool()
    serialized = Path(__file__).with_name("released-api.binpb").read_bytes()
    for file in descriptor_pb2.FileDescriptorSet.FromString(serialized).file:
        pool.Add(file)

    def caller(method):
        request, response = map(
            message_factory.GetMessageClass, (method.input_type, method.output_type)
        )
        path = f"/{method.containing_service.full_name}/{method.name}"
        call = channel.unary_unary(path, request.SerializeToString, response.FromString)
        return lambda **fields: call(request(**fields), timeout=120)

    services = map(
        pool.FindServiceByName, ("variegate.v1.SearchService", "variegate.v1.IndexService")
    )
    return {method.name: caller(method) for service in services for method in service.methods}


def test_every_released_call_works_on_an_index_with_the_new_fields(index, tmp_path):
    index.save(tmp_path / "index")
    backend = FolderBackend(tmp_path / "index", writable=True)
    with (
        closing(backend),
        running_backend(backend, allow_writes=True) as server,
        grpc.insecure_channel(server.address) as channel,
    ):
        calls = released_calls(channel)
        described = calls["Describe"]()
        assert (described.item_count, [field.name for field in described.fields]) == (
            300,
            ["seller"],
        )

        hits = index.search(QUERY, 5, color="seller", where_not={"seller": 3}, exact=True)
        settings = {"k": 5, "color": "seller", "exact": True}
        settings["where_not"] = [{"field": "seller", "values": ["3"]}]
        vectors = {"values": QUERY, "dimension": len(QUERY)}
        for response in (
            calls["Search"](query=QUERY, **settings),
            *calls["BatchSearch"](queries=vectors, search=settings).responses,
        ):
            assert (response.ids, response.colors) == (hits.ids.tolist(), hits.colors)
            assert np.array_equal(response.distances, hits.distances)

        colors = [{"field": "seller", "values": ["new"]}]
        assert calls["Upsert"](ids=[7], vectors=vectors, colors=colors).upserted_count == 1
        assert calls["Delete"](ids=[int(hits.ids[0]), 8]).deleted_count == 1
        calls["Compact"]()
        calls["Reload"]()
        after = calls["Search"](query=QUERY, **settings)
        assert (after.ids[0], after.colors[0]) == (7, "new")
        assert hits.ids[0] not in after.ids
