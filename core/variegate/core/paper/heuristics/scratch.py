"""Working memory, shared out among whichever threads are running."""

from typing import Any

from numpy.typing import NDArray

from variegate.core.paper.paper_structs import Scratch, new_scratch


class ScratchPool:
    """As many `Scratch` as were ever in use at once. A list's pop and append need no lock."""

    def __init__(self, vectors: NDArray[Any]) -> None:
        self._vectors = vectors
        self._idle: list[Scratch] = []

    def take(self) -> Scratch:
        try:
            return self._idle.pop()
        except IndexError:
            return new_scratch(self._vectors)

    def give_back(self, scratch: Scratch) -> None:
        self._idle.append(scratch)
