"""Builds and times an `Index`: in this process, or in a worker that may run another install.

A worker imports this module, `timing` and whichever Variegate its Python has, so that two
releases are called by the very same code.
"""

import hashlib
import os
import pickle
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness.timing import Pass, clocked, in_batch, one_by_one
from variegate import core
from variegate.common.errors import VariegateError
from variegate.core import Index

Arguments = Mapping[str, Any]

WARM_UP_ITEMS = 10_000


class Driver:
    index: Any

    def source(self) -> tuple[str, str]:
        """Where the engine is installed, and a digest of its source."""
        folder, digest = Path(core.__file__).parent.parent, hashlib.sha256()
        for path in sorted([*folder.glob("core/**/*.py"), *folder.glob("common/**/*.py")]):
            digest.update(path.read_bytes())
        return str(folder), digest.hexdigest()[:16]

    def build(
        self, vectors: NDArray[Any] | Path, fields: Mapping[str, Arguments], options: Arguments
    ) -> tuple[float, float]:
        """Its seconds and CPU seconds. A large one comes after a small one, which compiles."""
        rows = np.load(vectors, mmap_mode="r") if isinstance(vectors, Path) else vectors
        build: Callable[..., Index] = Index.build
        if len(rows) > WARM_UP_ITEMS:
            few = {
                kind: {name: column[:WARM_UP_ITEMS] for name, column in columns.items()}
                for kind, columns in fields.items()
            }
            ids = {"ids": options["ids"][:WARM_UP_ITEMS]} if "ids" in options else {}
            build(rows[:WARM_UP_ITEMS], **few, **{**options, **ids})
        self.index, seconds = clocked(partial(build, rows, **fields, **options))
        return seconds

    def save(self, folder: Path) -> int:
        """Returns the index's size in bytes."""
        self.index.save(folder)
        return int(self.index.describe().size_bytes)

    def load(self, folder: Path) -> None:
        self.index = None  # Or a large one would be in memory twice.
        self.index = Index.load(folder)

    def batch(self, queries: NDArray[Any], arguments: Arguments) -> Pass:
        seconds, answers = in_batch(
            partial(self.index.search_batch, threads=1, **arguments), queries
        )
        return _summed(seconds, answers, [])

    def calls(self, queries: NDArray[Any], arguments: Sequence[Arguments]) -> Pass:
        self.index.search(queries[0], **arguments[-1])  # Compiles and allocates.
        seconds, answers = one_by_one(
            partial(self.index.search, query, **its_arguments)
            for query, its_arguments in zip(queries, arguments, strict=True)
        )
        return _summed(sum(seconds), answers, seconds)

    def batches(self, batches: Sequence[tuple[NDArray[Any], Arguments]]) -> float:
        """The seconds that they take, one after another."""
        search = partial(self.index.search_batch, threads=1)
        seconds, _ = one_by_one(partial(search, queries, **each) for queries, each in batches)
        return sum(seconds)

    def pid(self) -> int:
        return os.getpid()


def _summed(seconds: float, answers: Sequence[Any], calls: list[float]) -> Pass:
    return Pass(
        seconds,
        [hits.ids for hits in answers],
        calls,
        float(np.mean([hits.distance_count for hits in answers])),
        float(np.mean([hits.estimate_count for hits in answers])),
        dict(Counter(route for hits in answers if (route := getattr(hits, "route", "")))),
    )


@contextmanager
def worker(python: str | Path = sys.executable) -> Iterator[Driver]:
    """A driver in a fresh process of that Python."""
    command = [str(Path(python).absolute()), "-m", __name__]
    pipe, root = subprocess.PIPE, Path(__file__).parents[2]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=root) as process:
        try:
            yield cast(Driver, _Remote(process))
        finally:
            process.kill()


class _Remote:
    def __init__(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = process

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def _call(self, method: str, *arguments: Any) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            pickle.dump((method, arguments), requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()
            return pickle.load(replies)
        except (BrokenPipeError, EOFError):
            with suppress(BrokenPipeError):
                requests.close()
            raise VariegateError(f"the worker ended with status {self._process.wait()}") from None


def _serve() -> None:
    driver, replies, sys.stdout = Driver(), sys.stdout.buffer, sys.stderr
    requests: Any = sys.stdin.buffer
    while requests.peek(1):
        method, arguments = pickle.load(requests)
        pickle.dump(getattr(driver, method)(*arguments), replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


if __name__ == "__main__":
    _serve()
