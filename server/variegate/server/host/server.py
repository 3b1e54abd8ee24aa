"""One process's gRPC server, over any backend."""

import itertools
import logging
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import grpc

from variegate.common.errors import VariegateError
from variegate.core.compiled.workers import core_count
from variegate.server.backends.directory import Directory, is_local
from variegate.server.backends.protocol import Backend
from variegate.server.calls.access import Tokens, server_credentials
from variegate.server.calls.arrivals import Arrivals
from variegate.server.calls.gate import INDEX_SERVICE, METHODS, SEARCH_SERVICE
from variegate.server.calls.pools import Pools
from variegate.server.calls.transport import Call, Transport
from variegate.server.host import health, ports
from variegate.server.host.named_indexes import NamedIndexes
from variegate.server.host.reflection import add_reflection
from variegate.server.host.served_index import Host, ServedIndex
from variegate.server.settings import Settings
from variegate.server.telemetry.metrics import (
    PROCESSES,
    RELOADS,
    STARTS,
    ProcessMetrics,
    request_cell,
)
from variegate.server.telemetry.slow_calls import SlowLog
from variegate.server.telemetry.vitals import Vitals

_logger = logging.getLogger(__name__)

_SIDE_THREADS = 8
_TICK_SECONDS, _GLANCES_A_TICK = 1.0, 4
_MIN_LAST_RESORT = 8192
_MIN_DEPTH, _MAX_DEPTH = 64, 4096
_FLUSH_SECONDS = 1.0


class Server:
    """It listens once made, so make it when the backend is ready: then healthy means ready."""

    def __init__(
        self, settings: Settings, backend: Backend | Directory, metrics: ProcessMetrics
    ) -> None:
        self._settings = settings
        self._metrics = metrics
        self._tokens = Tokens(settings)
        credentials = server_credentials(settings)
        self._pools = Pools(settings, core_count() if is_local(backend) else None)
        self._arrivals = Arrivals()
        slow_log = SlowLog(settings.slow_call)
        host = Host(settings, self._tokens, self._arrivals, slow_log, self._pools)
        self._served = (
            NamedIndexes(host, backend, metrics)
            if isinstance(backend, Directory)
            else ServedIndex(host, backend, metrics)
        )
        capacity = self._pools.reads.capacity
        self._grpc = grpc.server(
            ThreadPoolExecutor(_SIDE_THREADS, "variegate-reflection"),
            options=_options(settings, capacity),
        )
        self._vitals = Vitals(metrics)
        services = [SEARCH_SERVICE, *([INDEX_SERVICE] if settings.allow_writes else [])]
        self._health = health.Health(self._grpc, services)
        self._health.set_ready(self._served.is_fit)
        add_reflection(self._grpc, [*services, health.SERVICE_NAME])
        self._stopping = threading.Event()
        self._ticker = threading.Thread(
            target=self._keep_ticking, name="variegate-tick", daemon=True
        )
        try:
            self.address = self._bind(credentials)
        except VariegateError:
            self._end_threads()
            raise
        acceptors = {method: partial(self._refuse_unnamed, method) for method in METHODS}
        self._transport = Transport(
            self._grpc, {**acceptors, **self._served.acceptors}, self._served.on_swept
        )
        self._read_vitals()
        self._grpc.start()
        self._transport.start(min(max(capacity, _MIN_DEPTH), _MAX_DEPTH))
        self._ticker.start()
        metrics.add(STARTS.cell())
        metrics.set(PROCESSES, 1)

    def refresh(self) -> None:
        """Read the token files and the index again. What is refused stays as it was."""
        is_whole = True
        steps = {
            "token files refused": self._tokens.reload,
            "reload refused": self._served.refresh,
        }
        for refusal, reload in steps.items():
            try:
                reload()
                continue
            except (VariegateError, OSError) as error:
                _logger.error(refusal, extra={"cause": str(error)})
            except Exception:
                _logger.exception("reload failed")
            is_whole = False
        self._metrics.add(RELOADS.cell("ok" if is_whole else "refused"))
        if is_whole:
            _logger.info("reloaded")

    def drain(self) -> None:
        """Turn health off, finish the calls that were accepted, and stop."""
        self._health.turn_off()
        self._metrics.set(PROCESSES, 0)
        time.sleep(self._settings.drain_delay)
        self._stopping.set()
        self._ticker.join(_FLUSH_SECONDS)
        self._transport.stop_asking()
        # At the timeout gRPC cancels the calls that are open, which stops their work.
        stopped = self._grpc.stop(self._settings.drain_timeout)
        self._transport.join(self._settings.drain_timeout + _FLUSH_SECONDS)
        # What is open after this is a health watch or a reflection stream, which never ends.
        if not stopped.wait(_FLUSH_SECONDS):
            self._grpc.stop(0).wait(_FLUSH_SECONDS)
        self._end_threads()

    def _refuse_unnamed(self, method: str, call: Call) -> None:
        """For the RPCs that only a server of named indexes has."""
        code = grpc.StatusCode.UNIMPLEMENTED
        self._metrics.add(request_cell(METHODS[method][1], code))
        call.fail(code, "this server has one index, with no name: see `serve --indexes`")

    def _bind(self, credentials: grpc.ServerCredentials | None) -> str:
        host, port = ports.split_address("--listen", self._settings.listen)
        address = ports.join_address(host, port)
        try:
            if credentials is None:
                port = self._grpc.add_insecure_port(address)
            else:
                port = self._grpc.add_secure_port(address, credentials)
        except RuntimeError as error:
            raise ports.cannot_listen("--listen", address, "gRPC could not bind it") from error
        return ports.join_address(host, port)

    def _keep_ticking(self) -> None:
        for glance in itertools.count(1):
            if self._stopping.wait(_TICK_SECONDS / _GLANCES_A_TICK):
                return
            self._health.set_ready(self._served.is_fit)
            self._arrivals.break_off_stalled()
            if glance % _GLANCES_A_TICK == 0:
                self._read_vitals()

    def _read_vitals(self) -> None:
        try:
            self._vitals.read()
            self._served.tick()
        except VariegateError as error:
            _logger.debug("the index's size is unknown", extra={"cause": str(error)})
        except Exception:
            _logger.exception("reading the metrics failed")

    def _end_threads(self) -> None:
        self._served.close()
        self._pools.close()


def _options(settings: Settings, capacity: int) -> list[tuple[str, int]]:
    last_resort = max(_MIN_LAST_RESORT, 4 * capacity)
    age = math.ceil(settings.max_connection_age * 1000)
    return [
        *([("grpc.max_connection_age_ms", age)] if age else []),
        ("grpc.so_reuseport", int(settings.processes > 1)),
        ("grpc.max_receive_message_length", settings.max_message_mib * 2**20),
        # If calls come faster than Python can even refuse them, gRPC cancels the excess.
        ("grpc.server.max_pending_requests", last_resort),
        ("grpc.server.max_pending_requests_hard_limit", last_resort),
        ("grpc.enable_channelz", 0),
        ("grpc.keepalive_time_ms", 60_000),
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.min_ping_interval_without_data_ms", 5_000),
    ]
