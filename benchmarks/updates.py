"""What updates cost: `python -m benchmarks.updates churn|serving --help`."""

import multiprocessing
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import count, cycle
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.servers import served
from variegate import readers
from variegate.client import Client
from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.core.durable import DurableIndex, compaction
from variegate.core.items.columns import color_column
from variegate.core.storage.folder import Folder
from variegate.core.storage.manifest import read_manifest

BATCH = 100
BY_HAND = {"writable": True, "auto_compact": False}
FILE = click.Path(exists=True, path_type=Path)
Rows = NDArray[np.int64]


@dataclass(frozen=True)
class Data:
    vectors: NDArray[Any]
    colors: NDArray[Any]
    queries: NDArray[Any]
    metric: str
    k: int
    k_prime: int

    def columns(self, rows: Rows) -> dict[str, Any]:
        return {"vectors": self.vectors[rows], "colors": {"color": self.colors[rows].tolist()}}

    def build(self, rows: Rows) -> Index:
        return Index.build(ids=rows, metric=self.metric, **self.columns(rows))

    def latencies(self, index: Index | Client, going: Callable[[int], bool]) -> NDArray[np.float64]:
        """Seconds per search, one at a time, while `going(searches so far)`."""
        seconds: list[float] = []
        queries = cycle(self.queries)
        while going(len(seconds)):
            query, start = next(queries), time.perf_counter()
            index.search(query, self.k, k_prime=self.k_prime)
            seconds.append(time.perf_counter() - start)
        return np.array(seconds)


@click.group()
@click.option("--vectors", type=FILE, required=True)
@click.option("--colors", type=FILE, required=True, help="One value a line.")
@click.option("--queries", type=FILE, required=True)
@click.option("--metric", type=click.Choice(["l2", "cosine", "ip"]), default="l2")
@click.option("--items", type=click.IntRange(min=3 * BATCH), help="Use only the first so many.")
@click.option("-k", default=100, show_default=True)
@click.option("--k-prime", default=1, show_default=True)
@click.pass_context
def main(
    context: click.Context,
    vectors: Path,
    colors: Path,
    queries: Path,
    metric: str,
    items: int | None,
    k: int,
    k_prime: int,
) -> None:
    """Measure searches after and during updates."""
    rows = readers.read_vectors(vectors)
    column = color_column("color", readers.read_lines(colors), len(rows))
    labels = np.array(column.labels, object)[column.codes]
    asked = readers.read_queries(queries)
    context.obj = Data(rows[:items], labels[:items], asked, metric, k, k_prime)


@main.command()
@click.option("--passes", default=5, show_default=True)
@click.pass_obj
def churn(data: Data, passes: int) -> None:
    """Replace half of an index, and compare it with a fresh build of the same items.

    A third of the items stay, a third are deleted, and a third take their place.
    """
    order = np.random.default_rng(0).permutation(len(data.vectors))
    staying, leaving, coming = order[: len(order) // 3 * 3].reshape(3, -1)

    def replace(index: DurableIndex, start: int, stop: int) -> None:
        for first in range(start, stop, BATCH):
            batch = slice(first, min(first + BATCH, stop))
            index.delete(leaving[batch])
            index.upsert(coming[batch], **data.columns(coming[batch]))

    with tempfile.TemporaryDirectory() as folder:
        old, fresh = Path(folder, "old"), Path(folder, "fresh")
        data.build(np.concatenate([staying, leaving])).save(old)
        data.build(np.concatenate([staying, coming])).save(fresh)
        with DurableIndex(shutil.copytree(old, Path(folder, "copy")), **BY_HAND) as uncompacted:
            replace(uncompacted, 0, len(coming))
        # A server is at its slowest just before it compacts, so end the run there.
        last = len(coming) - int(compaction.DUE_SHARE * len(coming))
        with DurableIndex(old, **BY_HAND) as durable:
            replace(durable, 0, last)
            durable.compact()
            replace(durable, last, len(coming))
            due = durable.current()
            durable.compact()
            indexes = {
                "fresh build": Index.load(fresh),
                "just compacted": durable.current(),
                "compaction due": due,
                "never compacted": uncompacted.current(),
            }
            _compare(data, indexes, passes)


def _compare(data: Data, indexes: dict[str, Index], passes: int) -> None:
    fresh = indexes["fresh build"]
    truth = fresh.search_batch(data.queries, data.k, k_prime=data.k_prime, exact=True)
    means: dict[str, list[float]] = {name: [] for name in indexes}
    for _ in range(passes):
        for name, index in indexes.items():
            means[name].append(data.latencies(index, lambda done: done < len(truth)).mean())
    click.echo(f"{len(fresh):,} items, k={data.k}, k'={data.k_prime}")
    click.echo("| Index | Pending rows | Recall | Mean µs | Time against fresh |")
    click.echo("| --- | --- | --- | --- | --- |")
    for name, index in indexes.items():
        found = index.search_batch(data.queries, data.k, k_prime=data.k_prime)
        recall = np.mean(list(map(recall_of, found, truth)))
        mean = np.median(means[name])
        click.echo(
            f"| {name} | {index.pending_count:,} | {recall:.4f} | {mean * 1e6:.0f} "
            f"| {mean / np.median(means['fresh build']):.2f} |"
        )


@main.command()
@click.option("--rate", default=1100, show_default=True, help="Upserts a second; 0 is flat out.")
@click.option("--seconds", default=120.0, show_default=True, help="Long enough to compact.")
@click.option("--idle-seconds", default=5.0, show_default=True)
@click.option("--processes", default=1, show_default=True)
@click.pass_obj
def serving(data: Data, rate: int, seconds: float, idle_seconds: float, processes: int) -> None:
    """Search a real server while another process upserts in batches of 100."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer,
    ):
        data.build(np.arange(len(data.vectors))).save(folder)
        # Items trade vectors and colours, so that the data keeps its shape however long it runs.
        rows = np.random.default_rng(0).permutation(len(data.vectors))[:100_000]
        np.savez(source := Path(folder, "source.npz"), ids=np.roll(rows, 1), v=data.vectors[rows])
        colors = data.colors[rows].tolist()
        writer.submit(int).result()  # Its start is not to disturb the searches.
        os.environ.update(VARIEGATE_ALLOW_WRITES="1", VARIEGATE_PROCESSES=str(processes))
        with served(Path(folder)) as client:
            data.latencies(client, lambda done: done < 200)
            end = time.monotonic() + idle_seconds
            idle = data.latencies(client, lambda done: time.monotonic() < end)
            writing = writer.submit(_write, client.address, source, colors, rate, seconds)
            busy = data.latencies(client, lambda done: not writing.done())
            achieved, acknowledgements = writing.result()
        with Folder(folder) as opened:
            folded = read_manifest(opened).position.sequence
    click.echo(f"{achieved:,.0f} upserts a second; {folded * BATCH:,} of them compacted meanwhile")
    click.echo("| Calls | Count | p50 ms | p99 ms | Longest ms |\n| --- | --- | --- | --- | --- |")
    for name, calls in [("idle search", idle), ("search", busy), ("upsert", acknowledgements)]:
        figures = " | ".join(f"{q * 1e3:.2f}" for q in np.quantile(calls, [0.5, 0.99, 1]))
        click.echo(f"| {name} | {len(calls):,} | {figures} |")
    click.echo(f"search p99 against idle: {np.quantile(busy, 0.99) / np.quantile(idle, 0.99):.2f}")


def _write(
    address: str, source: Path, colors: list[str], rate: int, seconds: float
) -> tuple[float, NDArray[np.float64]]:
    """Returns the upserts a second achieved, and the seconds that each batch took."""
    with np.load(source) as arrays:
        ids, vectors = arrays["ids"], arrays["v"]
    calls = []
    with Client(address, timeout=60) as client:
        began = time.perf_counter()
        for number in count():
            if rate:
                time.sleep(max(0.0, began + number * BATCH / rate - time.perf_counter()))
            if (start := time.perf_counter()) - began >= seconds:
                break
            first = number % (len(ids) // BATCH) * BATCH
            batch = slice(first, first + BATCH)
            client.upsert(ids[batch], vectors[batch], colors={"color": colors[batch]})
            calls.append(time.perf_counter() - start)
    return len(calls) * BATCH / (start - began), np.array(calls)


if __name__ == "__main__":
    main()
