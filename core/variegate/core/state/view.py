"""One version of an index as the binder reads it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from variegate.core.compiled.layout import Items
from variegate.core.compiled.structs import Doubles, Longs, Struct, opener
from variegate.core.items.id_search import IdDirectory
from variegate.core.sources.layout import Layer


@dataclass
class View(Struct):
    """It holds addresses, and so is valid only while its snapshot is held."""

    items: Items
    live_count: int
    ids: IdDirectory
    censuses: Longs
    color_labels: Longs
    tag_labels: Longs
    """For each field of those kinds, the address of its `Vocabulary`."""
    wild_counts: Longs
    """For each number field, its values that no boost can take."""

    main: Layer
    projection: int
    extremes: Longs
    """Of the main layer, and then of each colour field's light layer."""
    lights: Longs
    heavy_counts: Longs
    typicals: Doubles


open_view = opener(View)


def longs(values: Iterable[int]) -> Longs:
    return np.fromiter(values, np.int64)
