"""Default settings over gRPC, beside the same searches in this process."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.exact.cases import color_cases
from benchmarks.harness import options, ours
from benchmarks.harness.driver import Driver
from benchmarks.harness.report import answer_columns, case_columns, recall_cell
from benchmarks.harness.servers import served

OVER_GRPC = "Variegate over gRPC"


@options.experiment("grpc")
@options.ks(100)
@options.k_primes(1, 10)
def command(run: options.Run, ks: Sequence[int], k_primes: Sequence[int]) -> None:
    """Default settings over gRPC: recall, short answers and latency."""
    tasks = run.tasks(color_cases(run.dataset, ks, k_primes))
    if run.prepared():
        return
    engine = run.engine()
    folder = Path(run.stack.enter_context(tempfile.TemporaryDirectory()), "index")
    engine.driver.save(folder)
    engines = [engine, ours.Engine(OVER_GRPC, Driver(run.stack.enter_context(served(folder))))]
    for task in tasks:
        local, remote = run.measure(
            {
                each.name: (task, ours.DEFAULT_RECALL, each.by_default(task, singly=True))
                for each in engines
            }
        ).values()
        run.report.row(
            "Over gRPC",
            case_columns(remote)
            | {
                "Recall": recall_cell(remote),
                "Mean µs": remote.mean_us,
                "p99 µs": remote.p99_us,
                "In process, µs": local.mean_us,
                **answer_columns(remote),
            },
        )
