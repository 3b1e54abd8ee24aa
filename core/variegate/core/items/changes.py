"""One checked batch of writes: what `Index.apply` takes and the log keeps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Change:
    """An upsert of the items `ids`; or, with no vectors, their update or their deletion."""

    ids: NDArray[np.int64] | list[str]
    vectors: NDArray[Any] | None = None
    colors: dict[str, list[str]] = field(default_factory=dict)
    diversity_vectors: NDArray[np.float32] | None = None
    numbers: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    tags: dict[str, list[list[str]]] = field(default_factory=dict)
    payloads: dict[str, list[str]] = field(default_factory=dict)
    is_update: bool = False
    """Only the fields named here change, and only of items that exist."""

    @property
    def is_delete(self) -> bool:
        return self.vectors is None and not self.is_update

    def of_some(self, places: NDArray[Any]) -> "Change":
        """The same change, of the items at these places only."""
        listed = places.tolist()

        def some(values: Any) -> Any:
            if isinstance(values, list):
                return list(map(values.__getitem__, listed))
            return None if values is None else values[places]

        def each(columns: dict[str, Any]) -> dict[str, Any]:
            return {name: some(values) for name, values in columns.items()}

        return Change(
            some(self.ids),
            some(self.vectors),
            each(self.colors),
            some(self.diversity_vectors),
            each(self.numbers),
            each(self.tags),
            each(self.payloads),
            self.is_update,
        )
