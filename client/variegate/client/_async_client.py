"""The asyncio client."""

from __future__ import annotations

import sys
from collections.abc import AsyncIterator, Mapping
from functools import cached_property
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


class AsyncClient:
    """`Client` for asyncio, with the same arguments. It belongs to the loop that first calls it."""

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
        self._credentials = connection.channel_credentials(tls, tls_ca, tls_cert, tls_key)

    # Made on first use: a channel binds itself to the event loop of the moment.
    @cached_property
    def _channel(self) -> grpc.aio.Channel:
        options = connection.channel_options(self.address)
        if self._credentials is None:
            return grpc.aio.insecure_channel(self.address, options)
        return grpc.aio.secure_channel(self.address, self._credentials, options)

    @cached_property
    def _stubs(self) -> connection.Stubs:
        return connection.Stubs(self._channel)

    async def search(
        self,
        query: ArrayLike,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> Hits:
        """As `Index.search`. `allow_partial` lets a router answer without some shards."""
        request = requests.search_request(query, k, options)
        return hits_of(await self._call(self._stubs.search.Search, request, timeout))

    async def search_batch(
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
        batch = await self._call(self._stubs.search.BatchSearch, request, timeout)
        return [hits_of(response) for response in batch.responses]

    async def search_any(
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
        response = await self._call(self._stubs.search.Search, request, timeout)
        return any_hits_of(response)

    async def search_like(
        self,
        id: int | str,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> Hits:
        """As `Index.search_like`. It is a `get` and a `search`, and `timeout` applies to each."""
        return await steps.run_async(steps.search_like(id, k, options, timeout=timeout), self)

    async def explain(
        self,
        query: ArrayLike,
        ids: Ids,
        k: int = 10,
        *,
        timeout: float | None = None,
        **options: Unpack[RemoteSearchOptions],
    ) -> list[Explanation]:
        """As `Index.explain`. It makes several calls, and `timeout` applies to each."""
        return await steps.run_async(
            explanation.explain(query, ids, k, options, timeout=timeout), self
        )

    async def get(self, ids: Ids, *, timeout: float | None = None) -> Items:
        """As `Index.get`."""
        return items_of(
            await self._call(self._stubs.search.Get, requests.get_request(ids), timeout)
        )

    async def count(self, *, timeout: float | None = None, **filters: Unpack[Filters]) -> int:
        """As `Index.count`."""
        request = requests.count_request(filters)
        return int((await self._call(self._stubs.search.Count, request, timeout)).count)

    def scan(
        self,
        batch_size: int = 1000,
        vectors: bool = True,
        *,
        timeout: float | None = None,
        **filters: Unpack[Filters],
    ) -> AsyncIterator[Items]:
        """As `Index.scan`. Each batch is one call, to which `timeout` applies."""
        request = requests.scan_request(batch_size, vectors, filters)

        async def pages() -> AsyncIterator[Items]:
            while True:
                page = await self._call(self._stubs.search.Scan, request, timeout)
                if page.items.ids:
                    yield items_of(page.items)
                if not page.cursor:
                    return
                request.cursor = page.cursor

        return pages()

    async def describe(self, *, timeout: float | None = None) -> IndexInfo:
        """As `Index.describe`."""
        return info_of(await self._call(self._stubs.search.Describe, DescribeRequest(), timeout))

    async def is_serving(self, *, timeout: float | None = None) -> bool:
        """The standard health check: False while the server drains."""
        return bool(await self._call(health_check(self._channel), WHOLE_SERVER, timeout))

    async def upsert(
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
        await self._write(self._stubs.index.Upsert, request, timeout)

    async def update(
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
        response = await self._write(self._stubs.index.Update, request, timeout)
        return int(response.updated_count)

    async def delete(self, ids: Ids, *, timeout: float | None = None) -> int:
        """As `Index.delete`. It returns once the write is durable, and is never retried."""
        response = await self._write(
            self._stubs.index.Delete, requests.delete_request(ids), timeout
        )
        return int(response.deleted_count)

    async def update_where(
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
        response = await self._call(self._stubs.index.UpdateWhere, request, timeout)
        return int(response.updated_count)

    async def delete_where(
        self, *, timeout: float | None = None, **filters: Unpack[Filters]
    ) -> int:
        """As `Index.delete_where`. It returns once the write is durable, and is never retried."""
        request = requests.delete_where_request(filters)
        response = await self._call(self._stubs.index.DeleteWhere, request, timeout)
        return int(response.deleted_count)

    async def add_field(self, name: str, kind: str, *, timeout: float | None = None) -> None:
        """As `Index.add_field`. It returns once the write is durable, and is never retried."""
        await self._call(
            self._stubs.index.AddField, requests.add_field_request(name, kind), timeout
        )

    async def drop_field(self, name: str, *, timeout: float | None = None) -> None:
        """As `Index.drop_field`. It returns once the write is durable, and is never retried."""
        await self._call(self._stubs.index.DropField, requests.drop_field_request(name), timeout)

    async def compact(self, *, timeout: float = MAINTENANCE_TIMEOUT) -> None:
        """Fold the logged writes into the index now."""
        await self._call(self._stubs.index.Compact, CompactRequest(), timeout)

    async def reload(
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
        await self._call(self._stubs.index.Reload, request, timeout)

    async def list_indexes(self, *, timeout: float | None = None) -> list[str]:
        """The names of the indexes of a server that runs with `--indexes`, in order."""
        listing = await self._call(self._stubs.search.ListIndexes, ListIndexesRequest(), timeout)
        return list(listing.names)

    async def list_aliases(self, *, timeout: float | None = None) -> dict[str, str]:
        """The index that each alias leads to."""
        listing = await self._call(self._stubs.search.ListIndexes, ListIndexesRequest(), timeout)
        return dict(sorted(listing.aliases.items()))

    async def create_index(
        self,
        name: str,
        dimension: int,
        *,
        timeout: float | None = None,
        **options: Unpack[IndexOptions],
    ) -> None:
        """Make an empty index. `colors`, `numbers`, `tags` and `payloads` are lists of names."""
        request = requests.create_index_request(name, {"dimension": dimension, **options})
        await self._write(self._stubs.index.CreateIndex, request, timeout)

    async def drop_index(self, name: str, *, timeout: float | None = None) -> None:
        """Remove an index and its files. It is refused while an alias leads to it."""
        await self._write(self._stubs.index.DropIndex, requests.drop_index_request(name), timeout)

    async def set_alias(
        self, alias: str, name: str | None, *, timeout: float | None = None
    ) -> None:
        """Make `alias` lead to the index `name`, atomically and durably. None removes it."""
        request = requests.set_alias_request(alias, name)
        await self._write(self._stubs.index.SetAlias, request, timeout)

    async def close(self) -> None:
        """End the connection, and any calls still under way."""
        await self._channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()

    async def _write(self, method: Any, request: object, timeout: float | None) -> Any:
        seconds = self._write_timeout if timeout is None else timeout
        return await self._call(method, request, seconds)

    async def _call(self, method: Any, request: object, timeout: float | None) -> Any:
        seconds = self._timeout if timeout is None else connection.checked_timeout(timeout)
        try:
            return await method(request, timeout=seconds, metadata=self._metadata)
        except grpc.RpcError as error:
            raise translated(error, self.address) from None
