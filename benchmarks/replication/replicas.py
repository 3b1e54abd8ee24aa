"""Replicas on a log: searches beside a frozen one, upserts, and an emptied one's return."""

import itertools
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.replication.log_cluster import Cluster, Member, running_cluster
from variegate import readers
from variegate.client import Client, ServiceError
from variegate.common.sharding import shard_of
from variegate.core import Index

PARTS, BATCH = 2, 100
_SELLERS = 1000
_WINDOW_SECONDS = 10
_PATH = click.Path(path_type=Path)

Vectors = NDArray[np.float32]


@click.command()
@click.argument("source", type=_PATH)
@click.option("--indexes", type=_PATH, required=True, help="Where the builds are kept and reused.")
@click.option("--items", default=402_000, show_default=True, help="Built, in two parts.")
@click.option("--writers", default=32, show_default=True, help="Each sends a batch at a time.")
@click.option("--seconds", default=30.0, show_default=True, help="Of upserts.")
@click.option(
    "--only", type=click.Choice(["builds", "frozen", "upserts", "emptied"]), multiple=True
)
def command(
    source: Path, indexes: Path, items: int, writers: int, seconds: float, only: tuple[str, ...]
) -> None:
    """Three NATS nodes, two parts of two replicas and two routers, all on this machine.

    SOURCE has the vectors, which are stored as float32. Those after --items are the upserts.
    """
    vectors = np.asarray(readers.read_queries(source), np.float32)
    if len(vectors) < items + BATCH:
        raise click.UsageError(f"SOURCE has {len(vectors):,} vectors: lower --items")
    builds = [_built(vectors[:items], part, indexes) for part in range(PARTS)]
    steps = set(only or ("frozen", "upserts", "emptied")) - {"builds"}
    if not steps:
        return
    with (
        tempfile.TemporaryDirectory(dir=indexes) as scratch,
        running_cluster(builds, Path(scratch)) as cluster,
    ):
        _await_snapshots(cluster)
        if "frozen" in steps:
            _frozen(cluster, vectors[items:])
        if "upserts" in steps:
            _upserts(cluster, vectors[items:], items, writers, seconds)
        if "emptied" in steps:
            _emptied(cluster, vectors[items:], items)


def _built(vectors: Vectors, part: int, indexes: Path) -> Path:
    folder = indexes / f"{len(vectors)}-{part}-of-{PARTS}"
    if not folder.exists():
        ids = np.flatnonzero(shard_of(np.arange(len(vectors)), PARTS) == part)
        colors = {"seller": ids % _SELLERS}
        Index.build(vectors[ids], ids=ids, colors=colors, shard=(part, PARTS)).save(folder)
    return folder


def _await_snapshots(cluster: Cluster) -> None:
    """The first ones, which are part of starting."""
    give_up_at = time.monotonic() + 300
    for copies in cluster.replicas:
        while not any("saved a snapshot" in one.log.read_text() for one in copies):
            if time.monotonic() > give_up_at:
                raise click.ClickException(f"no snapshot was saved:\n{copies[0].log.read_text()}")
            time.sleep(0.2)


def _frozen(cluster: Cluster, queries: Vectors) -> None:
    replica, turns = cluster.replicas[0][0], itertools.cycle(queries)
    with Client(cluster.routers[0].address) as client:

        def milliseconds(seconds: float) -> NDArray[np.float64]:
            times = [time.perf_counter()]
            while times[-1] - times[0] < seconds:
                client.search(next(turns), 100, color="seller")
                times.append(time.perf_counter())
            return 1000 * np.diff(times)

        milliseconds(1)
        well = milliseconds(4)
        replica.freeze()
        frozen = milliseconds(8)
        replica.thaw()
    for name, times in ("all well", well), ("one replica frozen", frozen):
        median, p99, worst = np.percentile(times, [50, 99, 100])
        click.echo(
            f"{name}: {len(times):,} searches, p50 {median:.1f} ms, p99 {p99:.1f} ms, "
            f"slowest {worst:.0f} ms"
        )


@contextmanager
def _writing(
    routers: list[Member], vectors: Vectors, items: int, pause: float = 0
) -> Iterator[list[tuple[float, float, bool]]]:
    """Replace random items. Gives each batch's end, duration, and whether it was acknowledged."""
    stopping, batches = threading.Event(), []

    def write(number: int) -> None:
        rng = np.random.default_rng(number)
        with Client(routers[number].address, timeout=60) as client:
            while not stopping.wait(pause):
                ids = rng.choice(items, BATCH, replace=False)
                rows: Any = vectors[rng.integers(len(vectors), size=BATCH)]
                start, is_acknowledged = time.monotonic(), True
                try:
                    client.upsert(ids, rows, colors={"seller": ids % _SELLERS})
                except ServiceError:
                    is_acknowledged = False
                batches.append((time.monotonic(), time.monotonic() - start, is_acknowledged))

    with ThreadPoolExecutor(len(routers)) as pool:
        writers = [pool.submit(write, number) for number in range(len(routers))]
        try:
            yield batches
        finally:
            stopping.set()
    for writer in writers:
        writer.result()


def _upserts(cluster: Cluster, vectors: Vectors, items: int, writers: int, seconds: float) -> None:
    start = time.monotonic()
    with _writing((cluster.routers * writers)[:writers], vectors, items) as batches:
        time.sleep(seconds)
    ends = np.array([end - start for end, _, ok in batches if ok and end - start <= seconds])
    windows = np.bincount((ends // _WINDOW_SECONDS).astype(int)) * BATCH // _WINDOW_SECONDS
    median, p99 = 1000 * np.percentile([duration for _, duration, _ in batches], [50, 99])
    click.echo(
        f"upserts: {len(ends) * BATCH / seconds:,.0f} a second over {seconds:g} s "
        f"(by {_WINDOW_SECONDS} s: {windows.tolist()}), a batch p50 {median:.0f} ms, "
        f"p99 {p99:.0f} ms, {sum(not ok for *_, ok in batches)} refused"
    )


def _emptied(cluster: Cluster, vectors: Vectors, items: int) -> None:
    replica = cluster.replicas[0][0]
    # A new interpreter, as in service. Only the compiled kernels' cache is kept.
    replica.command[:1] = [sys.executable, "-m", "variegate.cli"]
    with _writing(cluster.routers[:1], vectors, items, pause=0.1) as batches:
        replica.wipe()
        start = time.monotonic()
        replica.start()
        replica.wait_until_ready()
        seconds = time.monotonic() - start
    with Client(replica.address) as client:
        count = client.describe().item_count
    click.echo(
        f"emptied: serves {count:,} items again after {seconds:.1f} s, beside {len(batches)} "
        f"batches of upserts, {sum(not ok for *_, ok in batches)} refused"
    )
