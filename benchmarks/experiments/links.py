"""What colour links add. It alone reaches into the engine, to take them away."""

from collections.abc import Sequence
from dataclasses import replace

from benchmarks.data.cache import Cache
from benchmarks.exact.cases import color_cases
from benchmarks.harness import options
from benchmarks.harness.report import case_columns
from variegate.core import Index
from variegate.core.calibration.calibrator import calibrate
from variegate.core.compiled.workers import core_count, no_progress
from variegate.core.state.item_graph import PLAIN


def _with_plain_links(index: Index) -> Index:
    graph = index.snapshot.linked_graph
    snapshot = index.snapshot.with_graph(replace(graph, links={PLAIN: graph.links[PLAIN]}))
    calibration = calibrate(lambda: snapshot, index.runner, core_count(), no_progress)
    return Index(replace(snapshot, calibration=calibration).readied())


@options.experiment("links")
@options.ks(10, 100)
@options.k_primes(1, 10)
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int]) -> None:
    """Capped searches of the fields that have colour links, with those and without, both tuned."""
    tasks, whole, bare = (
        run.tasks(color_cases(run.dataset, ks, k_primes)),
        run.engine(),
        run.engine(),
    )
    linked = whole.driver.index.snapshot.linked_graph.links
    bare.driver.index = _with_plain_links(bare.driver.index)
    bare = replace(bare, tunings=Cache(whole.tunings.root / "plain-links"))
    for task in [] if run.preparing else tasks:
        if task.case.arguments().get("color") in linked:
            engines = {"With": whole, "Without": bare}
            results = run.measure(
                {name: (task, 0.95, one.by_list_size(task, 0.95)) for name, one in engines.items()}
            )
            row = case_columns(results["With"])
            row |= {f"{name}, µs": result.mean_us for name, result in results.items()}
            row["Gain"] = f"{results['Without'].mean_us / results['With'].mean_us:.1f}×"
            run.report.row("What colour links add", row)
