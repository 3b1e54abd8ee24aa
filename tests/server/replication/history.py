"""What writers were told, and whether some order of their writes explains an index."""

import math
from collections import defaultdict
from dataclasses import dataclass


@dataclass
class Write:
    kind: str
    version: int
    """An upsert puts it in the vector and the bid, and an update in the bid."""
    ids: list[int]
    began: float = -math.inf
    ended: float = math.inf
    """When it was acknowledged. One that never was may land at any time, or not at all."""


def unexplained(writes, items):
    """The ids whose end no order accounts for. `items` maps an id to its (version, bid)."""
    by_id = defaultdict(list)
    for write in writes:
        for id_ in write.ids:
            by_id[id_].append(write)
    return [id_ for id_ in by_id.keys() | items.keys() if not _fits(by_id[id_], items.get(id_))]


def _fits(writes, item):
    def outlasts(write, kinds):
        return not any(
            other.kind in kinds and write.ended < other.began and other.ended < math.inf
            for other in writes
        )

    def versioned(kind, version):
        return [write for write in writes if (write.kind, write.version) == (kind, version)]

    if item is None:
        never_there = Write("delete", 0, [], ended=-math.inf)
        deletes = [never_there, *(write for write in writes if write.kind == "delete")]
        return any(outlasts(delete, ["upsert"]) for delete in deletes)
    version, bid = item
    return any(
        outlasts(upsert, ["upsert", "delete"])
        and upsert.began < last.ended
        and outlasts(last, ["upsert", "update", "delete"])
        for upsert in versioned("upsert", version)
        for last in ([upsert] if bid == version else versioned("update", bid))
    )
