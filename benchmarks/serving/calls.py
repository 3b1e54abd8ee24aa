"""What a call costs a server and a router, over a bare completion queue."""

import statistics
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path

import click
import grpc
import numpy as np

from benchmarks.exact import ads
from benchmarks.harness import options, ours
from benchmarks.harness.report import Row
from benchmarks.harness.servers import Process, running
from benchmarks.serving import pressure
from benchmarks.serving.bare import bare_server
from benchmarks.serving.generator import OPEN_CALLS, SEARCH, TOKEN, run_load
from benchmarks.serving.workload import LAPS, Workload
from variegate.common.sharding import shard_of

PARTS = ("cost", "load", "batch", "fairness", "router")
ROUTED_PARTS = 2

_unused_seeds = count(LAPS)


@options.experiment("serving")
@options.ks(10, 100)
@click.option("--seconds", type=options.SECONDS, default=0.6, help="Of each pass of load.")
@options.baseline
def command(run: options.Run, ks: Sequence[int], seconds: float, baseline: Path | None) -> None:
    """A server and a router, with every request different. Needs Linux.

    Each search has its own query, tags, range and boost, and asks for one hit of each colour.
    Tokens and metrics are on. --only takes cost, load, batch, fairness and router.
    """
    parts = run.parts(PARTS)
    weight = ads.halving_weight(run.dataset, max(ks), run.cache)
    workloads = [Workload(run.dataset, k, weight) for k in ks]
    tokens = Path(run.stack.enter_context(tempfile.TemporaryDirectory()), "tokens")
    tokens.write_text(TOKEN)
    for python in dict.fromkeys([baseline, None]):
        label = {"Install": baseline and (ours.BASELINE if python else ours.NAME)}
        tables: dict[str, list[Row]] = {}
        if parts != ["router"]:
            engine = run.engine(python)
            if not run.preparing:
                with running("serve", engine.folder, "--token-file", tokens, python=python) as one:
                    tables |= _served(run, parts, engine, one, workloads, seconds)
        if "router" in parts:
            tables["A router, in µs of its CPU"] = _routed(run, python, tokens, workloads, seconds)
        for name, rows in tables.items():
            for row in rows:
                run.report.row(name, {**label, **row})


def _served(
    run: options.Run,
    parts: Sequence[str],
    engine: ours.Engine,
    server: Process,
    workloads: Sequence[Workload],
    seconds: float,
) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {}
    whole = seconds * run.passes
    if "cost" in parts:
        rows = [_cost(engine, server, each, run.passes, seconds) for each in workloads]
        tables["What a call costs, in µs of CPU"] = rows
    if "load" in parts:
        rows = [row for each in workloads for row in pressure.loads(server, each, whole)]
        tables["Latency against load"] = rows
    if "batch" in parts:
        tables["BatchSearch"] = pressure.batches(server, engine, workloads[-1], whole)
    if "fairness" in parts:
        tables["Quick searches beside costly ones"] = pressure.fairness(server, workloads[0], whole)
    return tables


def _cost(
    engine: ours.Engine, server: Process, workload: Workload, passes: int, seconds: float
) -> Row:
    """The search is timed in a batch, so its share of planning, and its `Hits`, count as its."""

    def in_process() -> tuple[float, float]:
        queries, arguments = workload.calls(next(_unused_seeds))
        batched = engine.driver.batches(workload.batches)
        singly = engine.driver.calls(queries, arguments).seconds
        return 1e6 * batched / len(queries), 1e6 * (singly - batched) / len(queries)

    search, added = np.median([in_process() for _ in range(passes)], axis=0).tolist()
    cpu, bare, rate = _beside_bare(server, workload, passes, seconds)
    return {
        "k": workload.k,
        "The search, in a batch": search,
        "`Index.search` adds": added,
        "The server": cpu,
        "Bare": bare,
        "Less the search, over bare": f"{(cpu - search) / bare:.1f}×",
        "Calls a second": rate,
    }


def _routed(
    run: options.Run,
    python: Path | None,
    tokens: Path,
    workloads: Sequence[Workload],
    seconds: float,
) -> list[Row]:
    owners, folders = shard_of(np.arange(len(run.dataset.vectors)), ROUTED_PARTS), []
    for part in range(ROUTED_PARTS):
        ids = np.flatnonzero(owners == part)
        its_run = replace(run, dataset=run.dataset.rows(ids))
        folders.append(its_run.engine(python, ids=ids, shard=(part, ROUTED_PARTS)).folder)
    if run.preparing:
        return []
    with ExitStack() as stack:

        def start(*command: object) -> Process:
            return stack.enter_context(running(*command, "--token-file", tokens, python=python))

        shards = ",".join(start("serve", folder).address for folder in folders)
        router = start("route", "--shard", shards, "--shard-token-file", tokens)
        rows: list[Row] = []
        for workload in workloads:
            cpu, bare, rate = _beside_bare(router, workload, run.passes, seconds)
            row = {"k": workload.k, f"Over {ROUTED_PARTS} parts": cpu, "Bare": bare}
            rows.append(row | {"Over bare": f"{cpu / bare:.1f}×", "Calls a second": rate})
        return rows


def _beside_bare(
    server: Process, workload: Workload, passes: int, seconds: float
) -> tuple[float, float, float]:
    """Medians: its µs of CPU a call, those of a bare server that takes turns, and its rate."""

    def one_pass(process: Process) -> tuple[float, float]:
        before = process.cpu_seconds()
        tally = run_load(
            process.address, SEARCH, workload.requests, seconds, concurrency=OPEN_CALLS
        ).all_answered()
        return 1e6 * (process.cpu_seconds() - before) / len(tally.latencies), tally.rate

    with grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)]) as channel:
        search: grpc.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(SEARCH)
        answer = search(workload.requests[0], metadata=(("authorization", f"Bearer {TOKEN}"),))
    with bare_server(answer) as bare:
        # The first pass warms them.
        figures = [(*one_pass(server), *one_pass(bare)) for _ in range(passes + 1)][1:]
    cpu, rate, bare_cpu, _ = map(statistics.median, zip(*figures, strict=True))
    return cpu, bare_cpu, rate
