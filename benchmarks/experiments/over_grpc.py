"""Default settings over gRPC, beside the same searches in this process."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import options, ours, truth
from benchmarks.cases import color_cases
from benchmarks.report import case_columns
from benchmarks.results import measure
from benchmarks.servers import served


@options.experiment("grpc")
@options.ks(100)
@options.k_primes(1, 10)
@options.reuse_index
def command(
    run: options.Run, ks: Sequence[int], k_primes: Sequence[int], reuse_index: bool
) -> None:
    """Default settings over gRPC: recall, short answers and latency."""
    cases = run.chosen(color_cases(run.dataset, ks, k_primes))
    tasks = truth.tasks(run.dataset, cases, run.cache)
    index, build = ours.default_index(run.dataset, run.cache, reuse_index)
    run.report.builds.append(build)
    recall = ours.DEFAULT_RECALL
    with tempfile.TemporaryDirectory() as scratch:
        index.save(Path(scratch, "index"))
        with served(Path(scratch, "index")) as client:
            for task in tasks:
                pair = [
                    ours.by_recall(index, task, recall),
                    ours.by_recall(client, task, recall, ours.OVER_GRPC),
                ]
                local, remote = measure(task, {recall: pair}, run.passes)
                run.report.add([local, remote])
                run.report.tables.setdefault("Over gRPC", []).append(
                    case_columns(remote)
                    | {
                        "Recall": f"{remote.recall:.3f}",
                        "Short": f"{remote.short_share:.1%}",
                        "Mean µs": remote.mean_us,
                        "p99 µs": remote.p99_us,
                        "In process, µs": local.mean_us,
                    }
                )
