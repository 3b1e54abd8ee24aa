"""Measure the gRPC server: its overhead, its latency under load, and how it takes overload.

python -m benchmarks.serving                          # a seeded synthetic index
python -m benchmarks.serving ads.index --queries FILE --color seller

Rivals take turns in short rounds, and each ratio is the median over the rounds.
"""

import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import click
import grpc
import numpy as np
from numpy.typing import NDArray
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.serving_load import Tally, run_load
from variegate import readers
from variegate.core import Index
from variegate.server.calls.encoding import search_responses
from variegate.v1.search_pb2 import BatchSearchRequest, SearchRequest, SearchResponse
from variegate.wire.floats import write_vectors

SERVICE = "variegate.v1.SearchService"
SEARCH, BATCH_SEARCH = f"/{SERVICE}/Search", f"/{SERVICE}/BatchSearch"
WORKERS = 48
BATCH = 64
ROUND_SECONDS = 0.5
LOADS = (0.1, 0.25, 0.5, 0.75, 0.9, 1.0, 1.5, 2.0)
PAST_PEAK = 1.3
PARTS = ("overhead", "batch", "latency", "overload")


@dataclass(frozen=True)
class Case:
    index: Index
    queries: NDArray[Any]
    arguments: dict[str, Any]
    address: str
    metrics_address: str

    def requests(self) -> list[bytes]:
        return [
            SearchRequest(query=query.tolist(), **self.arguments).SerializeToString()
            for query in self.queries.astype(np.float32)
        ]

    def metric(self, name: str, **labels: str) -> float:
        with urllib.request.urlopen(f"http://{self.metrics_address}/metrics") as page:
            families = text_string_to_metric_families(page.read().decode())
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )


def _serve_canned(answer: bytes, ports: Connection) -> None:
    """A grpcio server as its tutorial would write it, which searches nothing."""
    response = SearchResponse.FromString(answer)
    handler: Any = grpc.unary_unary_rpc_method_handler(
        lambda request, context: response,
        SearchRequest.FromString,
        SearchResponse.SerializeToString,
    )
    server = grpc.server(ThreadPoolExecutor(WORKERS))
    server.add_registered_method_handlers(SERVICE, {"Search": handler})
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    ports.send(port)
    server.wait_for_termination()


@contextmanager
def _bare_server(answer: bytes) -> Iterator[str]:
    spawn = multiprocessing.get_context("spawn")
    ports, sender = spawn.Pipe(duplex=False)
    process = spawn.Process(target=_serve_canned, args=(answer, sender), daemon=True)
    with sender:
        process.start()
    try:
        yield f"127.0.0.1:{ports.recv()}"
    finally:
        process.kill()


@contextmanager
def _server(folder: Path) -> Iterator[tuple[str, str]]:
    """`variegate serve` with its defaults: metrics on, and the default recall sample."""
    command = [sys.executable, "-m", "variegate.cli", "serve", str(folder)]
    command += ["--listen", "127.0.0.1:0", "--metrics-listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr is not None
            line = process.stderr.readline()
            if '"serving"' not in line:
                raise click.ClickException(f"the server did not start: {line}")
            entry = json.loads(line)
            yield entry["address"], entry["metrics_address"]
        finally:
            process.terminate()


def _all_answered(tally: Tally) -> float:
    if tally.refused or not tally.latencies:
        raise click.ClickException(f"{tally.refused} calls failed, {len(tally.latencies)} did not")
    return tally.rate


def _compare(label: str, pairs: list[tuple[float, float]]) -> dict[str, float]:
    ours, theirs = (statistics.median(rates) for rates in zip(*pairs, strict=True))
    ratios = sorted(one / other for one, other in pairs)
    ratio = statistics.median(ratios)
    click.echo(
        f"{label}: {ours:,.0f} against {theirs:,.0f} a second: {ratio:.0%} "
        f"(rounds from {ratios[0]:.0%} to {ratios[-1]:.0%})"
    )
    return {"ours": ours, "reference": theirs, "ratio": ratio}


def _peak(address: str, requests: list[bytes]) -> float:
    return _all_answered(run_load(address, SEARCH, requests, ROUND_SECONDS, concurrency=WORKERS))


def measure_overhead(case: Case, rounds: int) -> dict[str, float]:
    requests = case.requests()
    [answer] = search_responses(case.index.search_table(case.queries[0], **case.arguments))
    with _bare_server(answer) as bare:
        _peak(bare, requests)
        pairs = [(_peak(case.address, requests), _peak(bare, requests)) for _ in range(rounds)]
    return _compare("Search against a bare grpcio server", pairs)


def measure_batch(case: Case, rounds: int) -> dict[str, dict[str, float]]:
    """Both sides may use every core."""
    count = max(1, len(case.queries) // BATCH)
    batches = np.resize(case.queries, (count, BATCH, case.queries.shape[1]))
    requests = []
    for batch in batches:
        request = BatchSearchRequest(search=SearchRequest(**case.arguments))
        write_vectors(request.queries, batch)
        requests.append(request.SerializeToString())

    def local() -> float:
        began, done = time.perf_counter(), 0
        while (seconds := time.perf_counter() - began) < ROUND_SECONDS:
            case.index.search_batch(batches[done % count], **case.arguments)
            done += 1
        return done * BATCH / seconds

    def remote(concurrency: int) -> float:
        tally = run_load(
            case.address, BATCH_SEARCH, requests, ROUND_SECONDS, concurrency=concurrency
        )
        return _all_answered(tally) * BATCH

    return {
        f"{concurrency} open": _compare(
            f"BatchSearch, {concurrency} open, against search_batch",
            [(remote(concurrency), local()) for _ in range(rounds)],
        )
        for concurrency in (1, 2, 4)
    }


def measure_latency(case: Case, rounds: int) -> list[dict[str, float]]:
    requests = case.requests()
    peak = statistics.median(_peak(case.address, requests) for _ in range(5))
    rows = []
    click.echo("offered/s  answered/s  refused/s  p50 ms  p99 ms")
    for load in LOADS:
        tally = run_load(case.address, SEARCH, requests, rounds / 4, rate=load * peak)
        p50, p99 = np.percentile(tally.latencies, [50, 99]) * 1000
        refused = tally.refused / tally.seconds
        click.echo(
            f"{load * peak:9,.0f} {tally.rate:11,.0f} {refused:10,.0f} {p50:7.2f} {p99:7.2f}"
        )
        rows.append({"offered": load * peak, "answered": tally.rate, "p50_ms": p50, "p99_ms": p99})
    return rows


def measure_overload(case: Case, rounds: int) -> dict[str, Any]:
    """A soak at twice the peak rate, which is measured afresh between its stretches.

    A server with a full queue works in bursts, and so answers most just past that peak.
    """
    requests = case.requests()
    refusals = ("variegate_requests_total", {"code": "RESOURCE_EXHAUSTED"})
    counted_before = case.metric(refusals[0], **refusals[1])
    to_peak, to_past_peak, memory, refused = [], [], [], 0
    for _ in range(rounds):
        peak = _peak(case.address, requests)
        twice, past = (
            run_load(case.address, SEARCH, requests, 4 * ROUND_SECONDS, rate=load * peak)
            for load in (2, PAST_PEAK)
        )
        to_peak.append((twice.rate, peak))
        to_past_peak.append((twice.rate, past.rate))
        refused += twice.refused + past.refused
        memory.append(round(case.metric("variegate_private_memory_bytes") / 2**20, 1))
    result = _compare("Answers at twice the peak load, against the peak", to_peak)
    strict = _compare(f"The same, against those at {PAST_PEAK} times that load", to_past_peak)
    counted = case.metric(refusals[0], **refusals[1]) - counted_before
    click.echo(f"Refusals: {refused:,} seen, {counted:,.0f} in the metrics")
    click.echo(f"Private memory after each stretch, MiB: {memory}")
    soak = {"refused": refused, "counted": counted, "memory_mib": memory}
    return {**result, "past_peak": strict, **soak}


def _synthetic(folder: Path) -> NDArray[np.float32]:
    """Saves an index in which 7 sellers hold most items, and gives queries for it."""
    random = np.random.default_rng(0)
    count = 100_000
    vectors = (random.normal(size=(count + 1024, 16)) @ random.normal(size=(16, 96))).astype("f4")
    is_big = random.random(count) < 0.9
    sellers = np.where(is_big, random.integers(7, size=count), random.integers(7, 2500, count))
    Index.build(vectors[:count], colors={"seller": sellers}).save(folder)
    return vectors[count:]


@click.command(help=__doc__)
@click.argument("folder", required=False, type=click.Path(exists=True, path_type=Path))
@click.option("--queries", "queries_file", type=click.Path(exists=True, path_type=Path))
@click.option("-k", default=100, show_default=True)
@click.option("--k-prime", default=1, show_default=True)
@click.option("--color", help="Default: the index's first colour field.")
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, help="Default: all.")
@click.option("--rounds", type=click.IntRange(1), default=9, show_default=True)
@click.option("--json", "json_file", type=click.Path(path_type=Path), help="Save the figures.")
def main(
    folder: Path | None,
    queries_file: Path | None,
    parts: tuple[str, ...],
    rounds: int,
    json_file: Path | None,
    **arguments: Any,
) -> None:
    if (folder is None) != (queries_file is None):
        raise click.UsageError("FOLDER and --queries go together")
    arguments = {name: value for name, value in arguments.items() if value is not None}
    measures = (measure_overhead, measure_batch, measure_latency, measure_overload)
    with ExitStack() as stack:
        if folder is None or queries_file is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "index"
            queries = _synthetic(folder)
        else:
            queries = readers.read_queries(queries_file)
        index = Index.load(folder)
        index.warm_up()
        case = Case(index, queries, arguments, *stack.enter_context(_server(folder)))
        for _ in range(4):  # Pages the index in, and spends the recall monitor's first credit.
            _peak(case.address, case.requests())
        figures = {
            part: measure(case, rounds)
            for part, measure in zip(PARTS, measures, strict=True)
            if part in (parts or PARTS)
        }
    if json_file is not None:
        json_file.write_text(json.dumps(figures, indent=2) + "\n")


if __name__ == "__main__":
    main()
