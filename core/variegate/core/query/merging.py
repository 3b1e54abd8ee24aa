"""Merge several indexes' hits under a rule, by the engine's own search.

The candidates become a tiny index whose one-dimensional vectors are their places in line. An exact
search of it walks them in that order, so the rules are written once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from variegate.common.hits import Details, Hits, Outcome
from variegate.common.info import IndexInfo
from variegate.common.items import FieldValues
from variegate.core.items.identity import Identity
from variegate.core.items.options import Options
from variegate.core.items.vectors import built_items
from variegate.core.query.answers import as_hits
from variegate.core.query.request import Request
from variegate.core.query.runner import Runner
from variegate.core.query.running import answer, plan_for
from variegate.core.recall.effort import Calibration
from variegate.core.sources.layers import fit_projection, make_layer
from variegate.core.state.column import Column
from variegate.core.state.fields import Directory, Field
from variegate.core.state.snapshot import Snapshot

Rows = NDArray[np.int64]

_QUERY = np.full((1, 1), -1, np.float32)
"""Under `ip`, its distance from a vector is that vector's one value."""
_PROJECTION = fit_projection(_QUERY, "ip", np.random.default_rng(0))
_NO_CELLS = make_layer(_PROJECTION.width)
_NO_MASKS = np.zeros(1, np.int64)
_OPTIONS = Options("ip")


def is_monotone(request: Request) -> bool:
    """Whether an item that a part's own walk drops is one that the whole's walk drops too."""
    return len(request.caps) <= 1 and not request.is_spread


def joined_fields(parts: Sequence[Mapping[str, FieldValues]]) -> dict[str, FieldValues]:
    """Columns of the same fields, end to end."""
    return {
        name: np.concatenate([part[name] for part in parts])
        if isinstance(values, np.ndarray)
        else list(chain.from_iterable(part[name] for part in parts))
        for name, values in parts[0].items()
    }


def picked(values: FieldValues, rows: Rows) -> FieldValues:
    """Some of a column, which may be an array, a list or None."""
    if isinstance(values, list):
        return list(map(values.__getitem__, rows.tolist()))
    return None if values is None else values[rows]


def picked_fields(fields: Mapping[str, FieldValues], rows: Rows) -> dict[str, FieldValues]:
    return {name: picked(values, rows) for name, values in fields.items()}


def joined(parts: Sequence[Hits]) -> Hits:
    """The hits of one or more answers, end to end, with the sum of their work."""
    details = [part.details for part in parts if part.details is not None]
    hits = Hits(
        np.concatenate([part.ids for part in parts]),
        np.concatenate([part.distances for part in parts]),
        list(chain.from_iterable(part.colors for part in parts)),
        Outcome.EXHAUSTED,
        sum(part.distance_count for part in parts),
        sum(part.estimate_count for part in parts),
        scores=np.concatenate([part.scores for part in parts]),
        route=parts[0].route if len({part.route for part in parts}) == 1 else "",
        fields=joined_fields([part.fields for part in parts]),
    )
    if parts[0].keys is not None:
        hits.keys = list(chain.from_iterable(part.keys or () for part in parts))
    if details:
        hits.details = Details(
            np.concatenate([one.diversity_vectors for one in details]),
            joined_fields([one.fields for one in details]),
        )
    return hits


def taken(hits: Hits, rows: Rows) -> Hits:
    """Some of the hits, in the order given."""
    details = hits.details
    if details is not None:
        details = Details(details.diversity_vectors[rows], picked_fields(details.fields, rows))
    return replace(
        hits,
        ids=hits.ids[rows],
        distances=hits.distances[rows],
        scores=hits.scores[rows],
        colors=picked(hits.colors, rows),
        keys=picked(hits.keys, rows),
        details=details,
        fields=picked_fields(hits.fields, rows),
    )


def merged(
    candidates: Hits, request: Request, info: IndexInfo, shown: Details | None = None
) -> Hits:
    """The answer from an index of the candidates alone.

    They need their `details`, unless the request is monotone.
    """
    rows, found = walk(candidates, request, info, shown=shown)
    hits = taken(candidates, rows)
    hits.outcome, hits.separation = found.outcome, found.separation
    return hits


def walk(
    candidates: Hits,
    request: Request,
    info: IndexInfo,
    settled: int = 0,
    shown: Details | None = None,
) -> tuple[Rows, Hits]:
    """The candidates that the rule keeps, and the search that found them.

    The first `settled` candidates go first, so that none of the others can evict one. `shown`
    describes the hits of earlier pages, from all the indexes.
    """
    count = len(candidates)
    order = np.lexsort((candidates.ids, candidates.scores, np.arange(count) >= settled))
    columns = capped_columns(candidates, request, info)
    points = None
    if request.is_spread and candidates.details is not None:
        points = candidates.details.diversity_vectors
    shown_places = None
    if shown is not None:
        shown_places = np.arange(count, count + len(shown.diversity_vectors))
        order = np.concatenate([order, shown_places])
        more = capped_values(shown, request, info)
        columns = [mine + theirs for mine, theirs in zip(columns, more, strict=True)]
        points = None if points is None else np.concatenate([points, shown.diversity_vectors])
    snapshot = _snapshot(order, columns, points, info)
    rules = Request(
        request.k,
        tuple((number, limit) for number, (_, limit) in enumerate(request.caps)),
        request.k_prime,
        request.separation,
        None if request.radius is None else float(count),
        miss=0.0,
    )
    runner = _runner(snapshot.items.diversity.dimension)
    plan = plan_for(snapshot, rules, shown_ids=shown_places)
    [found] = answer(runner, snapshot, rules, plan, _QUERY, as_hits)
    return order[found.ids], found


def capped_values(details: Details, request: Request, info: IndexInfo) -> list[list[str]]:
    """The values of each field in `request.caps`."""
    return [details.fields[info.fields[number].name] for number, _ in request.caps]


def capped_columns(hits: Hits, request: Request, info: IndexInfo) -> list[list[str]]:
    """As `capped_values`, of hits that may have come without their details."""
    if hits.details is None:
        return [hits.colors] if request.caps else []
    return capped_values(hits.details, request, info)


@cache
def _runner(diversity_dimension: int) -> Runner:
    """A runner's scratch memory fits one dimension."""
    return Runner()


def _snapshot(
    order: Rows, columns: list[list[str]], points: NDArray[np.float32] | None, info: IndexInfo
) -> Snapshot:
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    codes = np.empty((len(columns), len(places)), np.int32)
    fields = tuple(map(_field, columns, codes))
    items = built_items(
        places.astype(np.float32).reshape(-1, 1),
        points,
        ("ip", info.diversity_metric),
        places,
        codes,
    )
    return Snapshot(
        options=_OPTIONS,
        items=items,
        keys=None,
        identity=Identity.of(places, order, None),
        fields=fields,
        projection=_PROJECTION,
        main=_NO_CELLS,
        graph=None,
        calibration=Calibration(),
        sample_queries=None,
        live_count=len(places),
    )


def _field(values: list[str], codes: NDArray[np.int32]) -> Field:
    """It fills in `codes`."""
    labels = list(dict.fromkeys(["", *values]))
    directory = Directory(labels, codes, _NO_CELLS)
    codes[:] = np.fromiter(map(directory.code_of.__getitem__, values), np.int32, len(values))
    counts = np.bincount(codes, minlength=len(labels))
    return Field(
        "", Column(codes), np.array(labels, object), counts, directory, _NO_CELLS, 0, _NO_MASKS
    )
