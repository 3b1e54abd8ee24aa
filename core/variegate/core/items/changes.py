"""One checked batch of writes: what `Index.apply` takes and the log keeps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Change:
    """An upsert of the items `ids`, or, with no vectors, their deletion."""

    ids: NDArray[np.int64] | list[str]
    vectors: NDArray[Any] | None = None
    colors: dict[str, list[str]] = field(default_factory=dict)
    diversity_vectors: NDArray[np.float32] | None = None
