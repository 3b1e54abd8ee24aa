"""Check upserts and deletes."""

from dataclasses import replace

import numpy as np

from variegate.common.errors import InvalidArgumentError
from variegate.common.limits import MAX_ITEMS
from variegate.core.items.changes import Change
from variegate.core.items.signature import checked_change
from variegate.core.lifecycle.schema_changes import check_method
from variegate.core.paper.methods import check_size
from variegate.core.state.snapshot import Snapshot


def prepared(snapshot: Snapshot, given: Change) -> Change:
    """Check a change that holds a caller's own values, against this version's items too."""
    change = checked_change(snapshot.signature, given)
    if change.schema is not None:
        check_method(snapshot, *change.schema)
    if change.filters is not None and "only_ids" in change.filters:
        snapshot.identity.integers_to_write(change.filters["only_ids"], snapshot.are_alive)
    if not len(change.ids):
        return change
    integers = snapshot.identity.integers_to_write(change.ids, snapshot.are_alive)
    rows = snapshot.identity.rows_of(integers)
    is_alive = snapshot.are_alive(rows)
    if snapshot.keys is not None and not isinstance(change.ids, list):
        if change.is_upsert and not is_alive.all():
            raise InvalidArgumentError(
                "ids: the index has text ids, so a new item needs one; "
                f"{change.ids[~is_alive][0]} is an integer"
            )
        # A key that is deleted and written again may get another integer, so the log names keys.
        keys = snapshot.keys[rows[is_alive]].tolist()
        change = replace(change.of_some(np.flatnonzero(is_alive)), ids=keys)
    if change.is_upsert:
        if snapshot.items.row_count + len(rows) > MAX_ITEMS:
            raise InvalidArgumentError(f"an index holds at most {MAX_ITEMS} items")
        check_size(snapshot.options, snapshot.live_count + int(np.count_nonzero(~is_alive)))
    return change
