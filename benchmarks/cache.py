"""Keeps what is slow to make and does not depend on Variegate's default engine."""

import json
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from variegate.core.compiled.workers import core_count

Notes = dict[str, Any]


def fingerprint(array: NDArray[Any]) -> str:
    """Name an array by its content, so that an entry never outlives the data it came from."""
    digest = xxhash.xxh3_64(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


@dataclass(frozen=True)
class Cache:
    """A folder of entries, each a folder that appears whole or not at all."""

    root: Path
    timed: bool = True
    """False where the machine has other work: builds use one thread and record no time."""

    @property
    def threads(self) -> int:
        return core_count() if self.timed else 1

    def place(self, kind: str, key: object) -> Path:
        return self.root / f"{kind}-{xxhash.xxh3_64_hexdigest(json.dumps(key).encode())}"

    def has(self, kind: str, key: object) -> bool:
        return self.place(kind, key).exists()

    def entry(self, kind: str, key: object, make: Callable[[Path], Notes]) -> tuple[Path, Notes]:
        """The entry's folder and notes. `make` fills an empty folder and returns the notes."""
        folder = self.place(kind, key)
        if not folder.exists():
            self.root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.root, prefix="partial-") as scratch:
                draft = Path(scratch, "entry")
                draft.mkdir()
                (draft / "notes.json").write_text(json.dumps(make(draft)))
                if not folder.exists():
                    draft.rename(folder)
        return folder, json.loads((folder / "notes.json").read_text())

    def seconds_since(self, start: float) -> float | None:
        """A build time from `time.perf_counter()`, if it is fit to record."""
        return time.perf_counter() - start if self.timed else None
