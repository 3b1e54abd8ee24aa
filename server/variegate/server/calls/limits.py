"""The limits that keep one caller from stalling the rest."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from variegate.common.errors import InvalidArgumentError
from variegate.common.info import IndexInfo
from variegate.server.backends.protocol import Search
from variegate.server.backends.statuses import StatusError
from variegate.server.settings import Settings

MAX_RESPONSE_HITS = 2**21
MAX_RESPONSE_COMPONENTS = 2**25
"""Of the vectors that `details` returns: 128 MiB."""


class Limits:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._exact_slots = threading.Semaphore(settings.max_exact)

    def check_search(self, search: Search) -> None:
        settings = self._settings
        if not 1 <= search.k <= settings.max_k:
            raise _outside("k", search.k, settings.max_k, "--max-k")
        list_size = search.options.get("list_size", 1)
        if not 1 <= list_size <= settings.max_list_size:
            raise _outside("list_size", list_size, settings.max_list_size, "--max-list-size")

    def check_batch(self, query_count: int, search: Search) -> None:
        if query_count > self._settings.max_batch:
            raise InvalidArgumentError(
                f"queries may hold at most {self._settings.max_batch} vectors on this server "
                f"(--max-batch), got {query_count}"
            )
        if query_count > 1 and query_count * search.k > MAX_RESPONSE_HITS:
            raise InvalidArgumentError(
                f"a batch may ask for at most {MAX_RESPONSE_HITS} hits, got {query_count} queries "
                f"with k={search.k}"
            )

    def check_details(self, query_count: int, search: Search, info: IndexInfo) -> None:
        hit_count = query_count * min(search.k, info.item_count)
        dimension = info.diversity_dimension or info.dimension
        if hit_count * dimension > MAX_RESPONSE_COMPONENTS:
            raise InvalidArgumentError(
                f"details may return at most {MAX_RESPONSE_COMPONENTS} vector components, got a "
                f"request for {hit_count} hits of dimension {dimension}"
            )

    @contextmanager
    def exact_slot(self) -> Iterator[None]:
        """Refuses at once when there is none: to wait would hold a worker."""
        if not self._exact_slots.acquire(blocking=False):
            raise StatusError(
                grpc.StatusCode.RESOURCE_EXHAUSTED,
                f"at most {self._settings.max_exact} exact searches run at once on this server "
                "(--max-exact)",
            )
        try:
            yield
        finally:
            self._exact_slots.release()


def _outside(argument: str, value: int, bound: int, flag: str) -> InvalidArgumentError:
    return InvalidArgumentError(
        f"{argument} must be from 1 to {bound} on this server ({flag}), got {value}"
    )
