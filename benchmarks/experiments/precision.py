"""What storing rounded vectors saves, and what it costs."""

from collections.abc import Sequence

import click

from benchmarks.exact.cases import color_cases
from benchmarks.harness import options, ours
from benchmarks.harness.report import case_columns


@options.experiment("precision", ad_fields=False)
@options.ks(10, 100)
@options.repeated(
    "--precision", "precisions", click.Choice(ours.PRECISIONS), ours.PRECISIONS, "Repeat for more."
)
def command(run: options.Run, ks: Sequence[int], precisions: Sequence[str]) -> None:
    """Bytes an item at each precision, and the share of the unrounded answer that it gives."""
    tasks = run.tasks(color_cases(run.dataset, ks, [1]))
    engines = {precision: run.engine(precision=precision) for precision in precisions}
    for task in [] if run.preparing else tasks:
        results = run.measure(
            {
                name: (task, ours.DEFAULT_RECALL, one.by_default(task))
                for name, one in engines.items()
            }
        )
        for name, result in results.items():
            index, arguments = engines[name].driver.index, task.case.arguments()
            exact = index.search_batch(task.dataset.queries, exact=True, **arguments)
            row = case_columns(result) | {
                "Precision": name,
                "Bytes an item": engines[name].build.bytes_per_item,
                "Share, with `exact=True`": f"{task.recall([hits.ids for hits in exact]):.3f}",
                "At the default effort": f"{result.recall:.3f}",
                "µs": result.mean_us,
            }
            run.report.row("Against the exact answer on the unrounded vectors", row)
