"""Send each call to the index that it names, and open and close indexes as they come and go."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import grpc

from variegate.common.errors import InvalidArgumentError, VariegateError, quoted
from variegate.common.names import INDEX_HEADER
from variegate.server.backends.cancellation import check_deadline
from variegate.server.backends.directory import MAX_INDEXES, Directory, Listing, no_such_index
from variegate.server.backends.statuses import StatusError, status_of
from variegate.server.calls.endpoint import Endpoint, Shared
from variegate.server.calls.gate import INDEX_SERVICE, METHODS, SEARCH_SERVICE, Gate
from variegate.server.calls.transport import Call
from variegate.server.codec.requests import parse
from variegate.server.host.served_index import Host, ServedIndex
from variegate.server.telemetry.metrics import UNFIT, Metrics, ProcessMetrics, request_cell
from variegate.v1 import index_pb2, search_pb2

_logger = logging.getLogger(__name__)

_START_SECONDS = 30.0
"""A server that has one index open waits this long for the others."""
_HOLD_SECONDS = 5.0
"""For how long a call waits for its index to open."""
_LONGEST_PAUSE = 300.0
"""Between tries to open an index. The pauses double up to this."""
_GRACE_SECONDS, _POLL_SECONDS = 1.0, 0.02
_RELOAD = f"/{INDEX_SERVICE}/Reload"


@dataclass(slots=True, eq=False)
class _Entry:
    name: str
    token: str
    metrics: Metrics
    served: ServedIndex | None = None
    fault: str | None = None
    """Why it failed to open."""
    held: list[tuple[str, Call]] = field(default_factory=list)
    woken: threading.Event = field(default_factory=threading.Event)
    is_gone: bool = False

    @property
    def is_opening(self) -> bool:
        return self.served is None and self.fault is None


class NamedIndexes:
    """Each index has a thread that opens and closes it, so that none waits for another."""

    def __init__(self, host: Host, directory: Directory, metrics: ProcessMetrics) -> None:
        self._host, self._directory, self._metrics = host, directory, metrics
        self._gate = Gate(host.tokens, host.settings.allow_writes, is_named=True)
        self._lock = threading.RLock()
        self._listing = Listing({}, {})
        self._entries: dict[str, _Entry] = {}
        self._routes: dict[str, _Entry] = {}
        """By name and by alias, and under "" the only one. It is replaced whole."""
        self._open: tuple[ServedIndex, ...] = ()
        self._keepers: list[threading.Thread] = []
        self._is_closed, self._complaint = False, ""
        shared, pools = Shared(self._gate, host.arrivals, metrics, host.slow_log), host.pools
        own = (
            Endpoint(shared, SEARCH_SERVICE, "ListIndexes", self._list, pools.reads),
            Endpoint(shared, INDEX_SERVICE, "CreateIndex", self._create, pools.writes),
            Endpoint(shared, INDEX_SERVICE, "DropIndex", self._drop, pools.writes),
            Endpoint(shared, INDEX_SERVICE, "SetAlias", self._set_alias, pools.writes),
        )
        self._reload_all = Endpoint(shared, INDEX_SERVICE, "Reload", self._reload, pools.upkeep)
        self.acceptors: dict[str, Callable[[Call], None]] = {
            **{method: partial(self._accept, method) for method in METHODS},
            **{endpoint.method: endpoint.accept for endpoint in own},
        }
        self._look()
        self._await_opening(time.monotonic() + _START_SECONDS)
        while not self._open and self._is_opening():
            time.sleep(_POLL_SECONDS)

    @property
    def is_fit(self) -> bool:
        return not self._entries or any(served.is_fit for served in self._open)

    def on_swept(self) -> None:
        for served in self._open:
            served.on_swept()

    def refresh(self) -> None:
        """Try every index, and then raise what was refused."""
        self._directory.refresh()
        self._look()
        refusals = []
        for entry in self._entries.values():
            self._retry(entry)
            try:
                if entry.served is not None:
                    entry.served.refresh()
            except VariegateError as error:
                refusals.append(f"{entry.name}: {error}")
        if refusals:
            raise VariegateError("; ".join(refusals))

    def tick(self) -> None:
        self._look()
        for entry in self._entries.values():
            with self._lock:
                since = time.monotonic() - _HOLD_SECONDS
                while entry.held and entry.held[0][1].accepted < since:
                    self._refuse(*entry.held.pop(0), _unavailable(entry), entry.metrics)
            if entry.served is None:
                entry.metrics.set(UNFIT, 1)
                continue
            try:
                entry.served.tick()
            except VariegateError as error:
                _logger.debug("the index's size is unknown", extra={"cause": str(error)})

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for entry in self._entries.values():
                self._retire(entry)
        give_up_at = time.monotonic() + _GRACE_SECONDS
        for keeper in self._keepers:
            keeper.join(max(give_up_at - time.monotonic(), 0))

    def _accept(self, method: str, call: Call) -> None:
        if self._directory.has_changed():
            self._look()
        entry = self._routes.get(name := _name_in(call))
        if entry is not None and entry.served is not None and method != _RELOAD:
            return entry.served.acceptors[method](call)
        if (refusal := self._gate.refusal(*METHODS[method], call.metadata)) is not None:
            return self._refuse(method, call, StatusError(*refusal), self._metrics)
        if method == _RELOAD and (entry is None or entry.served is None or not name):
            return self._reload_all.accept(call)
        if entry is None:
            self._look()  # An operator may just have added the folder.
        with self._lock:
            if (entry := self._routes.get(name)) is not None:
                self._hand_over(method, call, entry)
            else:
                self._refuse(method, call, self._unknown(name), self._metrics)

    def _hand_over(self, method: str, call: Call, entry: _Entry) -> None:
        if entry.served is not None and not entry.is_gone:
            entry.served.acceptors[method](call)
        elif entry.fault is None and len(entry.held) <= self._host.settings.max_queue:
            entry.held.append((method, call))
        else:
            self._refuse(method, call, _unavailable(entry), entry.metrics)

    def _refuse(self, method: str, call: Call, error: Exception, metrics: Metrics) -> None:
        code, message = status_of(error)
        metrics.add(request_cell(METHODS[method][1], code))
        call.fail(code, message)

    def _unknown(self, name: str) -> InvalidArgumentError:
        if name:
            return no_such_index(name)
        if not self._entries:
            return InvalidArgumentError("this server has no index yet")
        return InvalidArgumentError(
            f"this server has several indexes, so name one as `index`: {quoted([*self._entries])}"
        )

    def _look(self) -> None:
        """Bring the entries into line with the directory. If it cannot be read, they stay."""
        with self._lock:
            try:
                listing = self._directory.listing()
            except (VariegateError, OSError) as error:
                if self._complaint != str(error):
                    _logger.error("cannot list the indexes", extra={"cause": str(error)})
                self._complaint = str(error)
                return
            self._complaint = ""
            if listing != self._listing and not self._is_closed:
                self._adopt(listing)

    def _adopt(self, listing: Listing) -> None:
        entries = {}
        for name, entry in self._entries.items():
            if listing.indexes.get(name) == entry.token:
                entries[name] = entry
            else:
                self._retire(entry)
        added = [name for name in listing.indexes if name not in entries]
        if left_out := added[MAX_INDEXES - len(entries) :]:
            _logger.error("too many indexes", extra={"most": MAX_INDEXES, "left_out": left_out})
            del added[-len(left_out) :]
        metrics = self._metrics.of_indexes([*entries, *added])
        self._keepers = [keeper for keeper in self._keepers if keeper.is_alive()]
        for name in added:
            entries[name] = entry = _Entry(name, listing.indexes[name], metrics[name])
            keeper = threading.Thread(target=self._keep, args=(entry,), daemon=True)
            self._keepers.append(keeper)
            keeper.start()
        routes = {alias: entries[to] for alias, to in listing.aliases.items() if to in entries}
        only = {"": next(iter(entries.values()))} if len(entries) == 1 else {}
        self._listing, self._entries, self._routes = listing, entries, routes | entries | only

    def _retire(self, entry: _Entry) -> None:
        entry.is_gone = True
        self._settle(entry, "it has been removed")
        entry.woken.set()

    def _retry(self, entry: _Entry) -> None:
        with self._lock:
            if entry.fault is not None and not entry.is_gone:
                entry.fault = None
                entry.woken.set()

    def _settle(self, entry: _Entry, fault: str | None) -> None:
        with self._lock:
            entry.fault, held, entry.held = fault, entry.held, []
            for method, call in held:
                self._hand_over(method, call, entry)

    def _keep(self, entry: _Entry) -> None:
        """An index's life in this process."""
        if (served := self._opened(entry)) is None:
            return
        with self._lock:
            self._open += (served,)
            entry.served = served
            self._settle(entry, None)
        _logger.info("opened an index", extra={"index": entry.name})
        while not entry.is_gone:
            entry.woken.wait()
            entry.woken.clear()
        self._await_calls(served)
        with self._lock:
            self._open = tuple(one for one in self._open if one is not served)
        served.close()
        served.backend.close()
        _logger.info("closed an index", extra={"index": entry.name})

    def _opened(self, entry: _Entry) -> ServedIndex | None:
        pause = 1.0
        while not entry.is_gone:
            try:
                backend = self._directory.open(entry.name)
                return ServedIndex(self._host, backend, entry.metrics, entry.name)
            except Exception as error:
                fields = {"index": entry.name, "cause": str(error)}
                is_fault = not isinstance(error, VariegateError)
                _logger.error("cannot open an index", extra=fields, exc_info=is_fault)
                self._settle(entry, status_of(error)[1])
            entry.woken.wait(pause)
            entry.woken.clear()
            pause = min(2 * pause, _LONGEST_PAUSE)
        return None

    def _await_calls(self, served: ServedIndex) -> None:
        """Those that were sent to it before it went, some of which may still be arriving."""
        gone_at = time.monotonic()
        while not self._is_closed:
            arriving = any(call.accepted <= gone_at for call in self._host.arrivals.calls.copy())
            if not (arriving or served.pools.in_flight()):
                return time.sleep(_GRACE_SECONDS)  # A quick search is in no pool.
            time.sleep(_POLL_SECONDS)

    def _is_opening(self) -> bool:
        return any(entry.is_opening for entry in self._entries.values())

    def _await_opening(self, deadline: float) -> None:
        while self._is_opening() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)

    def _list(self, call: Call) -> bytes:
        parse(search_pb2.ListIndexesRequest, call.message)
        self._look()
        with self._lock:
            response = search_pb2.ListIndexesResponse(
                names=sorted(self._entries), aliases=self._listing.aliases
            )
        return response.SerializeToString()

    def _create(self, call: Call) -> bytes:
        request = parse(index_pb2.CreateIndexRequest, call.message)
        self._directory.create(request)
        self._look()
        _logger.info("created an index", extra={"index": request.name})
        while (entry := self._entries.get(request.name)) and entry.is_opening:
            check_deadline(call.deadline())
            time.sleep(_POLL_SECONDS)
        return b""

    def _drop(self, call: Call) -> bytes:
        self._directory.drop(name := parse(index_pb2.DropIndexRequest, call.message).name)
        self._look()
        _logger.info("dropped an index", extra={"index": name})
        return b""

    def _set_alias(self, call: Call) -> bytes:
        request = parse(index_pb2.SetAliasRequest, call.message)
        self._directory.set_alias(request.alias, request.name, call.deadline())
        self._look()
        _logger.info("set an alias", extra={"alias": request.alias, "index": request.name})
        return b""

    def _reload(self, call: Call) -> bytes:
        """It takes up the folders that have come and gone, unless it names an open index."""
        parse(index_pb2.ReloadRequest, call.message)
        self._directory.refresh()
        self._look()
        for entry in self._entries.values():
            self._retry(entry)
        self._await_opening(min(call.deadline(), time.monotonic() + _START_SECONDS))
        if (found := self._routes.get(name := _name_in(call))) is None:
            if name:
                raise no_such_index(name)
            return b""
        if found.served is None:
            raise _unavailable(found)
        return found.served.reload(call)


def _name_in(call: Call) -> str:
    return str(dict(call.metadata).get(INDEX_HEADER, ""))


def _unavailable(entry: _Entry) -> StatusError:
    """By this code, a client or a router tries another replica."""
    cause = entry.fault or "it is still being opened"
    return StatusError(
        grpc.StatusCode.UNAVAILABLE, f"the index {quoted(entry.name)} is out of service: {cause}"
    )
