"""How long a client waits: for a call, and for a server that has frozen."""

import asyncio
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from variegate.client import AsyncClient, Client
from variegate.wire.connection import channel_options

# It tells which server it is and how long it was given, in the counts of its answers.
STAND_IN = """
import os, sys, grpc
from concurrent.futures import ThreadPoolExecutor
from variegate.v1 import index_pb2, index_pb2_grpc, search_pb2, search_pb2_grpc

class Reads(search_pb2_grpc.SearchServiceServicer):
    def Describe(self, request, context):
        seconds = round(context.time_remaining())
        return search_pb2.DescribeResponse(item_count=os.getpid(), size_bytes=seconds)

class Writes(index_pb2_grpc.IndexServiceServicer):
    def Delete(self, request, context):
        return index_pb2.DeleteResponse(deleted_count=round(context.time_remaining()))

server = grpc.server(ThreadPoolExecutor(2))
search_pb2_grpc.add_SearchServiceServicer_to_server(Reads(), server)
index_pb2_grpc.add_IndexServiceServicer_to_server(Writes(), server)
port = server.add_insecure_port("127.0.0.1:0")
server.start()
print(port, flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def servers():
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        servers = []
        for _ in range(2):
            server = stack.enter_context(
                subprocess.Popen([sys.executable, "-c", STAND_IN], **pipes)
            )
            stack.callback(server.kill)
            server.address = f"127.0.0.1:{int(server.stdout.readline())}"
            servers.append(server)
        yield servers


def test_a_write_outwaits_the_servers_refusal_unless_told_otherwise(servers):
    async def delete(**options):
        async with AsyncClient(address, **options) as client:
            return await client.delete([1])

    address = servers[0].address
    with Client(address) as client, Client(address, timeout=15) as told:
        assert client.describe().size_bytes <= 11
        assert client.delete([1]) > 40 and asyncio.run(delete()) > 40
        assert max(client.delete([1], timeout=15), told.delete([1])) <= 16
        assert asyncio.run(delete(timeout=15)) <= 16


def test_a_frozen_server_is_dropped_until_it_thaws(servers):
    def wait_for_both():
        give_up_at, seen = time.monotonic() + 60, set()
        while len(seen) < 2:
            assert time.monotonic() < give_up_at
            seen.add(client.describe().item_count)

    frozen, other = servers
    with Client(f"ipv4:{frozen.address},{other.address}", timeout=40) as client:
        wait_for_both()
        frozen.send_signal(signal.SIGSTOP)
        try:
            # Even the call that was sent to it is answered, by the other.
            assert [client.describe().item_count for _ in range(20)][2:] == [other.pid] * 18
        finally:
            frozen.send_signal(signal.SIGCONT)
        wait_for_both()


def test_pings_are_as_far_apart_as_released_servers_demand():
    assert dict(channel_options("localhost:1"))["grpc.keepalive_time_ms"] > 5000
