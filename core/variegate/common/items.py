"""Items read back from an index."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

FieldValues = Any
"""One field's value for each item: a float64 array of numbers, with NaN for no value; a list of
texts for a colour or a payload, with `""` for no value; or a list of lists of tags."""


@dataclass(slots=True, eq=False)
class Items:
    """What `get` returns: parallel columns of the items that exist, in the order asked for."""

    ids: NDArray[np.int64]
    vectors: NDArray[np.float32]
    fields: dict[str, FieldValues] = field(default_factory=dict)
    """Every field of the index: colours, numbers, tags, then payloads."""
    keys: list[str] | None = None
    """The text ids, if the index was built from text ids."""
    diversity_vectors: NDArray[np.float32] | None = None
    """If the index has them."""

    def __len__(self) -> int:
        return len(self.ids)
