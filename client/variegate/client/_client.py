"""The blocking client."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import grpc
from numpy.typing import ArrayLike

from variegate.common import explanation, steps
from variegate.common.arguments import Ids, RemoteSearchOptions
from variegate.common.explanation import Explanation
from variegate.common.filters import Filters
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.names import IndexOptions
from variegate.v1.index_pb2 import CompactRequest, ReloadRequest
from variegate.v1.search_pb2 import DescribeRequest, ListIndexesRequest
from variegate.wire import arguments, connection, requests
from variegate.wire.connection import MAINTENANCE_TIMEOUT, FilePath
from variegate.wire.errors import translated
from variegate.wire.health import WHOLE_SERVER, health_check
from variegate.wire.responses import any_hits_of, hits_of, info_of, items_of

if sys.version_info >= (3, 11):
    from typing import Self, Unpack
elif TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Client:
    """A connection to the server at `address` (HOST:PORT). Threads may share one.

    `index` names one of the server's indexes, or an alias. With `model`, an index whose label is
    another refuses each call.
    `timeout` is the deadline of each call, in seconds, unless the call gives its own. By default
    it is 10, and 60 for a write.
    `token` is a bearer token. `tls=True` trusts the public certificate authorities, and `tls_ca`
    those in a PEM file; `tls_cert` and `tls_key` are PEM files for mutual TLS.

    A bad argument raises `InvalidArgumentError`, and any other failure `ServiceError`.
    """

    def __init__(
        self,
        address: str,
        *,
        index: str | None = None,
        model: str | None = None,
        timeout: float | None = None,
        token: str | None = None,
        tls: bool = False,
        tls_ca: FilePath | None = None,
        tls_cert: FilePath | None = None,
        tls_key: FilePath | None = None,
    ) -> None:
        self.address = connection.checked_address(address)
        self._timeout, self._write_timeout = connection.default_timeouts(timeout)
        self._metadata = connection.call_metadata(token, index, model) or None
        credentials = connection.channel_credentials(tls, tls_ca, tls_cert, tls_key)
        options = connection.channel_options(address)
        if credentials is None:
            self._channel = grpc.insecure_channel(address, options)
        else:
            self._channel = grpc.secure_channel(address, credentials, options)
        self._stubs = connection.Stubs(self._channel)

    def search(
        self,
        query: ArrayLike,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> Hits:
        """As `Index.search`. `allow_partial` lets a router answer without some shards."""
        request = requests.search_request(query, k, options)
        return hits_of(self._call(self._stubs.search.Search, request, timeout))

    def search_batch(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        threads: int | None = None,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> list[Hits]:
        """As `Index.search_batch`, in one call. The server chooses `threads` for itself."""
        request = requests.batch_request(queries, k, options)
        batch = self._call(self._stubs.search.BatchSearch, request, timeout)
        return [hits_of(response) for response in batch.responses]

    def search_any(
        self,
        queries: ArrayLike,
        k: int = 10,
        per_query: int | None = None,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> Hits:
        """As `Index.search_any`."""
        request = requests.any_request(queries, k, per_query, options)
        response = self._call(self._stubs.search.Search, request, timeout)
        return any_hits_of(response)

    def search_like(
        self,
        id: int | str,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> Hits:
        """As `Index.search_like`. It is a `get` and a `search`, and `timeout` applies to each."""
        return steps.run(steps.search_like(id, k, options, timeout=timeout), self)

    def explain(
        self,
        query: ArrayLike,
        ids: Ids,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> list[Explanation]:
        """As `Index.explain`. It makes several calls, and `timeout` applies to each."""
        return steps.run(explanation.explain(query, ids, k, options, timeout=timeout), self)

    def get(self, ids: Ids, *, timeout: float | None = None) -> Items:
        """As `Index.get`."""
        return items_of(self._call(self._stubs.search.Get, requests.get_request(ids), timeout))

    def count(self, *, timeout: float | None = None, **filters: Unpack[Filters]) -> int:
        """As `Index.count`."""
        request = requests.count_request(filters)
        return int(self._call(self._stubs.search.Count, request, timeout).count)

    def scan(
        self,
        batch_size: int = 1000,
        vectors: bool = True,
        *,
        timeout: float | None = None,
        **filters: Unpack[Filters],
    ) -> Iterator[Items]:
        """As `Index.scan`. Each batch is one call, to which `timeout` applies."""
        request = requests.scan_request(batch_size, vectors, filters)

        def pages() -> Iterator[Items]:
            while True:
                page = self._call(self._stubs.search.Scan, request, timeout)
                if page.items.ids:
                    yield items_of(page.items)
                if not page.cursor:
                    return
                request.cursor = page.cursor

        return pages()

    def describe(self, *, timeout: float | None = None) -> IndexInfo:
        """As `Index.describe`."""
        return info_of(self._call(self._stubs.search.Describe, DescribeRequest(), timeout))

    def is_serving(self, *, timeout: float | None = None) -> bool:
        """The standard health check: False while the server drains."""
        return bool(self._call(health_check(self._channel), WHOLE_SERVER, timeout))

    def upsert(
        self,
        ids: Ids,
        vectors: ArrayLike,
        *,
        colors: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        payloads: Mapping[str, Any] | None = None,
        diversity_vectors: ArrayLike | None = None,
        timeout: float | None = None,
    ) -> None:
        """As `Index.upsert`. It returns once the write is durable, and is never retried."""
        request = requests.upsert_request(
            ids,
            vectors,
            diversity_vectors,
            colors=colors,
            numbers=numbers,
            tags=tags,
            payloads=payloads,
        )
        self._write(self._stubs.index.Upsert, request, timeout)

    def update(
        self,
        ids: Ids,
        *,
        vectors: ArrayLike | None = None,
        colors: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        payloads: Mapping[str, Any] | None = None,
        timeout: float | None = None,
    ) -> int:
        """As `Index.update`. It returns once the write is durable, and is never retried."""
        request = requests.update_request(
            ids, vectors, colors=colors, numbers=numbers, tags=tags, payloads=payloads
        )
        response = self._write(self._stubs.index.Update, request, timeout)
        return int(response.updated_count)

    def delete(self, ids: Ids, *, timeout: float | None = None) -> int:
        """As `Index.delete`. It returns once the write is durable, and is never retried."""
        response = self._write(self._stubs.index.Delete, requests.delete_request(ids), timeout)
        return int(response.deleted_count)

    def update_where(
        self,
        *,
        colors: Mapping[str, Any] | None = None,
        numbers: Mapping[str, Any] | None = None,
        tags: Mapping[str, Any] | None = None,
        payloads: Mapping[str, Any] | None = None,
        timeout: float | None = None,
        **filters: Unpack[Filters],
    ) -> int:
        """As `Index.update_where`. It returns once the write is durable, and is never retried."""
        request = requests.update_where_request(
            filters, colors=colors, numbers=numbers, tags=tags, payloads=payloads
        )
        response = self._call(self._stubs.index.UpdateWhere, request, timeout)
        return int(response.updated_count)

    def delete_where(self, *, timeout: float | None = None, **filters: Unpack[Filters]) -> int:
        """As `Index.delete_where`. It returns once the write is durable, and is never retried."""
        request = requests.delete_where_request(filters)
        response = self._call(self._stubs.index.DeleteWhere, request, timeout)
        return int(response.deleted_count)

    def add_field(self, name: str, kind: str, *, timeout: float | None = None) -> None:
        """As `Index.add_field`. It returns once the write is durable, and is never retried."""
        self._call(self._stubs.index.AddField, requests.add_field_request(name, kind), timeout)

    def drop_field(self, name: str, *, timeout: float | None = None) -> None:
        """As `Index.drop_field`. It returns once the write is durable, and is never retried."""
        self._call(self._stubs.index.DropField, requests.drop_field_request(name), timeout)

    def compact(self, *, timeout: float = MAINTENANCE_TIMEOUT) -> None:
        """Fold the logged writes into the index now."""
        self._call(self._stubs.index.Compact, CompactRequest(), timeout)

    def reload(
        self,
        *,
        discard_writes: bool = False,
        allow_incompatible: bool = False,
        timeout: float = MAINTENANCE_TIMEOUT,
    ) -> None:
        """Swap in the index now in the server's folder."""
        request = ReloadRequest(
            discard_writes=arguments.flag("discard_writes", discard_writes),
            allow_incompatible=arguments.flag("allow_incompatible", allow_incompatible),
        )
        self._call(self._stubs.index.Reload, request, timeout)

    def list_indexes(self, *, timeout: float | None = None) -> list[str]:
        """The names of the indexes of a server that runs with `--indexes`, in order."""
        listing = self._call(self._stubs.search.ListIndexes, ListIndexesRequest(), timeout)
        return list(listing.names)

    def list_aliases(self, *, timeout: float | None = None) -> dict[str, str]:
        """The index that each alias leads to."""
        listing = self._call(self._stubs.search.ListIndexes, ListIndexesRequest(), timeout)
        return dict(sorted(listing.aliases.items()))

    def create_index(
        self,
        name: str,
        dimension: int,
        *,
        timeout: float | None = None,
        **options: Unpack[IndexOptions],
    ) -> None:
        """Make an empty index. `colors`, `numbers`, `tags` and `payloads` are lists of names."""
        request = requests.create_index_request(name, {"dimension": dimension, **options})
        self._write(self._stubs.index.CreateIndex, request, timeout)

    def drop_index(self, name: str, *, timeout: float | None = None) -> None:
        """Remove an index and its files. It is refused while an alias leads to it."""
        self._write(self._stubs.index.DropIndex, requests.drop_index_request(name), timeout)

    def set_alias(self, alias: str, name: str | None, *, timeout: float | None = None) -> None:
        """Make `alias` lead to the index `name`, atomically and durably. None removes it."""
        request = requests.set_alias_request(alias, name)
        self._write(self._stubs.index.SetAlias, request, timeout)

    def close(self) -> None:
        """End the connection, and any calls still under way."""
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _write(self, method: Any, request: object, timeout: float | None) -> Any:
        seconds = self._write_timeout if timeout is None else timeout
        return self._call(method, request, seconds)

    def _call(self, method: Any, request: object, timeout: float | None) -> Any:
        seconds = self._timeout if timeout is None else connection.checked_timeout(timeout)
        try:
            return method(request, timeout=seconds, metadata=self._metadata)
        except grpc.RpcError as error:
            raise translated(error, self.address) from None
