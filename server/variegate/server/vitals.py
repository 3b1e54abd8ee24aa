"""Readings that no request brings, taken once a second."""

import mmap
import threading
import time
from pathlib import Path
from typing import Any

import grpc
from grpc_channelz.v1.channelz import ChannelzServicer
from grpc_channelz.v1.channelz_pb2 import GetServerRequest, GetServersRequest

from variegate.server import metrics
from variegate.server.backend import Backend
from variegate.server.gate import Gate

CREATION_LOCK = threading.Lock()
"""Held from making a gRPC server until `newest_server_id` has named it."""


def newest_server_id() -> int:
    """Channelz's number for the gRPC server that this process made last."""
    newest = 0
    while servers := ChannelzServicer.GetServers(
        GetServersRequest(start_server_id=newest + 1), None
    ).server:
        newest = servers[-1].ref.server_id
    return newest


class Vitals:
    def __init__(
        self, backend: Backend, recorder: metrics.Metrics, gate: Gate, server_id: int
    ) -> None:
        self._backend = backend
        self._metrics = recorder
        self._gate = gate
        self._server_id = server_id
        self._unread_count = 0
        self._cpu_seconds = 0.0

    def read(self, in_flight: int) -> None:
        self._metrics.set(metrics.IN_FLIGHT, in_flight)
        self._metrics.set(metrics.MEMORY, _private_memory())
        before, self._cpu_seconds = self._cpu_seconds, time.process_time()
        self._metrics.add(metrics.CPU.cell(), self._cpu_seconds - before)
        self._count_unread()
        size = self._backend.size()
        self._metrics.set(metrics.ITEMS, size.item_count)
        self._metrics.set(metrics.SIZE, size.size_bytes)
        self._metrics.set(metrics.PENDING, size.pending_count)

    def _count_unread(self) -> None:
        """Count the calls that gRPC refused because Python could not even accept them in time.

        They are the calls that have ended, less those that the gate saw. Open calls make that
        too low for a moment, never too high.
        """
        request = GetServerRequest(server_id=self._server_id)
        calls: Any = ChannelzServicer.GetServer(request, None).server.data
        unread = calls.calls_succeeded + calls.calls_failed - self._gate.seen_count
        if unread > self._unread_count:
            cell = metrics.request_cell(metrics.UNREAD, grpc.StatusCode.RESOURCE_EXHAUSTED)
            self._metrics.add(cell, unread - self._unread_count)
            self._unread_count = unread


def _private_memory() -> int:
    """0 where there is no /proc."""
    try:
        _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except OSError:
        return 0
    return (resident - shared) * mmap.PAGESIZE
