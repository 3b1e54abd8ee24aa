"""The answer to one search."""

from dataclasses import dataclass, field
from enum import Enum
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from variegate.common.items import FieldValues

ROUTES = ("", "scan", "cells", "graph")
"""What `Hits.route` can be. A kernel reports a route by its place here."""


class Outcome(Enum):
    """Why a list of hits ends."""

    FULL = 1
    """There are k hits, or k groups."""
    EXHAUSTED = 2
    """No other item can join these hits."""
    BUDGET = 3
    """The work limit ended the search."""


@dataclass(slots=True, eq=False)
class Details:
    """What a rule reads from each hit, so that answers from several indexes can be merged."""

    diversity_vectors: NDArray[np.float32]
    """One row per hit: its diversity vector, or its search vector where the index has none."""
    fields: dict[str, list[str]]
    """The hits' values of every colour field."""


@dataclass(slots=True, eq=False)
class Hits:
    """Parallel columns, best score first. With no boost, that is nearest first."""

    ids: NDArray[np.int64]
    distances: NDArray[np.float32]
    colors: list[str]
    """Values of the capped field, or else of the first colour field; `""` for no value."""
    outcome: Outcome
    distance_count: int = 0
    """Exact distances computed, from the query and between items."""
    estimate_count: int = 0
    """Distances estimated from compressed codes, each far cheaper than an exact one."""
    separation: float | None = None
    """Under the separation and radius rules, the C that the hits achieve (infinite for few)."""
    keys: list[str] | None = None
    """The text ids, if the index was built from text ids."""
    partial: bool = False
    """Whether a router answered without some of its shards."""
    details: Details | None = None
    scores: NDArray[np.floating[Any]] = cast("Any", None)  # noqa: RUF009
    """Distance − Σ weight × number + any `cap_penalty` paid, as float64; or `distances` itself."""
    route: str = ""
    """What found the hits: "graph", "cells" or "scan"; "" if a router's parts differ."""
    fields: dict[str, FieldValues] = field(default_factory=dict)
    """A value per hit, for each field named in `returning`."""
    query_indices: NDArray[np.int32] | None = None
    """From `search_any`, the vector that each hit is nearest to."""

    def __post_init__(self) -> None:
        if self.scores is None:
            self.scores = self.distances

    def __len__(self) -> int:
        return len(self.ids)


def recall_of(found: Hits, reference: Hits) -> float:
    """The share of the reference answer that came back; a tie with a missed item counts."""
    if len(reference) == 0:
        return 1.0
    missed = np.sort(reference.scores[~np.isin(reference.ids, found.ids)])
    extra = np.sort(found.scores[~np.isin(found.ids, reference.ids)])
    # An extra hit stands in for one missed item only: the n-th of a run needs n equals.
    place_in_run = np.arange(len(missed)) - np.searchsorted(missed, missed)
    equals = np.searchsorted(extra, missed, "right") - np.searchsorted(extra, missed)
    return 1.0 - np.count_nonzero(place_in_run >= equals) / len(reference)
