"""The baseline: grpcio's completion queue on one thread, with a canned answer and nothing else."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import grpc
from grpc._cython import cygrpc

from benchmarks.harness.servers import Process
from benchmarks.serving.generator import SEARCH

_DEPTH = 304


def _serve(answer: bytes, ports: Connection) -> None:
    """Two batches a call: read the message; then send everything, and receive the close."""
    server: Any = grpc.server(ThreadPoolExecutor(1), options=[("grpc.enable_channelz", 0)])
    queue = cygrpc.CompletionQueue()
    server._cy_server.register_completion_queue(queue)
    server._cy_server.register_method(SEARCH)
    port = server.add_insecure_port("127.0.0.1:0")
    ask = server._cy_server.request_registered_call

    def on_call(event: Any) -> None:
        ask(queue, queue, SEARCH, on_call)
        read = (cygrpc.ReceiveMessageOperation(0),)
        event.call.start_server_batch(read, partial(on_message, event.call))

    def on_message(call: Any, event: Any) -> None:
        operations = (
            cygrpc.SendInitialMetadataOperation(None, 0),
            cygrpc.SendMessageOperation(answer, 0),
            cygrpc.SendStatusFromServerOperation(None, 0, b"", 0),
            cygrpc.ReceiveCloseOnServerOperation(0),
        )
        call.start_server_batch(operations, id)

    server.start()
    for _ in range(_DEPTH):
        ask(queue, queue, SEARCH, on_call)
    ports.send(port)
    while True:
        event = queue.poll()
        event.tag(event)


@contextmanager
def bare_server(answer: bytes) -> Iterator[Process]:
    spawn = multiprocessing.get_context("spawn")
    ports, sender = spawn.Pipe(duplex=False)
    process = spawn.Process(target=_serve, args=(answer, sender), daemon=True)
    with sender:
        process.start()
    try:
        yield Process(f"127.0.0.1:{ports.recv()}", process.pid or 0)
    finally:
        process.kill()
