"""One index as a process serves it: an endpoint for each RPC, and its own metrics."""

from functools import partial
from typing import NamedTuple

from variegate.server.backends.local import IndexReader
from variegate.server.backends.protocol import Backend, Relay, replica_of
from variegate.server.backends.statuses import StatusError
from variegate.server.calls.access import Tokens
from variegate.server.calls.arrivals import Arrivals
from variegate.server.calls.endpoint import Endpoint, Shared
from variegate.server.calls.gate import INDEX_SERVICE, SEARCH_SERVICE, Gate
from variegate.server.calls.limits import Limits
from variegate.server.calls.multi_search import MultiSearchEndpoint
from variegate.server.calls.pools import Pools
from variegate.server.calls.searches import LocalEndpoint, RelayEndpoint, SearchEndpoint
from variegate.server.calls.services import IndexService, SearchService
from variegate.server.calls.transport import Call
from variegate.server.settings import Settings
from variegate.server.telemetry.metrics import Metrics
from variegate.server.telemetry.recall import RecallMonitor
from variegate.server.telemetry.slow_calls import SlowLog
from variegate.server.telemetry.vitals import read_index


class Host(NamedTuple):
    """What a process's indexes share."""

    settings: Settings
    tokens: Tokens
    arrivals: Arrivals
    slow_log: SlowLog
    pools: Pools


class ServedIndex:
    def __init__(self, host: Host, backend: Backend, metrics: Metrics, name: str = "") -> None:
        self.backend, self.pools = backend, host.pools.lanes() if name else host.pools
        self._metrics, self._replica = metrics, replica_of(backend)
        self._monitor = RecallMonitor(backend, metrics, host.settings)
        self._gate = gate = Gate(
            host.tokens, host.settings.allow_writes, backend, is_named=bool(name)
        )
        learn = backend.learn_fields if isinstance(backend, Relay) else None
        shared = Shared(gate, host.arrivals, metrics, host.slow_log, learn)
        self._searches, others = self._make_endpoints(host.settings, shared)
        self.acceptors = {one.method: one.accept for one in (self._searches, *others)}
        self.on_swept = self._searches.on_swept

    @property
    def is_fit(self) -> bool:
        return self._replica.unfit is None

    def refresh(self) -> None:
        self.backend.refresh()

    def reload(self, call: Call) -> bytes:
        """For a call that has already been read."""
        if refusal := self._gate.refusal(INDEX_SERVICE, "Reload", call.metadata):
            raise StatusError(*refusal)
        return IndexService(self.backend, self._metrics).reload(call)

    def tick(self) -> None:
        self._searches.forget()
        read_index(self.backend, self._metrics, self.pools.in_flight())

    def close(self) -> None:
        """The backend stays its owner's."""
        self._monitor.close()

    def _make_endpoints(
        self, settings: Settings, shared: Shared
    ) -> tuple[SearchEndpoint, list[Endpoint]]:
        metrics, pools = self._metrics, self.pools
        reads = SearchService(self.backend, Limits(settings), metrics, self._monitor)
        writes = IndexService(self.backend, metrics)
        read, write = (partial(Endpoint, shared, name) for name in (SEARCH_SERVICE, INDEX_SERVICE))
        searches: SearchEndpoint
        if isinstance(self.backend, IndexReader):
            searches = LocalEndpoint(shared, reads, pools, self.backend)
        else:
            assert isinstance(self.backend, Relay), "a backend has an index, or other servers"
            searches = RelayEndpoint(shared, reads, pools, self.backend)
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
