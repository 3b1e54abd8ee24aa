"""The limits that keep one caller from stalling the rest."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import grpc

from variegate.common.arguments import searched_count
from variegate.common.errors import InvalidArgumentError
from variegate.common.info import IndexInfo
from variegate.common.limits import MAX_DIMENSION, MAX_FIELDS, MAX_QUOTAS
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.requests import Search
from variegate.server.settings import Settings
from variegate.v1.search_pb2 import SearchRequest

MAX_RESPONSE_HITS = 2**21
MAX_RESPONSE_COMPONENTS = 2**25
"""Of the vectors that `details` or Get returns: 128 MiB."""
MAX_GET_IDS = 2**16
# Reading a message holds the GIL, and so every other call. These keep that to milliseconds.
MAX_SEARCH_BYTES = 8 * 2**20
MAX_SEARCH_TEXTS = 2**17
"""Filter values, and text ids, in one search."""
MAX_MULTI_SEARCHES, MAX_MULTI_BYTES = 64, 2**19


def check_search_size(serialized: bytes) -> None:
    if len(serialized) > MAX_SEARCH_BYTES:
        raise InvalidArgumentError(
            f"a search may take at most {MAX_SEARCH_BYTES} bytes and hold at most "
            f"{MAX_SEARCH_TEXTS} filter values, got {len(serialized)} bytes"
        )


def check_filter_size(request: SearchRequest) -> None:
    """Before any of it becomes Python objects."""
    for name in (
        "where",
        "where_not",
        "between",
        "boost",
        "caps",
        "returning",
        "or_missing",
        *MAX_QUOTAS,
    ):
        if (count := len(getattr(request, name))) > MAX_FIELDS:
            raise InvalidArgumentError(f"{name} may name at most {MAX_FIELDS} fields, got {count}")
    count = len(request.exclude_keys) + len(request.shown_keys) + len(request.only_ids.keys)
    columns: list[Any] = [*request.where, *request.where_not, *request.at_most, *request.at_least]
    count += sum(len(column.values) for column in columns)
    if count > MAX_SEARCH_TEXTS:
        raise InvalidArgumentError(
            f"where, where_not and lists of text ids may hold at most {MAX_SEARCH_TEXTS} "
            f"values in one search, got {count}"
        )


class Limits:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.highest = {"k": settings.max_k, "list_size": settings.max_list_size}
        self._exact_slots = threading.Semaphore(settings.max_exact)

    def check_search(self, search: Search) -> None:
        settings = self._settings
        if not 1 <= search.k <= settings.max_k:
            raise _outside("k", search.k, settings.max_k, "--max-k")
        if (count := searched_count(search.k, search.options)) > settings.max_k:
            raise _outside("candidates, 4k by default,", count, settings.max_k, "--max-k")
        if search.most_hits > settings.max_k:
            raise _outside("k × group_size", search.most_hits, settings.max_k, "--max-k")
        list_size = search.options.get("list_size", 1)
        if not 1 <= list_size <= settings.max_list_size:
            raise _outside("list_size", list_size, settings.max_list_size, "--max-list-size")

    def check_batch(self, query_count: int, search: Search) -> None:
        if query_count > self._settings.max_batch:
            raise InvalidArgumentError(
                f"queries may hold at most {self._settings.max_batch} vectors on this server "
                f"(--max-batch), got {query_count}"
            )
        returned = len(search.options.get("returning", ()))
        if (
            query_count > 1
            and query_count * search.most_hits * max(returned, 1) > MAX_RESPONSE_HITS
        ):
            raise InvalidArgumentError(
                f"a batch may ask for at most {MAX_RESPONSE_HITS} hits, got {query_count} queries "
                f"with k={search.k}" + (f", each hit with {returned} fields" if returned else "")
            )

    def check_details(self, query_count: int, search: Search, info: IndexInfo) -> None:
        hit_count = query_count * min(search.most_hits, info.item_count)
        dimension = info.diversity_dimension or info.dimension
        if hit_count * dimension > MAX_RESPONSE_COMPONENTS:
            raise InvalidArgumentError(
                f"details may return at most {MAX_RESPONSE_COMPONENTS} vector components, got a "
                f"request for {hit_count} hits of dimension {dimension}"
            )

    def check_get(self, id_count: int, describe: Callable[[], IndexInfo]) -> None:
        most = MAX_GET_IDS
        if id_count * 2 * MAX_DIMENSION > MAX_RESPONSE_COMPONENTS:
            info = describe()
            most = min(most, MAX_RESPONSE_COMPONENTS // (info.dimension + info.diversity_dimension))
        if id_count > most:
            raise InvalidArgumentError(
                f"get takes at most {most} ids at once from this index, got {id_count}"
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
