"""One version of an index as the binder reads it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from variegate.core.compiled.item_structs import ItemStore
from variegate.core.compiled.structs import Floats, Longs, Struct, opener
from variegate.core.items.id_search import IdDirectory


@dataclass
class View(Struct):
    """It holds addresses, and so is valid only while its snapshot is held."""

    items: ItemStore
    live_count: int
    ids: IdDirectory
    censuses: Longs
    color_labels: Longs
    tag_labels: Longs
    """For each field of those kinds, the address of its `Vocabulary`."""
    graph: int = 0
    """Its address, or 0 if searches should not use one."""
    curves: Floats = field(default_factory=lambda: np.empty(0, np.float32))


open_view = opener(View)


def longs(values: Iterable[int]) -> Longs:
    return np.fromiter(values, np.int64)
