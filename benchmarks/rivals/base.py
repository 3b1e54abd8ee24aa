"""What the benchmark needs of another engine: to build an index, and to fetch neighbours."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from benchmarks.data.cache import Cache, Notes
from benchmarks.data.datasets import Dataset
from benchmarks.harness.timing import clocked

Floats = NDArray[np.float32]
Fetch = Callable[[Floats], tuple[NDArray[Any], Floats]]
"""From queries to a row of ids for each, nearest first, and the engine's own scores."""


@dataclass(frozen=True)
class Setting:
    variant: str
    effort: int
    """Cells to scan, or the length of a graph's list."""
    candidates: int
    """Items that are measured closely."""
    fetch: int
    """Items that go to the filter."""


class Rival(ABC):
    name: ClassVar[str]
    effort_name: ClassVar[str]
    is_graph: ClassVar[bool] = False
    """A graph's candidates are its list. An index of cells sets them apart from its effort."""

    def __init__(self, dataset: Dataset, cache: Cache) -> None:
        self.dataset, self.cache = dataset, cache
        self.built: dict[str, Notes] = {}
        """The time and size of each index that has been used."""
        self._loaded: dict[str, Any] = {}

    @abstractmethod
    def variants(self) -> list[str]:
        """The indexes, and ways to search them, that tuning tries: the likeliest winner first."""

    @abstractmethod
    def efforts(self, variant: str) -> tuple[int, int]:
        """A first guess at the effort, and the greatest."""

    @abstractmethod
    def fetcher(self, setting: Setting) -> Fetch:
        """One batch on one thread."""

    def distances(self, scores: Floats) -> Floats:
        """Variegate's distances, from squared l2 distances or, under `ip`, dot products."""
        if self.dataset.metric == "ip":
            return -scores
        return np.asarray(
            scores / 2 if self.dataset.metric == "cosine" else np.sqrt(np.abs(scores))
        )

    def points(self) -> Floats:
        return self.dataset.points.astype(np.float32, copy=False)

    def stored(
        self, name: str, build: Callable[[], Callable[[str], object]], load: Callable[[str], Any]
    ) -> Any:
        """An index from the cache. `build` makes it, and returns what saves it to a path."""

        def make(folder: Path) -> Notes:
            save, seconds = clocked(build)
            save(str(folder / "index"))
            size = sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
            return self.cache.build_notes(*seconds, size / len(self.dataset.vectors))

        if name not in self._loaded:
            folder, self.built[name] = self.cache.entry(self.name, [self.dataset.key, name], make)
            self._loaded[name] = load(str(folder / "index"))
        return self._loaded[name]
