"""Reads a file of queries and asks them one at a time."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from variegate.cli.search_options import QueryFormat, Settings
from variegate.cli.target import Searcher
from variegate.cli.terminal import waiting
from variegate.cli.text_options import text_options
from variegate.common.errors import InvalidArgumentError, quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from variegate.common.hits import Hits


def read_queries(
    path: Path, query_format: QueryFormat, dimension: int | None = None
) -> "NDArray[Any]":
    """Refuses a bad row now, and not after the answers to those before it."""
    import numpy as np

    from variegate import readers

    text = text_options(query_format.encoding, query_format.delimiter, query_format.header)
    queries = readers.read_queries(path, query_format.vector, text)
    name = quoted(str(path))
    if len(queries) == 0:
        raise InvalidArgumentError(f"{name} holds no queries")
    if dimension not in (None, queries.shape[1]):
        raise InvalidArgumentError(
            f"the queries in {name} have {queries.shape[1]} dimensions, and the index {dimension}"
        )
    if len(bad := np.flatnonzero(~np.isfinite(queries).all(axis=1))):
        raise InvalidArgumentError(f"query {bad[0]} in {name} holds NaN or infinity")
    return queries


def warm_up(searcher: Searcher, query: "NDArray[Any]", settings: Settings) -> None:
    """Check the settings, and pay for compiling or connecting before anything is timed."""
    with waiting("Starting (kernels are compiled on their first use)"):
        searcher.search(query, **settings)


def answers(
    searcher: Searcher, queries: "NDArray[Any]", settings: Settings
) -> "Iterator[tuple[Hits, float]]":
    """Each query's hits, and the seconds that they took."""
    warm_up(searcher, queries[0], settings)
    for row, query in enumerate(queries):
        start = time.perf_counter()
        try:
            hits = searcher.search(query, **settings)
        except InvalidArgumentError as error:
            raise InvalidArgumentError(f"query {row}: {error}") from error
        yield hits, time.perf_counter() - start
