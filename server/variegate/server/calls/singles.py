"""The Search RPC: each call takes the way that its cost deserves."""

from functools import partial

from variegate.server.backends.protocol import Floats, Search
from variegate.server.calls.decoding import query_span
from variegate.server.calls.endpoint import LIGHT_BYTES, Behavior, Endpoint, Shared
from variegate.server.calls.gate import SEARCH_SERVICE
from variegate.server.calls.pools import Pools
from variegate.server.calls.services import SearchService
from variegate.server.calls.transport import Call
from variegate.server.telemetry.metrics import COSTLY

_MANY_HITS, _MANY_COMPARED_HITS, _LONG_LIST = 2048, 256, 16_384


class SearchEndpoint(Endpoint):
    """For a backend that tells nothing of costs: the request's shape has to."""

    def __init__(self, shared: Shared, service: SearchService, pools: Pools) -> None:
        super().__init__(
            shared, SEARCH_SERVICE, "Search", service.search, pools.reads, pools.costly
        )
        self._searches = service

    def on_swept(self) -> None:
        """No call is kept for this moment."""

    def forget(self) -> None:
        """Nor is anything learnt from calls."""

    def _dispatch(self, call: Call) -> None:
        if not is_light(call.message):
            return self._queue_costly(call, self._behavior)
        try:
            query, search = self._searches.decode(call.message)
        except Exception as error:
            return self._fail(call, error)
        # Exact searches have a bound of their own, and are refused beyond it.
        if not search.is_exact() and (is_large(search) or "radius" in search.options):
            self._queue_costly(call, partial(self._searches.answer, query, search))
        else:
            self._start_light(call, query, search)

    def _start_light(self, call: Call, query: Floats, search: Search) -> None:
        self._queue(call, self._pool, partial(self._searches.answer, query, search))

    def _queue_costly(self, call: Call, behavior: Behavior) -> None:
        self._metrics.add(COSTLY.cell())
        self._queue(call, self._heavy_pool, behavior)


def is_light(message: bytes) -> bool:
    return len(message) <= LIGHT_BYTES or len(message) - query_span(message)[1] <= LIGHT_BYTES


def is_large(search: Search) -> bool:
    options = search.options
    compares_hits = "separation" in options or "radius" in options
    compares_hits |= "caps" in options and len(options["caps"]) > 1
    most = _MANY_COMPARED_HITS if compares_hits else _MANY_HITS
    return bool(search.k > most or options.get("list_size", 0) > _LONG_LIST)
