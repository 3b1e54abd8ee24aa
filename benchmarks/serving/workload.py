"""Searches that each have their own query, tags, range and boost."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from benchmarks.data.datasets import Dataset, Vectors
from benchmarks.exact import ads
from benchmarks.harness.driver import Arguments
from variegate.v1.search_pb2 import Boost, FieldValues, Range, SearchRequest

GROUPS, GROUP_SIZE = 16, 64
LAPS = 4
"""Of the groups, in a load: far more requests than a server would remember."""
NUDGE = 1e-3


@dataclass(frozen=True)
class Workload:
    """Requests come from groups in turn. Within one, the numbers differ by a hair.

    So no two are alike, and yet each group can be timed as a batch that does the same work.
    """

    dataset: Dataset
    k: int
    weight: float

    @cached_property
    def batches(self) -> list[tuple[Vectors, dict[str, Any]]]:
        random, color = np.random.default_rng(0), next(iter(self.dataset.colors))
        queries = self.dataset.queries
        batches = []
        for group, rows in enumerate(np.arange(GROUPS * GROUP_SIZE).reshape(GROUPS, -1)):
            drawn = ads.targeting(random, group).arguments()
            arguments = {
                "k": self.k,
                "color": color,
                "where": drawn["where"],
                "between": {"price": drawn["between"]["price"]},
                "boost": {"log_bid": self.weight * random.uniform(0.5, 1.5)},
            }
            batches.append((queries[rows % len(queries)], arguments))
        return batches

    def calls(self, seed: int) -> tuple[Vectors, list[Arguments]]:
        """Each search of `batches` once, with numbers that no other seed gives."""
        nudges = 1 + NUDGE * np.random.default_rng(seed).uniform(-1, 1, (GROUP_SIZE, GROUPS))
        queries = np.stack([queries for queries, _ in self.batches], axis=1)
        return queries.reshape(nudges.size, -1), [
            shared
            | {"between": {"price": (None, shared["between"]["price"][1] * nudge)}}
            | {"boost": {"log_bid": shared["boost"]["log_bid"] * nudge}}
            for turn in nudges.tolist()
            for nudge, (_, shared) in zip(turn, self.batches, strict=True)
        ]

    @cached_property
    def requests(self) -> list[bytes]:
        return [
            serialized(query, **arguments)
            for seed in range(LAPS)
            for query, arguments in zip(*self.calls(seed), strict=True)
        ]


def serialized(query: Vectors, **arguments: Any) -> bytes:
    """A `SearchRequest`, from arguments of `Index.search`."""
    where, between, boost = (arguments.pop(name, {}) for name in ("where", "between", "boost"))
    return SearchRequest(
        query=query.tolist(),
        where=[FieldValues(field=f, values=[v or "" for v in some]) for f, some in where.items()],
        between=[Range(field=f, low=low, high=high) for f, (low, high) in between.items()],
        boost=[Boost(field=f, weight=weight) for f, weight in boost.items()],
        **arguments,
    ).SerializeToString()
