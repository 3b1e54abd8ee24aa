"""What updates cost: `scripts/benchmark writes churn|serving|bids --help`."""

import multiprocessing
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import click
import grpc
import numpy as np
from numpy.typing import NDArray

from benchmarks.harness.servers import running
from benchmarks.serving.workload import Data, Rows, data_options, targeting
from variegate.client import Client
from variegate.common.hits import recall_of
from variegate.core import Index
from variegate.core.durable import DurableIndex, compaction
from variegate.core.storage.folder import Folder
from variegate.core.storage.manifest import read_manifest
from variegate.wire.requests import update_request, upsert_request

BATCH = 100
BY_HAND = {"writable": True, "auto_compact": False}


@dataclass(frozen=True)
class Searches:
    data: Data
    k: int
    k_prime: int
    options: Sequence[dict[str, Any]] = ({},)
    """The searches take these in turn."""

    def latencies(self, index: Index | Client, going: Callable[[int], bool]) -> NDArray[np.float64]:
        """Seconds per search, one at a time, while `going(searches so far)`."""
        seconds: list[float] = []
        queries, options = cycle(self.data.queries), cycle(self.options)
        while going(len(seconds)):
            query, start = next(queries), time.perf_counter()
            index.search(query, self.k, k_prime=self.k_prime, **next(options))
            seconds.append(time.perf_counter() - start)
        return np.array(seconds)


@click.group()
@data_options
@click.option("-k", default=100, show_default=True)
@click.option("--k-prime", default=1, show_default=True)
def main(data: Data, k: int, k_prime: int) -> None:
    """Measure searches after and during updates."""
    click.get_current_context().obj = Searches(data, k, k_prime)


@main.command()
@click.option("--passes", default=5, show_default=True)
@click.pass_obj
def churn(searches: Searches, passes: int) -> None:
    """Replace half of an index, and compare it with a fresh build of the same items.

    A third of the items stay, a third are deleted, and a third take their place.
    """
    data = searches.data
    order = np.random.default_rng(0).permutation(len(data.vectors))
    staying, leaving, coming = order[: len(order) // 3 * 3].reshape(3, -1)

    def swap(index: DurableIndex, start: int, stop: int) -> None:
        for first in range(start, stop, BATCH):
            batch = slice(first, min(first + BATCH, stop))
            index.delete(leaving[batch])
            index.upsert(coming[batch], **data.columns(coming[batch]))

    with tempfile.TemporaryDirectory() as folder:
        old, fresh = Path(folder, "old"), Path(folder, "fresh")
        data.build(np.concatenate([staying, leaving])).save(old)
        data.build(np.concatenate([staying, coming])).save(fresh)
        with DurableIndex(shutil.copytree(old, Path(folder, "copy")), **BY_HAND) as uncompacted:
            swap(uncompacted, 0, len(coming))
        # A server is at its slowest just before it compacts, so end the run there.
        last = len(coming) - int(compaction.DUE_SHARE * len(coming))
        with DurableIndex(old, **BY_HAND) as durable:
            swap(durable, 0, last)
            durable.compact()
            swap(durable, last, len(coming))
            due = durable.current()
            durable.compact()
            indexes = {
                "fresh build": Index.load(fresh),
                "just compacted": durable.current(),
                "compaction due": due,
                "never compacted": uncompacted.current(),
            }
            _compare(searches, indexes, passes)


def _compare(searches: Searches, indexes: dict[str, Index], passes: int) -> None:
    fresh, queries = indexes["fresh build"], searches.data.queries
    k, k_prime = searches.k, searches.k_prime
    truth = fresh.search_batch(queries, k, k_prime=k_prime, exact=True)
    means: dict[str, list[float]] = {name: [] for name in indexes}
    for _ in range(passes):
        for name, index in indexes.items():
            means[name].append(searches.latencies(index, lambda done: done < len(truth)).mean())
    click.echo(f"{len(fresh):,} items, k={k}, k'={k_prime}")
    click.echo("| Index | Pending rows | Recall | Mean µs | Time against fresh |")
    click.echo("| --- | --- | --- | --- | --- |")
    for name, index in indexes.items():
        found = index.search_batch(queries, k, k_prime=k_prime)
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
def serving(searches: Searches, /, **settings: Any) -> None:
    """Search a real server while another process upserts in batches of 100."""
    data = searches.data
    # Items trade vectors and colours, so that the data keeps its shape however long it runs.
    rows = np.random.default_rng(0).permutation(len(data.vectors))[:100_000]
    batches = zip(_batches(np.roll(rows, 1)), map(data.columns, _batches(rows)), strict=True)
    writes = [
        upsert_request(ids, diversity_vectors=None, **columns).SerializeToString()
        for ids, columns in batches
    ]
    _search_during(searches, data.ads_folder(), "Upsert", writes, **settings)


@main.command()
@click.option("--rate", default=10_000, show_default=True, help="Items a second; 0 is flat out.")
@click.option("--seconds", default=20.0, show_default=True)
@click.option("--idle-seconds", default=5.0, show_default=True)
@click.option("--processes", default=1, show_default=True)
@click.pass_obj
def bids(searches: Searches, /, **settings: Any) -> None:
    """Search with a filter and a boost, while another process updates bids in batches of 100."""
    random, rows = np.random.default_rng(0), np.arange(len(searches.data.vectors))
    writes = [
        update_request(ids, numbers={"log_bid": random.normal(size=BATCH)}).SerializeToString()
        for ids in _batches(random.permutation(rows))
    ]
    targeted = replace(searches, options=[targeting(random) for _ in range(8192)])
    _search_during(targeted, searches.data.ads_folder(), "Update", writes, **settings)


def _batches(rows: Rows) -> Rows:
    return rows[: len(rows) // BATCH * BATCH].reshape(-1, BATCH)


def _search_during(
    searches: Searches,
    built: Path,
    method: str,
    writes: list[bytes],
    rate: int,
    seconds: float,
    idle_seconds: float,
    processes: int,
) -> None:
    """The idle searches come half before the writes and half after."""
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as writer,
    ):
        shutil.copytree(built, folder, dirs_exist_ok=True)
        os.sync()  # Or the copy would be written out beside the log.
        writer.submit(_keep, writes).result()  # Its start is not to disturb the searches.
        with (
            running("serve", folder, "--allow-writes", "--processes", processes) as server,
            Client(server.address) as client,
        ):

            def idle_half() -> NDArray[np.float64]:
                end = time.monotonic() + idle_seconds / 2
                return searches.latencies(client, lambda done: time.monotonic() < end)

            idle_half()
            before = idle_half()
            writing = writer.submit(_write, server.address, method, rate, seconds)
            busy = searches.latencies(client, lambda done: not writing.done())
            achieved, acknowledgements = writing.result()
            idle = np.concatenate([before, idle_half()])
        with Folder(folder) as opened:
            folded = read_manifest(opened).position.sequence
    click.echo(f"{achieved:,.0f} items a second; {folded * BATCH:,} of them compacted meanwhile")
    click.echo("| Calls | Count | p50 ms | p99 ms | Longest ms |\n| --- | --- | --- | --- | --- |")
    for name, calls in [("idle search", idle), ("search", busy), (method, acknowledgements)]:
        figures = " | ".join(f"{q * 1e3:.2f}" for q in np.quantile(calls, [0.5, 0.99, 1]))
        click.echo(f"| {name} | {len(calls):,} | {figures} |")
    click.echo(f"search p99 against idle: {np.quantile(busy, 0.99) / np.quantile(idle, 0.99):.2f}")


_KEPT: list[bytes] = []


def _keep(writes: list[bytes]) -> None:
    _KEPT.extend(writes)


def _write(
    address: str, method: str, rate: int, seconds: float
) -> tuple[float, NDArray[np.float64]]:
    """Returns the items a second achieved, and the seconds that each batch took."""
    calls = []
    with grpc.insecure_channel(address, options=[("grpc.enable_http_proxy", 0)]) as channel:
        send: Any = channel.unary_unary(f"/variegate.v1.IndexService/{method}")
        began = time.perf_counter()
        for number, write in enumerate(cycle(_KEPT)):
            if rate:
                time.sleep(max(0.0, began + number * BATCH / rate - time.perf_counter()))
            if (start := time.perf_counter()) - began >= seconds:
                break
            send(write, timeout=60)
            calls.append(time.perf_counter() - start)
    return len(calls) * BATCH / (start - began), np.array(calls)
