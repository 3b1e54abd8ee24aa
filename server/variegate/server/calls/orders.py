"""A Search's settings, decoded, checked and planned once for all the calls that repeat them."""

from dataclasses import dataclass

from variegate.core.index import Index
from variegate.core.query.answers import reported_labels
from variegate.core.query.prepared import Prepared
from variegate.server.backends.protocol import Search
from variegate.server.calls.decoding import parse
from variegate.server.calls.quick_kernel import HEAD
from variegate.server.calls.services import SearchService
from variegate.v1.search_pb2 import SearchRequest
from variegate.wire.floats import field_header

_MOST_ORDERS = 64
_FEWEST_SPENT, _SPENT_A_DONE = 16, 9


@dataclass(slots=True, eq=False)
class Shape:
    """What has lately become of the searches with one k and one set of options.

    If nearly all use up their allowance, trying the next among the quick ones is a waste.
    """

    done_count: int = 0
    spent_count: int = 0
    is_costly: bool = False

    def note_spent(self) -> None:
        self.spent_count += 1
        self.is_costly = self.spent_count >= _FEWEST_SPENT + _SPENT_A_DONE * self.done_count


class Shapes(dict[tuple[object, ...], Shape]):
    def __missing__(self, key: tuple[object, ...]) -> Shape:
        return self.setdefault(key, Shape())


@dataclass(slots=True, eq=False)
class Order:
    search: Search
    prepared: Prepared
    head: bytes
    """For `quick_kernel`; empty if this search needs Python between its kernels."""
    needs_rows: bool
    shape: Shape
    labels: object
    """Owns the memory that `head` points to."""


class Orders:
    """For one version of an index, and one set of corrections."""

    def __init__(self, index: Index, service: SearchService, shapes: Shapes) -> None:
        self._index, self._service, self._shapes = index, service, shapes
        self._snapshot, self._factors = index.snapshot, service.monitor.corrector.factors
        size = 4 * self._snapshot.items.vectors.dimension
        self.prefix = field_header(SearchRequest.QUERY_FIELD_NUMBER, size)
        """How a request begins whose query comes first, as every usual encoder puts it."""
        self.query_end = len(self.prefix) + size
        self.known: dict[bytes, Order] = {}
        """By the rest of the request."""
        self._labels: dict[int, tuple[object, int, int]] = {}

    def are_for(self, index: Index) -> bool:
        factors = self._service.monitor.corrector.factors
        return index.snapshot is self._snapshot and factors is self._factors

    def decode(self, settings: bytes) -> Search | None:
        """None if they hold more of the query."""
        request = parse(SearchRequest, settings)
        return None if request.query else self._service.search_of(request)

    def add(self, settings: bytes, search: Search) -> Order:
        prepared = self._index.prepare(search.k, search.options)
        request, snapshot, plan = prepared.request, prepared.snapshot, prepared.plan
        # A write may have come since: the labels must be those of the version that was planned.
        if (known := self._labels.get(request.reported_field)) is None or (
            snapshot is not self._snapshot
        ):
            labels = reported_labels(snapshot, request)
            known = labels, labels.data.ctypes.data, labels.starts.ctypes.data
            self._labels[request.reported_field] = known
        needs_rows = bool(
            request.returning or request.details or request.is_spread or snapshot.keys is not None
        )
        head = HEAD.pack(plan.address, known[1], known[2], plan.is_boosted, needs_rows)
        head = head if prepared.is_one_call else b""
        if len(self.known) >= _MOST_ORDERS:
            self.known.clear()
        shape = self._shapes[search.k, request.k_prime, request.list_size, *search.options]
        order = Order(search, prepared, head, needs_rows, shape, known[0])
        self.known[settings] = order
        return order
