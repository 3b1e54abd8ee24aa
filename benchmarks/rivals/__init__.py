"""The engines that Variegate is measured against, and how each is tuned."""

import importlib
import importlib.util
from collections.abc import Sequence

import click

from benchmarks.data.cache import Cache
from benchmarks.data.datasets import Dataset
from benchmarks.rivals.base import Rival

RIVALS = {
    "scann": ("scann_tree", "scann"),
    "symphony": ("symphony", "rabitqlib"),
    "glass": ("glass_hnsw", "glass"),
    "ivfpq": ("faiss_ivfpq", "faiss"),
    "hnsw": ("faiss_hnsw", "faiss"),
}
"""Each one's module, and the package that it needs."""
ALL = "all"


def installed(names: Sequence[str], dataset: Dataset, cache: Cache) -> list[Rival]:
    rivals = []
    for name in (name for name in RIVALS if name in names or ALL in names):
        module, package = RIVALS[name]
        if importlib.util.find_spec(package):
            rivals.append(importlib.import_module(f"{__name__}.{module}").Engine(dataset, cache))
        else:
            click.echo(f"Skipping {name}: docs/performance.md says how to install it.", err=True)
    return rivals
