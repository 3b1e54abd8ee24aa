"""An index as plain data, so that storage needs to know nothing of the engine."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, slots=True, eq=False)
class Bundle:
    """Everything that an index saves."""

    settings: dict[str, Any]
    """Anything that JSON can hold."""
    arrays: dict[str, NDArray[Any]]
    """Numbers or booleans, of any shape."""
    texts: dict[str, list[str]]
    origin: object = None
    """Set by `load`; tells `save` which acknowledged writes this index already holds."""
