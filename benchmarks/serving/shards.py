"""Three shards of two replicas behind Envoy, against one index of the same items."""

import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.serving.shard_cluster import PARTS, REPLICAS, running_cluster, statuses_around
from variegate import readers
from variegate.client import Client
from variegate.common.hits import Hits, recall_of
from variegate.common.info import IndexInfo
from variegate.core import Index
from variegate.v1.search_pb2 import SearchRequest

WANTED_RECALL = 0.95
_PATH = click.Path(path_type=Path)


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("source", type=_PATH)
@click.argument("build_flags", nargs=-1, type=click.UNPROCESSED)
@click.option("--queries", "query_file", type=_PATH, required=True)
@click.option("--indexes", type=_PATH, required=True, help="Where the builds are kept and reused.")
@click.option("--query-count", type=click.IntRange(1), default=100, show_default=True)
@click.option("-k", type=click.IntRange(1), default=100, show_default=True)
@click.option(
    "--separation",
    "separations",
    type=click.FloatRange(0),
    multiple=True,
    help="A C to try.  [default: the typical distances to near neighbours]",
)
def command(
    source: Path,
    build_flags: tuple[str, ...],
    query_file: Path,
    indexes: Path,
    query_count: int,
    k: int,
    separations: tuple[float, ...],
) -> None:
    """Measure the router's recall, and kill a replica under load. Exits 1 if either falls short.

    SOURCE and BUILD_FLAGS are as for `variegate build`.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the servers end too.
    whole = Index.load(_built(source, indexes / "whole", *build_flags))
    whole.warm_up()  # Or every server would compile the kernels for itself.
    folders = [
        _built(source, indexes / f"{part}-of-{PARTS}", *build_flags, f"--shard={part}/{PARTS}")
        for part in range(PARTS)
    ]
    queries = np.asarray(readers.read_queries(query_file)[:query_count], np.float32)
    rules, passed = list(_rules(whole.describe(), separations)), True
    with (
        tempfile.TemporaryDirectory() as logs,
        running_cluster([[one] * REPLICAS for one in folders], Path(logs)) as cluster,
        Client(cluster.envoy.address, timeout=600) as client,
    ):
        click.echo(f"| Rule, k = {k} | Recall | One index | Exact answers equal | Median ms |")
        click.echo("| --- | --- | --- | --- | --- |")
        for rule in rules:
            reference = whole.search_batch(queries, k, exact=True, **rule)
            found, seconds = [], []
            for query in queries:
                began = time.perf_counter()
                found.append(client.search(query, k, **rule))
                seconds.append(time.perf_counter() - began)
            recall = _mean_recall(found, reference)
            alone = _mean_recall(whole.search_batch(queries, k, **rule), reference)
            exact = client.search_batch(queries, k, exact=True, **rule)
            equal = sum(map(_are_equal, exact, reference))
            passed &= recall >= WANTED_RECALL and equal == len(queries)
            click.echo(
                f"| `{', '.join(f'{name}={value!r}' for name, value in rule.items()) or 'none'}` "
                f"| {recall:.3f} | {alone:.3f} | {equal} of {len(queries)} "
                f"| {1000 * np.median(seconds):.1f} |"
            )

        flat_rules = [rule for rule in rules if "caps" not in rule]
        requests = [
            SearchRequest(query=query, k=k, **flat_rules[number % len(flat_rules)])
            for number, query in enumerate(queries.tolist())
        ]
        routers = cluster.envoy.address, cluster.direct_router.address
        statuses = statuses_around(
            cluster.replicas[0][0].kill, routers, requests, callers=4, calls=50
        )
        click.echo(f"\nSearches while a replica was killed: {dict(statuses)}")
    sys.exit(0 if passed and statuses.keys() == {"OK"} else 1)


def _built(source: Path, folder: Path, *flags: str) -> Path:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        build = "build", str(source), "--out", str(folder), *flags
        if subprocess.run([sys.executable, "-m", "variegate.cli", *build]).returncode:
            sys.exit(1)
    return folder


def _rules(info: IndexInfo, separations: tuple[float, ...]) -> Iterator[dict[str, Any]]:
    yield {}
    for field in info.fields:
        yield {"color": field.name}
    if len(info.fields) > 1:
        yield {"caps": {info.fields[0].name: 2, info.fields[1].name: 5}}
    typical = [float(f"{one.separation:.3g}") for one in info.neighbor_distances[:2]]
    for separation in separations or typical:
        for k_prime in (1, 3):
            yield {"separation": separation, "k_prime": k_prime}


def _mean_recall(answers: list[Hits], reference: list[Hits]) -> float:
    return float(np.mean(list(map(recall_of, answers, reference))))


def _are_equal(one: Hits, other: Hits) -> bool:
    return (
        np.array_equal(one.ids, other.ids)
        and np.array_equal(one.distances, other.distances)
        and (one.colors, one.outcome) == (other.colors, other.outcome)
    )
