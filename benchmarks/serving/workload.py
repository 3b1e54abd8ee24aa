"""What the benchmarks of a server are run on: the user's files, with drawn fields of ads."""

import functools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from variegate import readers
from variegate.common.columns import color_column
from variegate.core import Index

Rows = NDArray[np.int64]

_FILE = click.Path(exists=True, path_type=Path)
_COUNTRIES = np.array([f"country {number}" for number in range(30)], object)
_POPULARITY = 1 / np.arange(1, 31) / (1 / np.arange(1, 31)).sum()


@dataclass(frozen=True)
class Data:
    vectors: NDArray[Any]
    colors: NDArray[Any]
    queries: NDArray[Any]
    metric: str
    indexes: Path
    """Where built indexes are kept."""

    def columns(self, rows: Rows) -> dict[str, Any]:
        return {"vectors": self.vectors[rows], "colors": {"color": self.colors[rows].tolist()}}

    def build(self, rows: Rows, **more: Any) -> Index:
        return Index.build(ids=rows, metric=self.metric, **self.columns(rows), **more)

    def ads_folder(self) -> Path:
        if not (self.indexes / "whole").exists():
            self._build_ads(np.arange(len(self.vectors))).save(self.indexes / "whole")
        return self.indexes / "whole"

    def _build_ads(self, rows: Rows) -> Index:
        """With log-normal bids and prices, and 1 to 5 countries for two thirds of the items."""
        random, count = np.random.default_rng(0), len(rows)
        numbers = {"log_bid": random.normal(size=count), "price": random.lognormal(3, 1, count)}
        drawn = random.choice(_COUNTRIES, (count, 5), p=_POPULARITY).tolist()
        sizes = random.integers(1, 6, count) * (random.random(count) < 2 / 3)
        countries = [some[:size] for some, size in zip(drawn, sizes.tolist(), strict=True)]
        return self.build(rows, numbers=numbers, tags={"countries": countries})


def targeting(random: np.random.Generator) -> dict[str, Any]:
    """A filter and a boost on the fields of `ads_folder`, never the same twice."""
    return {
        "where": {"countries": [random.choice(_COUNTRIES, p=_POPULARITY), ""]},
        "between": {"price": (None, random.uniform(20, 100))},
        "boost": {"log_bid": random.uniform(0.005, 0.02)},
    }


def data_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass `data` in their place."""

    @click.option("--vectors", type=_FILE, required=True)
    @click.option("--colors", type=_FILE, required=True, help="One value a line.")
    @click.option("--queries", type=_FILE, required=True)
    @click.option("--metric", type=click.Choice(["l2", "cosine", "ip"]), default="l2")
    @click.option("--items", type=click.IntRange(min=300), help="Use only the first so many.")
    @click.option("--indexes", type=click.Path(path_type=Path), help="Keep built indexes here.")
    @functools.wraps(function)
    def command(
        vectors: Path, colors: Path, queries: Path, metric: str, items: int | None, **flags: Any
    ) -> None:
        rows = readers.read_vectors(vectors)
        column = color_column("color", readers.read_lines(colors), len(rows))
        labels = np.array(column.labels, object)[column.codes]
        context = click.get_current_context()
        indexes = flags.pop("indexes") or Path(context.with_resource(tempfile.TemporaryDirectory()))
        indexes.mkdir(parents=True, exist_ok=True)
        data = Data(rows[:items], labels[:items], readers.read_queries(queries), metric, indexes)
        function(data=data, **flags)

    return command
