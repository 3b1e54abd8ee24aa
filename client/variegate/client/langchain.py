"""A LangChain vector store over an `Index` or a `Client`. It needs the extra `langchain`."""

from __future__ import annotations

import json
import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from variegate.client._async_client import AsyncClient
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.hits import Hits
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.sharding import is_integer_text

try:
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "VariegateVectorStore needs langchain-core: install the extra `langchain`", name=error.name
    ) from error

_BATCH_ITEMS, _BATCH_BYTES = 1000, 2**22
"""Of one call, so that it fits a server's default limits."""
_RELEVANCE: dict[str, Callable[[float], float]] = {
    "l2": lambda distance: 1 / (1 + max(distance, 0)),
    "cosine": lambda distance: min(max(1 - distance, 0), 1),
    "ip": lambda distance: min(max(-distance, 0), 1),
}


class VariegateVectorStore(VectorStore):
    """`target` is an `Index` or a `Client`, and stays the caller's to save or close.

    A document's text and its metadata, as JSON, are two payload fields, which the first write adds.
    A key of the metadata that names another field also fills that field.
    Every search takes the options of `Index.search`, and `filter` for `where`.
    """

    def __init__(
        self,
        target: Any,
        embedding: Embeddings,
        *,
        text_field: str = "page_content",
        metadata_field: str = "metadata",
    ) -> None:
        if isinstance(target, AsyncClient) or not hasattr(target, "describe"):
            raise InvalidArgumentError(
                "target must be an Index or a Client, also for async use, "
                f"got {type(target).__name__}"
            )
        if text_field == metadata_field:
            raise InvalidArgumentError("text_field and metadata_field must differ")
        self.target, self._embedding = target, embedding
        self._text_field, self._metadata_field = text_field, metadata_field
        self._info: IndexInfo | None = None

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        target: Any = None,
        **kwargs: Any,
    ) -> VariegateVectorStore:
        store = cls(target, embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        batch_size: int = _BATCH_ITEMS,
        **kwargs: Any,
    ) -> list[str]:
        """Add or replace documents. Each batch applies whole or not at all."""
        texts = list(texts)
        metadatas, ids = metadatas or [{}] * len(texts), ids or [None] * len(texts)
        for argument, values in (("metadatas", metadatas), ("ids", ids)):
            if len(values) != len(texts):
                raise InvalidArgumentError(f"got {len(values)} {argument} for {len(texts)} texts")
        keys = [str(uuid.uuid4() if key is None else key) for key in ids]
        if not keys:
            return keys
        encoded, info = list(map(_encoded, metadatas)), self._ready_for_writes()
        rows = {key: row for row, key in enumerate(keys)}.values()  # The last of an id wins.
        sizes = {row: len(texts[row]) + len(encoded[row]) + 4 * info.dimension for row in rows}
        for batch in _batches(sizes, batch_size):
            columns: dict[str, dict[str, list[Any]]] = {
                kind: {name: [metadatas[row].get(name) for row in batch] for name in names}
                for kind, names in info.names_by_kind().items()
            }
            own = [texts[row] for row in batch]
            columns["payloads"][self._text_field] = own
            columns["payloads"][self._metadata_field] = [encoded[row] for row in batch]
            vectors = self._embedding.embed_documents(own)
            self.target.upsert([keys[row] for row in batch], vectors, **columns)
        return keys

    def delete(self, ids: list[str] | None = None, **filters: Any) -> bool:
        """Remove the documents that have these ids, pass these filters, or both."""
        filters = _options(filters)
        if ids is None:
            self.target.delete_where(**filters)
        for batch in self._id_batches(ids or []):
            if filters:
                self.target.delete_where(only_ids=batch, **filters)
            else:
                self.target.delete(batch)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        found = (self.target.get(batch) for batch in self._id_batches(ids))
        return [document for items in found for document in self._documents(items)]

    def similarity_search(self, query: str, k: int = 4, **options: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **options)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **options: Any
    ) -> list[Document]:
        return self._documents(self._search(embedding, k, options))

    def similarity_search_with_score(
        self, query: str, k: int = 4, **options: Any
    ) -> list[tuple[Document, float]]:
        """With `Hits.scores`, in which lower is better."""
        hits = self._search(self._embedding.embed_query(query), k, options)
        return list(zip(self._documents(hits), hits.scores.tolist(), strict=True))

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **options: Any
    ) -> list[Document]:
        return self.max_marginal_relevance_search_by_vector(
            self._embedding.embed_query(query), k, fetch_k, lambda_mult, **options
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **options: Any,
    ) -> list[Document]:
        if not 0 <= lambda_mult <= 1:
            raise InvalidArgumentError(f"lambda_mult must be from 0 to 1, got {lambda_mult}")
        options = {"diversity": 1 - lambda_mult, "candidates": max(fetch_k, k), **options}
        return self.similarity_search_by_vector(embedding, k, **options)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        return _RELEVANCE[(self._info or self._describe()).metric]

    def _describe(self) -> IndexInfo:
        info: IndexInfo = self.target.describe()
        self._info = info
        return info

    def _ready_for_writes(self) -> IndexInfo:
        if not (info := self._describe()).text_ids:
            raise InvalidArgumentError("documents have text ids: create the index with text_ids")
        for name in (self._text_field, self._metadata_field):
            if name not in info.payload_fields:
                try:
                    self.target.add_field(name, "payload")
                except InvalidArgumentError:
                    if name not in self._describe().payload_fields:  # Or another writer was first.
                        raise
                info = self._describe()
        return info

    def _search(self, vector: list[float], k: int, options: dict[str, Any]) -> Hits:
        """The fields are asked for again only if they may have changed."""
        info, options = self._info, _options(options)
        if info is None or self._text_field not in info.payload_fields:
            info = self._describe()
        while True:
            names = _field_names(info)
            try:
                hits: Hits = self.target.search(vector, k, **{**options, "returning": names})
                return hits
            except InvalidArgumentError:
                if _field_names(info := self._describe()) == names:
                    raise

    def _id_batches(self, ids: Sequence[str]) -> Iterator[list[Any]]:
        if isinstance(ids, str):
            raise InvalidArgumentError(f"ids must be a list, got {quoted(ids)}")
        own: list[Any] = list(dict.fromkeys(map(str, ids)))
        if own and not (self._info or self._describe()).text_ids:
            own = [int(key) for key in own if is_integer_text(key)]
        return (own[start : start + _BATCH_ITEMS] for start in range(0, len(own), _BATCH_ITEMS))

    def _documents(self, found: Hits | Items) -> list[Document]:
        """An item that came some other way has its fields as metadata."""
        fields = dict(found.fields)
        texts = fields.pop(self._text_field, [""] * len(found))
        stored = fields.pop(self._metadata_field, [""] * len(found))
        keys = found.ids.tolist() if found.keys is None else found.keys
        return [
            Document(
                texts[row],
                id=str(key),
                metadata=json.loads(stored[row]) if stored[row] else _values_at(fields, row),
            )
            for row, key in enumerate(keys)
        ]


def _field_names(info: IndexInfo) -> list[str]:
    return [name for names in info.names_by_kind().values() for name in names]


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    options = {name: value for name, value in given.items() if value is not None}
    if "filter" in options:
        if "where" in options:
            raise InvalidArgumentError("give filter or where, which are the same, and not both")
        options["where"] = options.pop("filter")
    return options


def _encoded(metadata: Mapping[str, Any]) -> str:
    def plain(value: object) -> object:
        if isinstance(value, np.generic | np.ndarray):
            return value.tolist()
        raise TypeError(f"it holds {quoted(value)}")

    try:
        return json.dumps(metadata, ensure_ascii=False, separators=(",", ":"), default=plain)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(f"a document's metadata must fit JSON: {error}") from None


def _batches(sizes: Mapping[int, int], most: int) -> Iterator[list[int]]:
    batch: list[int] = []
    total = 0
    for row, size in sizes.items():
        if batch and (len(batch) >= most or total + size > _BATCH_BYTES):
            yield batch
            batch, total = [], 0
        batch.append(row)
        total += size
    yield batch


def _values_at(fields: Mapping[str, Any], row: int) -> dict[str, Any]:
    values = {}
    for name, column in fields.items():
        if isinstance(value := column[row], float):
            values.update({} if math.isnan(value) else {name: float(value)})
        elif len(value):
            values[name] = value
    return values
