"""Read items from the parts that hold them."""

from collections.abc import Callable, Container, Mapping

import grpc
import numpy as np

from variegate.common.errors import FieldError, quoted
from variegate.common.hits import Details
from variegate.common.info import IndexInfo
from variegate.common.items import Items
from variegate.common.limits import MAX_SHOWN_IDS
from variegate.common.sharding import shard_of
from variegate.core.items.checks import refuse_too_many
from variegate.core.query.merge import joined_fields, picked, picked_fields
from variegate.server.backends.protocol import Ids
from variegate.server.backends.statuses import StatusError
from variegate.server.codec.responses import check_response_size

Fetch = Callable[[Mapping[int, Ids], bool], dict[int, Items]]
"""Gets these ids from each of these parts at once. If the flag allows, less any that is down."""

_CALL_COMPONENTS = 2**22


class _DroppedError(StatusError, FieldError):
    """The router's fields are out of date, which is no fault of the caller's."""


def check_colors(fields: Container[str], info: IndexInfo) -> None:
    for name in (field.name for field in info.fields if field.name not in fields):
        raise _DroppedError(grpc.StatusCode.UNAVAILABLE, f"a part lacks the field {quoted(name)}")


def _by_part(info: IndexInfo, ids: Ids) -> dict[int, Ids]:
    if info.text_ids and not isinstance(ids, list):  # It is the text that says where an item is.
        return dict.fromkeys(range(info.shard_count), ids)
    owners = shard_of(ids, info.shard_count)
    return {part: picked(ids, np.flatnonzero(owners == part)) for part in set(owners.tolist())}


def get_items(fetch: Fetch, info: IndexInfo, ids: Ids) -> Items:
    """As `Index.get`. `info` describes any one part."""
    # With no ids, a part still has to say what the columns are.
    parts = list(fetch(_by_part(info, ids) or {0: ids}, False).values())
    columns = [values for part in parts for values in part.fields.values()]
    # Each part has checked only its own share.
    check_response_size(sum(sum(map(len, one)) for one in columns if isinstance(one, list)))
    numbers = np.concatenate([part.ids for part in parts])
    keys = [key for part in parts for key in part.keys or ()] if info.text_ids else None
    asked, found = (ids, keys or []) if isinstance(ids, list) else (ids.tolist(), numbers.tolist())
    row_of = dict(zip(found, range(len(found)), strict=True))
    rows = np.fromiter(map(row_of.get, filter(row_of.__contains__, dict.fromkeys(asked))), np.int64)
    diversity = [part.diversity_vectors for part in parts if part.diversity_vectors is not None]
    return Items(
        numbers[rows],
        np.concatenate([part.vectors for part in parts])[rows],
        picked_fields(joined_fields([part.fields for part in parts]), rows),
        picked(keys, rows),
        np.concatenate(diversity)[rows] if diversity else None,
    )


def shown_details(fetch: Fetch, info: IndexInfo, ids: Ids, allow_partial: bool) -> Details | None:
    """What the rules read from the hits of earlier pages; None if none of them exists."""
    refuse_too_many("shown_ids", len(ids), "ids", MAX_SHOWN_IDS)
    ids = list(dict.fromkeys(ids)) if isinstance(ids, list) else np.unique(ids)
    step, parts = _CALL_COMPONENTS // (info.dimension + info.diversity_dimension), []
    for start in range(0, len(ids), step):
        answers = fetch(_by_part(info, ids[start : start + step]), allow_partial)
        parts += [_details(items, info) for items in answers.values() if len(items)]
    if not parts:
        return None
    return Details(
        np.concatenate([part.diversity_vectors for part in parts]),
        joined_fields([part.fields for part in parts]),
    )


def _details(items: Items, info: IndexInfo) -> Details:
    check_colors(items.fields, info)
    points = items.vectors if items.diversity_vectors is None else items.diversity_vectors
    return Details(points, {field.name: items.fields[field.name] for field in info.fields})
