"""The flags that every experiment takes, and the run that they describe."""

import functools
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click

from benchmarks import rivals
from benchmarks.data import colorings, datasets, synthetic
from benchmarks.data.ad_fields import with_ad_fields
from benchmarks.data.cache import Cache
from benchmarks.data.datasets import Dataset
from benchmarks.exact import truth
from benchmarks.exact.cases import Case
from benchmarks.harness import ours
from benchmarks.harness.driver import Driver, worker
from benchmarks.harness.report import Report
from benchmarks.harness.results import Key, Result, measure
from benchmarks.harness.timing import Contender
from variegate.common.errors import VariegateError, quoted

SYNTHETIC_ITEMS = 50_000
COUNT = click.IntRange(min=1)
SHARE = click.FloatRange(0, 1, min_open=True, max_open=True)
SECONDS = click.FloatRange(0.01, 86_400)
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
    rebuild: str
    stack: ExitStack
    """Ends workers and servers when the experiment is over."""

    @property
    def preparing(self) -> bool:
        return not self.cache.timed

    def parts(self, names: Sequence[str]) -> list[str]:
        """Those that `--only` leaves."""
        names = list(dict.fromkeys(names))
        for name in self.only:
            if name not in names:
                raise click.UsageError(f"--only {quoted(name)} is not among the cases {names}")
        return [name for name in names if not self.only or name in self.only]

    def chosen(self, cases: Sequence[Case]) -> list[Case]:
        names = self.parts([case.name for case in cases])
        return [case for case in cases if case.name in names]

    def tasks(self, cases: Sequence[Case]) -> list[truth.Task]:
        return truth.tasks(self.dataset, self.chosen(cases), self.cache)

    def engine(self, baseline: Path | None = None, **options: Any) -> ours.Engine:
        """The data set's index: in this process, or in the baseline's Python."""
        driver = self.stack.enter_context(worker(baseline)) if baseline else Driver()
        name = ours.BASELINE if baseline else ours.NAME
        name = ", ".join([name, *(f"{o}={value}" for o, value in options.items() if o != "ids")])
        engine = ours.indexed(driver, name, self.dataset, self.cache, self.rebuild, **options)
        if len(self.dataset.vectors) == len(self.report.dataset.vectors):
            self.report.builds.append(engine.build)
        return engine

    def measure(
        self, entries: Mapping[Key, tuple[truth.Task, float, Contender]]
    ) -> dict[Key, Result]:
        results = measure(entries, self.passes)
        self.report.add(results.values())
        return results


def repeated(flag: str, name: str, kind: Any, default: Sequence[Any], text: str) -> Decorator:
    return click.option(
        flag, name, type=kind, multiple=True, default=default, show_default=True, help=text
    )


def ks(*default: int) -> Decorator:
    return repeated("-k", "ks", COUNT, default, "Hits per query. Repeat for more.")


def k_primes(*default: int) -> Decorator:
    return repeated("--k-prime", "k_primes", COUNT, default, "The cap. Repeat for more.")


def recalls(*default: float) -> Decorator:
    return repeated("--recall", "recalls", SHARE, default, "Recall to reach. Repeat for more.")


recall = click.option("--recall", type=SHARE, default=ours.DEFAULT_RECALL, help="Recall to reach.")
rival_names = repeated(
    "--rival",
    "rival_names",
    click.Choice([*rivals.RIVALS, rivals.ALL]),
    [],
    "Repeat for more.",
)
baseline = click.option(
    "--baseline",
    type=click.Path(exists=True, dir_okay=False, executable=True, path_type=Path),
    metavar="PYTHON",
    help="Also measure the Variegate that this Python has installed.",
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
    click.option(
        "--shape",
        type=click.Choice(list(synthetic.SHAPES)),
        default="surface",
        help="Of the synthetic set.",
    ),
    click.option("--dimension", type=COUNT, default=64, help="Of the synthetic set."),
    click.option(
        "--dtype",
        type=click.Choice(ours.PRECISIONS),
        default="float32",
        help="Of the synthetic set.",
    ),
    click.option("--query-count", type=COUNT, default=300, help="Use the first so many queries."),
    click.option("--seed", type=click.IntRange(min=0), default=0),
    click.option("--only", multiple=True, help="Run only the case of this name. Repeat for more."),
    click.option("--passes", type=COUNT, default=5, help="Timed passes over the queries."),
    click.option("--cache", type=FOLDER, help="Keep exact answers, indexes and tuned efforts."),
    click.option(
        "--rebuild",
        type=click.Choice(["changed", "always", "never"]),
        default="changed",
        help="When to replace a cached index of Variegate's. `changed`: if the engine's source is.",
    ),
    click.option("--prepare", is_flag=True, help="Only fill the cache. Needs no idle machine."),
    click.option("--threads", type=COUNT, help="For building.  [default: all cores]"),
    click.option("--out", type=FOLDER, help="Write the report here, as Markdown and JSON."),
]


def experiment(name: str, ad_fields: bool = True) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function that takes a `Run` and its own options.

    With `ad_fields`, the items get drawn numbers and tags, and experiments share one index.
    """

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def command(cache: Path | None, out: Path | None, prepare: bool, **flags: Any) -> None:
            if prepare and cache is None:
                raise click.UsageError("--prepare needs --cache")
            try:
                with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
                    threads = flags.pop("threads") or os.cpu_count() or 1
                    store = Cache((cache or Path(scratch)).absolute(), threads, not prepare)
                    dataset = _dataset(flags, store)
                    dataset = with_ad_fields(dataset) if ad_fields else dataset
                    report = Report(name, dataset, out)
                    shared = {flag: flags.pop(flag) for flag in ("passes", "only", "rebuild")}
                    function(Run(dataset, store, report, stack=stack, **shared), **flags)
                    if not prepare:
                        report.finish()
            except VariegateError as error:
                raise click.ClickException(str(error)) from error

        decorated: Callable[..., Any] = command
        for flag in reversed(_FLAGS):
            decorated = flag(decorated)
        return click.command(name, context_settings={"show_default": True})(decorated)

    return decorate


def _dataset(flags: dict[str, Any], cache: Cache) -> Dataset:
    """Takes its own flags out of `flags`."""
    vectors, queries, files = flags.pop("vectors"), flags.pop("queries"), flags.pop("color_files")
    metric, seed, dimension = flags.pop("metric"), flags.pop("seed"), flags.pop("dimension")
    items, query_count, shape = flags.pop("items"), flags.pop("query_count"), flags.pop("shape")
    dtype = flags.pop("dtype")
    drawn = flags.pop("draw") or (() if files else tuple(colorings.COLORINGS))
    names = ["plain", *(path.stem for path in files), *drawn]
    if len(set(names)) < len(names):
        raise click.UsageError(f"two cases have one name among {names}")
    if vectors is None and queries is None and not files:
        items = items or SYNTHETIC_ITEMS
        dataset = synthetic.made(shape, items, query_count, dimension, metric, seed, cache, dtype)
    elif vectors is None or queries is None:
        raise click.UsageError("files need both --vectors and --queries")
    else:
        dataset = datasets.from_files(vectors, queries, {path.stem: path for path in files}, metric)
        dataset = dataset.rows(slice(items))
    colors = dataset.colors | {name: colorings.draw(name, dataset.vectors, seed) for name in drawn}
    return replace(dataset, queries=dataset.queries[:query_count], colors=colors)
