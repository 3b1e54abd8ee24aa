"""A write whose caller has given up never lands after that caller's next write."""

import threading

import grpc
import pytest

from server.harness import QUERY, WRITES, eventually, metric
from variegate.core import Index
from variegate.wire.requests import upsert_request


@pytest.mark.parametrize("ending", ["DEADLINE_EXCEEDED", "CANCELLED"])
def test_a_deleted_item_stays_deleted(serve_folder, connect, stack, monkeypatch, ending):
    server = serve_folder(Index.build([QUERY, -QUERY]))
    begun, deleted, prepare = threading.Event(), threading.Event(), Index.prepare_write

    def prepare_slowly(index, change):
        if change.vectors is not None:
            begun.set()
            deleted.wait(30)
        return prepare(index, change)

    monkeypatch.setattr(Index, "prepare_write", prepare_slowly)
    channel = stack.enter_context(grpc.insecure_channel(server.address))
    upsert = channel.unary_unary(f"{WRITES}/Upsert")
    request = upsert_request([1, 2], [QUERY, QUERY], None).SerializeToString()
    if ending == "CANCELLED":
        call = upsert.future(request)
        assert begun.wait(30)
        call.cancel()
        channel.unary_unary(f"{WRITES}/Delete")(b"")
    while not begun.is_set():
        assert upsert.future(request, timeout=0.2).code().name == ending

    client = connect(server)
    assert client.delete([1]) == 1
    deleted.set()
    eventually(lambda: metric(server, "variegate_requests_total", method="Upsert", code=ending))
    eventually(lambda: metric(server, "variegate_requests_in_flight") == 0)
    assert client.search(QUERY).ids.tolist() == [0]
    assert len(Index.load(server.folder)) == 1
