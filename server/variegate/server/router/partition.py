"""Split a checked write among the parts."""

from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError
from variegate.common.info import IndexInfo
from variegate.common.sharding import shard_of
from variegate.core.items.changes import Change
from variegate.server.backends.protocol import Ids
from variegate.wire.columns import ATTRIBUTES


def check_for_log(change: Change, info: IndexInfo) -> None:
    if are_integers_for_text(change.ids, info):
        refuse_integers(change.ids, "a log needs them, as replicas' integers may differ")


def attributes_of(change: Change) -> dict[str, Any]:
    return {kind: getattr(change, kind) for kind in ATTRIBUTES}


def by_part(change: Change, info: IndexInfo) -> dict[int, Change]:
    # An item's place follows its text id.
    if change.filters is not None or change.schema or are_integers_for_text(change.ids, info):
        return dict.fromkeys(range(info.shard_count), change)
    owners = shard_of(change.ids, info.shard_count)
    parts = np.unique(owners).tolist()
    return {part: change.of_some(np.flatnonzero(owners == part)) for part in parts}


def are_integers_for_text(ids: Ids, info: IndexInfo) -> bool:
    return info.text_ids and isinstance(ids, np.ndarray) and len(ids) > 0


def refuse_integers(ids: Ids, reason: str) -> None:
    raise InvalidArgumentError(f"ids: the index has text ids, and {reason}; {ids[0]} is an integer")
