"""gRPC's health service: ready while the backend may be searched, and live until a drain."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2_grpc
from grpc_health.v1.health_pb2 import HealthCheckResponse

from variegate.server.calls.gate import SEARCH_SERVICE

SERVICE_NAME: str = health.SERVICE_NAME
_LIVE = "live"
_THREADS = 8


class Health:
    def __init__(self, server: grpc.Server, services: list[str]) -> None:
        self._servicer = health.HealthServicer()
        self._is_ready = True
        for service in (*services, _LIVE):
            self._servicer.set(service, HealthCheckResponse.SERVING)
        # Reflection streams hold the server's own threads for as long as their callers like.
        check: Any = partial(self._servicer.Check)
        check.experimental_thread_pool = ThreadPoolExecutor(_THREADS, "variegate-health")
        self._servicer.Check = check
        health_pb2_grpc.add_HealthServicer_to_server(self._servicer, server)

    def set_ready(self, is_ready: bool) -> None:
        if is_ready != self._is_ready:  # Each `set` sends a message to every watcher.
            self._is_ready = is_ready
            status = HealthCheckResponse.SERVING if is_ready else HealthCheckResponse.NOT_SERVING
            for service in ("", SEARCH_SERVICE):
                self._servicer.set(service, status)

    def turn_off(self) -> None:
        """For good."""
        self._servicer.enter_graceful_shutdown()
