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
from variegate.server.backends.local import IndexReader
from variegate.server.backends.protocol import Backend, Relay, replica_of
from variegate.server.calls.access import Tokens, server_credentials
from variegate.server.calls.arrivals import Arrivals
from variegate.server.calls.endpoint import Endpoint, Shared
from variegate.server.calls.gate import INDEX_SERVICE, SEARCH_SERVICE, Gate
from variegate.server.calls.limits import Limits
from variegate.server.calls.multi_search import MultiSearchEndpoint
from variegate.server.calls.pools import Pools
from variegate.server.calls.searches import LocalEndpoint, RelayEndpoint, SearchEndpoint
from variegate.server.calls.services import IndexService, SearchService
from variegate.server.calls.transport import Transport
from variegate.server.host import health, ports
from variegate.server.host.reflection import add_reflection
from variegate.server.settings import Settings
from variegate.server.telemetry.metrics import PROCESSES, RELOADS, STARTS, Metrics
from variegate.server.telemetry.recall import RecallMonitor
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

    def __init__(self, settings: Settings, backend: Backend, metrics: Metrics) -> None:
        self._settings = settings
        self._backend, self._replica = backend, replica_of(backend)
        self._metrics = metrics
        self._tokens = Tokens(settings)
        credentials = server_credentials(settings)
        self._monitor = RecallMonitor(backend, metrics, settings)
        self._pools = Pools(settings, core_count() if isinstance(backend, IndexReader) else None)
        self._arrivals = Arrivals()
        self._searches, others = self._make_endpoints()
        capacity = self._pools.reads.capacity
        self._grpc = grpc.server(
            ThreadPoolExecutor(_SIDE_THREADS, "variegate-reflection"),
            options=_options(settings, capacity),
        )
        self._vitals = Vitals(backend, metrics)
        services = [SEARCH_SERVICE, *([INDEX_SERVICE] if settings.allow_writes else [])]
        self._health = health.Health(self._grpc, services)
        self._health.set_ready(self._replica.unfit is None)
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
        acceptors = {endpoint.method: endpoint.accept for endpoint in (self._searches, *others)}
        self._transport = Transport(self._grpc, acceptors, self._searches.on_swept)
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
            "reload refused": self._backend.refresh,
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

    def _make_endpoints(self) -> tuple[SearchEndpoint, list[Endpoint]]:
        settings, metrics, pools = self._settings, self._metrics, self._pools
        reads = SearchService(self._backend, Limits(settings), metrics, self._monitor)
        writes = IndexService(self._backend, metrics)
        gate = Gate(self._tokens, settings.allow_writes, self._replica)
        learn = self._backend.learn_fields if isinstance(self._backend, Relay) else None
        shared = Shared(gate, self._arrivals, metrics, SlowLog(settings.slow_call), learn)
        read, write = (partial(Endpoint, shared, name) for name in (SEARCH_SERVICE, INDEX_SERVICE))
        searches: SearchEndpoint
        if isinstance(self._backend, IndexReader):
            searches = LocalEndpoint(shared, reads, pools, self._backend)
        else:
            assert isinstance(self._backend, Relay), "a backend has an index, or other servers"
            searches = RelayEndpoint(shared, reads, pools, self._backend)
        return searches, [
            MultiSearchEndpoint(shared, searches, pools.reads),
            read("BatchSearch", reads.batch_search, pools.batches),
            read("Describe", reads.describe, pools.reads, pools.costly),
            read("Get", reads.get, pools.reads, pools.costly),
            read("Count", reads.count, pools.costly),
            read("Scan", reads.scan, pools.scans),
            write("Upsert", writes.upsert, pools.writes),
            write("Update", writes.update, pools.writes),
            write("Delete", writes.delete, pools.writes),
            write("UpdateWhere", writes.update_where, pools.writes),
            write("DeleteWhere", writes.delete_where, pools.writes),
            write("AddField", writes.add_field, pools.writes),
            write("DropField", writes.drop_field, pools.writes),
            write("Stamp", writes.stamp, pools.writes),
            write("Compact", writes.compact, pools.upkeep),
            write("Reload", writes.reload, pools.upkeep),
        ]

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
            self._health.set_ready(self._replica.unfit is None)
            self._arrivals.break_off_stalled()
            if glance % _GLANCES_A_TICK == 0:
                self._searches.forget()
                self._read_vitals()

    def _read_vitals(self) -> None:
        try:
            self._vitals.read(self._pools.in_flight())
        except VariegateError as error:
            _logger.debug("the index's size is unknown", extra={"cause": str(error)})
        except Exception:
            _logger.exception("reading the metrics failed")

    def _end_threads(self) -> None:
        self._monitor.close()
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
