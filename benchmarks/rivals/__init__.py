"""The engines that Variegate is measured against."""

import importlib
import importlib.util
from collections.abc import Sequence
from typing import Protocol

import click

from benchmarks.cache import Cache
from benchmarks.datasets import Dataset
from benchmarks.results import Build
from benchmarks.timing import Contender
from benchmarks.truth import Task

RIVALS = {
    "faiss": ("faiss_hnsw", ["faiss"]),
    "zvec": ("zvec_groups", ["zvec"]),
    "lotus": ("lotus_filter", ["faiss", "lotf"]),
    "scan": ("eligible_scan", []),
}
"""Each one's module, and the packages that it needs."""


class Rival(Protocol):
    def contenders(self, task: Task, recall: float) -> list[Contender]:
        """Its best settings for this recall, or its nearest miss; none if it lacks the rule."""

    def builds(self) -> list[Build]:
        """The indexes that its contenders have used."""


def installed(names: Sequence[str], dataset: Dataset, cache: Cache) -> list[Rival]:
    rivals = []
    for name in names:
        module, packages = RIVALS[name]
        if all(importlib.util.find_spec(package) for package in packages):
            rivals.append(importlib.import_module(f"{__name__}.{module}").Rival(dataset, cache))
        else:
            click.echo(f"Skipping {name}: pip install '.[bench]' adds it.", err=True)
    return rivals
