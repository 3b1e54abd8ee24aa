"""The Search RPC over other servers: a call holds no thread while they work."""

import time
from collections.abc import Callable
from functools import partial

from variegate.core.query.table import HitTable
from variegate.server.backends.protocol import Floats, Relay, Search
from variegate.server.calls.endpoint import Shared, queue_full
from variegate.server.calls.pools import Pools
from variegate.server.calls.services import SearchService
from variegate.server.calls.singles import SearchEndpoint
from variegate.server.calls.transport import Call


class RelayEndpoint(SearchEndpoint):
    def __init__(
        self, shared: Shared, service: SearchService, pools: Pools, backend: Relay
    ) -> None:
        super().__init__(shared, service, pools)
        self._backend = backend

    def _start_light(self, call: Call, query: Floats, search: Search) -> None:
        # Exact searches take a slot, and the fields returned may be too large to read quickly.
        if search.is_exact() or "returning" in search.options:
            return super()._start_light(call, query, search)
        if not self._pool.enter():
            return self._refuse(call, queue_full(self._pool))
        stop, began = call.watch(), time.monotonic()
        call.notes = {"search": search}
        try:
            end = partial(self._end, call, query, search, began)
            cancel = self._backend.relay(query, search, call.deadline(), end)
        except Exception as error:
            self._pool.leave(1)
            return self._fail(call, error, began)
        if cancel is not None:
            return stop.tell(cancel)
        self._pool.leave(1)
        super()._start_light(call, query, search)

    def _end(
        self, call: Call, query: Floats, search: Search, began: float, read: Callable[[], HitTable]
    ) -> None:
        self._pool.leave(1)
        try:
            response = self._searches.respond(query, search, read(), call)
        except Exception as error:
            self._fail(call, error, began)
        else:
            self._succeed(call, response, began)
