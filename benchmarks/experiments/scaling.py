"""How building and searching grow with the number of items."""

import multiprocessing
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks import options, ours, truth
from benchmarks.cases import color_cases
from benchmarks.datasets import Dataset
from benchmarks.report import case_columns
from benchmarks.results import measure_together
from benchmarks.servers import served
from variegate.core import Index


@options.experiment("scaling")
@click.option(
    "--size",
    "sizes",
    type=options.COUNT,
    multiple=True,
    help="Index the first so many items. Repeat for more.  [default: a tenth, and all]",
)
@options.ks(100)
@options.k_primes(1, 10)
@click.option("--grpc", is_flag=True, help="Also serve each index, and time it over gRPC.")
def command(
    run: options.Run, sizes: Sequence[int], ks: Sequence[int], k_primes: Sequence[int], grpc: bool
) -> None:
    """Build time, memory and latency at several sizes.

    Growth compares hand-set list sizes, which hold recall at 0.95 at every size.
    """
    total, recall = len(run.dataset.vectors), ours.DEFAULT_RECALL
    sizes = sorted(set(sizes or (max(1, total // 10), total)))
    if sizes[-1] > total:
        raise click.UsageError(f"--size {sizes[-1]} is more than the {total} items: see --items")
    cases = run.chosen(color_cases(run.dataset, ks, k_primes))
    parts = [run.dataset.first(size) for size in sizes]
    tasks = [truth.tasks(part, cases, run.cache) for part in parts]
    # Compile here, or the compiler's memory would count towards the first build's peak.
    ours.build(run.dataset.first(ours.WARM_UP_ITEMS), run.cache.threads)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folders = [scratch / str(size) for size in sizes]
        builds = [
            _build_apart(part, folder, run.cache.threads)
            for part, folder in zip(parts, folders, strict=True)
        ]
        indexes = [Index.load(folder) for folder in folders]
        run.report.tables["Building"] = [
            {
                "Items": len(index),
                "Seconds": seconds,
                "Growth": f"{seconds / builds[0][0]:.1f}×",
                "Threads": run.cache.threads,
                "Peak MiB": peak and peak / 2**20,
                "Vectors, MiB": part.vectors.nbytes / 2**20,
                "Bytes per item": index.describe().size_bytes / len(index),
            }
            for part, index, (seconds, peak) in zip(parts, indexes, builds, strict=True)
        ]
        clients = [stack.enter_context(served(folder)) for folder in folders if grpc]
        for same_case in zip(*tasks, strict=True):
            entries = []
            for place, (index, task) in enumerate(zip(indexes, same_case, strict=True)):
                contenders = ours.contenders(index, task, recall)
                if grpc:
                    contenders.append(ours.by_recall(clients[place], task, recall, ours.OVER_GRPC))
                entries += [
                    (task, recall, replace(each, name=f"{each.name}, {len(index):,} items"))
                    for each in contenders
                ]
            results = measure_together(entries, run.passes)
            run.report.add(results)
            per_size = len(results) // len(sizes)
            for place, size in enumerate(sizes):
                default, hand_set, *remote = results[place * per_size : (place + 1) * per_size]
                row = case_columns(default) | {
                    "Items": size,
                    "Recall": f"{default.recall:.3f}",
                    "µs": default.mean_us,
                    "Hand-set µs": hand_set.mean_us,
                    "Growth": f"{hand_set.mean_us / results[1].mean_us:.2f}×",
                }
                if remote:
                    row |= {"gRPC µs": remote[0].mean_us, "gRPC p99 µs": remote[0].p99_us}
                run.report.tables.setdefault("Searching", []).append(row)


def _build_apart(dataset: Dataset, folder: Path, threads: int) -> tuple[float, int | None]:
    """Build and save in a fresh process, whose peak memory is then the build's, input included."""
    vectors = folder.with_suffix(".npy")
    np.save(vectors, dataset.vectors)
    rest = replace(dataset, vectors=dataset.vectors[:0])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        measured = process.submit(_build, rest, vectors, folder, threads).result()
    vectors.unlink()
    return measured


def _build(rest: Dataset, vectors: Path, folder: Path, threads: int) -> tuple[float, int | None]:
    index, seconds = ours.build(replace(rest, vectors=np.load(vectors)), threads)
    index.save(folder)
    return seconds, _peak_bytes()


def _peak_bytes() -> int | None:
    """Known on Linux. `getrusage` will not do: its peak is inherited from the parent."""
    with suppress(OSError):
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return None
