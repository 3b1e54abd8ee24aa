"""Keeps what is slow to make: data, exact answers, indexes and the rivals' settings."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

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
    threads: int = 1
    """For building indexes."""
    timed: bool = True
    """False where the machine has other work, so that builds record only their CPU time."""

    def place(self, kind: str, key: object) -> Path:
        digest = xxhash.xxh3_64_hexdigest(json.dumps(key).encode())
        return self.root / f"{re.sub('[^a-z]+', '-', kind.lower())}-{digest}"

    def has(self, kind: str, key: object) -> bool:
        return self.place(kind, key).exists()

    def drop(self, kind: str, key: object) -> None:
        shutil.rmtree(self.place(kind, key), ignore_errors=True)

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

    def value(self, kind: str, key: object, make: Callable[[], Any]) -> Any:
        """An entry that is one JSON value."""
        return self.entry(kind, key, lambda _: {"value": make()})[1]["value"]

    def build_notes(self, seconds: float, cpu_seconds: float, bytes_per_item: float) -> Notes:
        return {
            "seconds": seconds if self.timed else None,
            "cpu_seconds": cpu_seconds,
            "threads": self.threads,
            "bytes_per_item": bytes_per_item,
        }
