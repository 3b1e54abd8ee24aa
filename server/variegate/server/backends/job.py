"""A call's search, checked and ready for a backend."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from variegate.core.items.identity import Identity
from variegate.core.items.queries import checked_queries, checked_query
from variegate.core.items.schema import Schema
from variegate.core.query.parameters import EXACT, RECALL, Parameters, parameters_of
from variegate.core.query.request import checked_request
from variegate.server.codec.requests import Floats, Search, parse, search_of
from variegate.v1.search_pb2 import SearchRequest


class Target(NamedTuple):
    """The version of an index that a job is checked against, and then answered from."""

    schema: Schema
    metric: str
    dimension: int
    identity: Identity
    state: Any
    """The backend's own."""


@dataclass(frozen=True, slots=True)
class Shape:
    """What searches share that differ only in their values. It holds no version of an index."""

    schema: Schema
    arguments: frozenset[str]
    returning: tuple[str, ...]
    allow_partial: bool
    compares_hits: bool


@dataclass(slots=True, eq=False)
class Job:
    target: Target
    shape: Shape
    parameters: Parameters
    message: bytes
    """The caller's, or empty."""
    query_word: int = 0
    """Where the one query follows the parameters, if the decoder has put it there."""
    is_batch: bool = False
    recall: float | None = None
    """If the server has corrected it."""
    _queries: Floats | None = None
    _search: Search | None = None

    @classmethod
    def of(cls, target: Target, search: Search, queries: Floats, message: bytes = b"") -> "Job":
        """Check a search in Python. Two dimensions of `queries` make it a batch."""
        request = checked_request(target.schema, target.metric, search.k, search.options)
        if is_batch := queries.ndim == 2:
            queries = checked_queries(queries, "queries", target.metric, target.dimension)
        else:
            queries = checked_query(queries, target.metric, target.dimension)
        shape = Shape(
            target.schema,
            frozenset(search.options),
            request.returning,
            search.allow_partial,
            request.compares_hits,
        )
        parameters = parameters_of(request, target.identity)
        return cls(target, shape, parameters, message, 0, is_batch, None, queries, search)

    @property
    def queries(self) -> Floats:
        if self._queries is None:
            count, start = self.target.dimension, 8 * self.query_word
            self._queries = np.frombuffer(self.parameters, np.float32, count, start)[None]
        return self._queries

    @property
    def search(self) -> Search:
        """Its arguments as Python values, which most searches never need."""
        if self._search is None:
            self._search = search_of(parse(SearchRequest, self.message))
        return self._search if self.recall is None else self._search.at_recall(self.recall)

    @property
    def is_exact(self) -> bool:
        return self.parameters[EXACT] == 1 or self.parameters[RECALL] == 1
