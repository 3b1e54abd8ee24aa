"""The flags that every experiment takes, and the run that they describe."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from benchmarks import colorings, datasets
from benchmarks.cache import Cache
from benchmarks.cases import Case
from benchmarks.datasets import Dataset
from benchmarks.report import Report
from variegate.common.errors import VariegateError, quoted

SYNTHETIC_ITEMS = 50_000
COUNT = click.IntRange(min=1)
FILE = click.Path(exists=True, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


@dataclass(frozen=True)
class Run:
    dataset: Dataset
    cache: Cache
    report: Report
    passes: int
    only: tuple[str, ...]

    def chosen(self, cases: Sequence[Case]) -> list[Case]:
        """The cases that `--only` leaves."""
        names = list(dict.fromkeys(case.name for case in cases))
        for name in self.only:
            if name not in names:
                raise click.UsageError(f"--only {quoted(name)} is not among the cases {names}")
        return [case for case in cases if not self.only or case.name in self.only]


def repeated(flag: str, name: str, kind: Any, default: Sequence[Any], text: str) -> Decorator:
    return click.option(
        flag, name, type=kind, multiple=True, default=default, show_default=True, help=text
    )


def ks(*default: int) -> Decorator:
    return repeated("-k", "ks", COUNT, default, "Hits per query. Repeat for more.")


def k_primes(*default: int) -> Decorator:
    return repeated("--k-prime", "k_primes", COUNT, default, "The cap. Repeat for more.")


def recalls(*default: float) -> Decorator:
    share = click.FloatRange(0, 1, min_open=True, max_open=True)
    return repeated("--recall", "recalls", share, default, "Recall to reach. Repeat for more.")


reuse_index = click.option(
    "--reuse-index",
    is_flag=True,
    help="Keep Variegate's index in the cache too. Stale once the engine's build changes.",
)

_FLAGS = [
    click.option("--vectors", type=FILE, help="Items. Without it, a seeded synthetic set."),
    click.option("--queries", type=FILE, help="Queries that are not among the items."),
    click.option("--metric", type=click.Choice(["l2", "cosine", "ip"]), default="l2"),
    click.option(
        "--color",
        "color_files",
        type=FILE,
        multiple=True,
        help="One colour a line. The file's name is the case's. Repeat for more.",
    ),
    click.option(
        "--draw",
        type=click.Choice(list(colorings.COLORINGS)),
        multiple=True,
        help="Draw a colouring. Repeat for more. With no --color either, all are drawn.",
    ),
    click.option(
        "--items", type=COUNT, help=f"Use the first so many, or make them [{SYNTHETIC_ITEMS}]."
    ),
    click.option("--dimension", type=COUNT, default=64, help="Of the synthetic set."),
    click.option("--query-count", type=COUNT, default=500, help="Use the first so many queries."),
    click.option("--seed", type=click.IntRange(min=0), default=0),
    click.option("--only", multiple=True, help="Run only the case of this name. Repeat for more."),
    click.option("--passes", type=COUNT, default=3, help="Timed passes over the queries."),
    click.option("--cache", type=FOLDER, help="Keep exact answers, rivals and their settings."),
    click.option("--out", type=FOLDER, help="Write the report here, as Markdown, JSON and PNG."),
]


def experiment(name: str) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function that takes a `Run` and its own options."""

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def command(
            only: tuple[str, ...], passes: int, cache: Path | None, out: Path | None, **flags: Any
        ) -> None:
            timed = not flags.pop("prepare", False)
            if not timed and cache is None:
                raise click.UsageError("--prepare needs --cache")
            try:
                with tempfile.TemporaryDirectory() as scratch:
                    dataset = _dataset(flags)
                    report = Report(name, dataset, out)
                    store = Cache(cache or Path(scratch), timed)
                    function(Run(dataset, store, report, passes, only), **flags)
                    if timed:
                        report.finish()
            except VariegateError as error:
                raise click.ClickException(str(error)) from error

        decorated: Callable[..., Any] = command
        for flag in reversed(_FLAGS):
            decorated = flag(decorated)
        return click.command(name, context_settings={"show_default": True})(decorated)

    return decorate


def _dataset(flags: dict[str, Any]) -> Dataset:
    """Takes its own flags out of `flags`."""
    vectors, queries, files = flags.pop("vectors"), flags.pop("queries"), flags.pop("color_files")
    metric, seed, dimension = flags.pop("metric"), flags.pop("seed"), flags.pop("dimension")
    items, query_count = flags.pop("items"), flags.pop("query_count")
    drawn = flags.pop("draw") or (() if files else tuple(colorings.COLORINGS))
    names = ["plain", *(path.stem for path in files), *drawn]
    if len(set(names)) < len(names):
        raise click.UsageError(f"two cases have one name among {names}")
    if vectors is None and queries is None and not files:
        dataset = datasets.synthetic(items or SYNTHETIC_ITEMS, query_count, dimension, metric, seed)
    elif vectors is None or queries is None:
        raise click.UsageError("files need both --vectors and --queries")
    else:
        dataset = datasets.from_files(vectors, queries, {path.stem: path for path in files}, metric)
        dataset = dataset.first(items or len(dataset.vectors))
    colors = dataset.colors | {name: colorings.draw(name, dataset.vectors, seed) for name in drawn}
    return replace(dataset, queries=dataset.queries[:query_count], colors=colors)
