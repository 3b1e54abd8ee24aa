"""Measure the gRPC server against a bare completion queue, and under pressure.

Servers take turns in short rounds, and each figure is the median over the rounds. Every search asks
for one hit of each colour, with a token. It needs Linux, h2load, openssl and py-spy.
"""

import statistics
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks.harness.servers import Process, running
from benchmarks.serving import pressure
from benchmarks.serving.bare import bare_server
from benchmarks.serving.generator import OPEN_CALLS, SEARCH, TOKEN, Tally, run_load
from benchmarks.serving.h2load import gil_share, h2load
from benchmarks.serving.workload import Data, data_options, targeting
from variegate.common.sharding import shard_of
from variegate.core import Index
from variegate.server.calls.encoding import search_responses
from variegate.wire.requests import search_request

PARTS = ("cost", "gil", "single", "router", "batch", "load", "fairness")
_ROUND_SECONDS, _GIL_SECONDS = 0.7, 4
_CERTIFY = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost"
Load = Callable[[Process], Tally]


@dataclass(frozen=True)
class Case:
    k: int
    searches: list[tuple[Any, dict[str, Any]]]
    """Queries, and their options."""

    @cached_property
    def requests(self) -> list[bytes]:
        return [
            search_request(query, self.k, options).SerializeToString()  # type: ignore[arg-type]
            for query, options in self.searches
        ]

    def load(
        self, seconds: float = _ROUND_SECONDS, open_calls: int = OPEN_CALLS, tls: bool = False
    ) -> Load:
        """h2load can only repeat one request. It gets a count, from the server's last rate."""
        rates: dict[int, float] = {}

        def repeat(server: Process) -> Tally:
            count = int(rates.get(server.pid, 1000) * seconds)
            tally = h2load(server.address, self.requests[0], count, open_calls, tls)
            rates[server.pid] = tally.rate
            return tally

        def vary(server: Process) -> Tally:
            return run_load(server.address, SEARCH, self.requests, seconds, concurrency=open_calls)

        return repeat if len(self.requests) == 1 else vary

    def answer(self, index: Index) -> bytes:
        query, options = self.searches[0]
        return search_responses(index.search_table(query, self.k, **options))[0]

    def own_seconds(self, index: Index) -> float:
        """The engine's time for a search: neither checking and planning it, nor encoding it."""
        searches = self.searches[:1000]
        jobs = [
            (index.prepare(self.k, options), np.array([query] * (1000 // len(searches)), "f4"))
            for query, options in searches
        ]

        def seconds(count: int | None) -> float:
            began = time.thread_time()
            for prepared, queries in jobs:
                prepared.runner.run(prepared.plan, queries[:count])
            return time.thread_time() - began

        # With no queries, what is left is the Python around the kernel.
        return statistics.median(seconds(None) - seconds(0) for _ in range(3)) / 1000


def _round(server: Process, load: Load) -> dict[str, float]:
    """Only the server's own count shows that h2load's calls were answered."""
    answered = partial(server.metric, "variegate_requests_total", method="Search", code="OK")
    counted, before = answered() if server.metrics_address else 0, server.cpu_seconds()
    tally = load(server).all_answered()
    cpu = (server.cpu_seconds() - before) / len(tally.latencies)
    if server.metrics_address and answered() - counted != len(tally.latencies):
        raise click.ClickException("the server refused some calls")
    p50, p99 = tally.milliseconds()
    return {"cpu": cpu * 1e6, "rate": tally.rate, "p50": p50, "p99": p99}


def _race(servers: list[Process], load: Load, rounds: int) -> list[dict[str, float]]:
    """Each server's medians. A first round warms them."""
    results = [[_round(server, load) for server in servers] for _ in range(rounds + 1)][1:]
    return [
        {name: statistics.median(one[name] for one in own) for name in own[0]}
        for own in zip(*results, strict=True)
    ]


def _gil_microseconds(server: Process, load: Load) -> float:
    load(server)
    with ThreadPoolExecutor(1) as background:
        loading = background.submit(load, server)
        share = gil_share(server.pid, _GIL_SECONDS)
        if loading.done():
            raise click.ClickException("the load ended before the sampling")
        return share / loading.result().all_answered().rate * 1e6


class Bench:
    def __init__(self, data: Data, rounds: int, against: str | None) -> None:
        self._data, self._folder, self._rounds, self._against = data, data.indexes, rounds, against
        self._rows = np.arange(len(data.vectors))
        (self._folder / "tokens").write_text(TOKEN)
        self._index = Index.load(data.ads_folder())
        self._index.warm_up()
        self._repeated = {k: Case(k, [(data.queries[0], {"k_prime": 1})]) for k in (10, 100)}

    def _serve(self, name: str = "whole", *flags: object, **settings: str) -> Any:
        tokens = ("--token-file", self._folder / "tokens")
        return running("serve", self._folder / name, *tokens, *flags, **settings)

    def _differing(self, k: int, targeted: bool = False) -> Case:
        """More settings than the server remembers, so that it never meets the same twice."""
        random = np.random.default_rng(0)
        queries = np.resize(self._data.queries, (1000, self._data.queries.shape[1]))
        more = (targeting(random) if targeted else {} for _ in queries)
        return Case(
            k, [(q, {"k_prime": 1} | given) for q, given in zip(queries, more, strict=True)]
        )

    def cost(self) -> None:
        identity = self._folder / "cert.pem", self._folder / "key.pem"
        subprocess.run(
            [*_CERTIFY.split(), "-out", identity[0], "-keyout", identity[1]],
            check=True,
            capture_output=True,
        )
        click.echo("| Calls | Search µs | CPU µs | Bare µs | Ratio | Calls/s | p50, p99 ms |")
        with self._serve() as server:
            for k, case in self._repeated.items():
                self._compare(f"k={k}", server, case)
            for k in self._repeated:
                self._compare(f"k={k}, all differ", server, self._differing(k, targeted=True))
        with self._serve("whole", "--tls-cert", identity[0], "--tls-key", identity[1]) as server:
            self._compare("k=10, TLS", server, self._repeated[10], identity)

    def _compare(
        self, label: str, server: Process, case: Case, identity: tuple[Path, Path] | None = None
    ) -> None:
        with bare_server(case.answer(self._index), identity) as bare:
            ours, theirs = _race([server, bare], case.load(tls=bool(identity)), self._rounds)
        own = case.own_seconds(self._index) * 1e6
        click.echo(
            f"| {label} | {own:.0f} | {ours['cpu']:.0f} | {theirs['cpu']:.0f} "
            f"| {(ours['cpu'] - own) / theirs['cpu']:.2f} | {ours['rate']:,.0f} "
            f"| {ours['p50']:.1f}, {ours['p99']:.1f} |"
        )

    def gil(self) -> None:
        case = self._repeated[10]
        with self._serve() as server, bare_server(case.answer(self._index)) as bare:
            load = case.load(2.5 * _GIL_SECONDS)
            ours, theirs = (_gil_microseconds(one, load) for one in (server, bare))
        click.echo(f"GIL held, µs a call at k=10: {ours:.0f}, against the bare {theirs:.0f}")

    def single(self) -> None:
        with ExitStack() as stack:
            servers = {"this server": stack.enter_context(self._serve())}
            if self._against is not None:
                servers["the other"] = stack.enter_context(self._other(self._against))
            for k, case in self._repeated.items():
                results = _race(list(servers.values()), case.load(open_calls=1), self._rounds)
                for name, one in zip(servers, results, strict=True):
                    click.echo(f"One at a time, k={k}, {name}: {_latency(one)}")

    def _other(self, python: str) -> Any:
        if (self._folder / "other").exists():
            return self._serve("other", python=python)
        vectors, colors = self._folder / "vectors.npy", self._folder / "colors.txt"
        np.save(vectors, self._data.vectors)
        colors.write_text("".join(f"{color}\n" for color in self._data.colors))
        flags = ["--build-from", vectors, f"--color=color={colors}", "--metric", self._data.metric]
        return self._serve("other", *flags, python=python)

    def router(self) -> None:
        for part in (0, 1):
            if not (self._folder / f"part-{part}").exists():
                rows = self._rows[shard_of(self._rows, 2) == part]
                self._data.build(rows, shard=(part, 2)).save(self._folder / f"part-{part}")
        tokens = self._folder / "tokens"
        with self._serve("part-0") as first, self._serve("part-1") as second:
            flags = [f"--shard={first.address},{second.address}", "--shard-token-file", tokens]
            with running("route", *flags, "--token-file", tokens) as router:
                for k, case in self._repeated.items():
                    with bare_server(case.answer(self._index)) as bare:
                        ours, theirs = _race([router, bare], case.load(), self._rounds)
                    click.echo(
                        f"A router over two parts, k={k}: {ours['cpu']:.0f} µs of its CPU, "
                        f"{ours['cpu'] / theirs['cpu']:.1f} times the bare; {_latency(ours)}"
                    )

    def batch(self) -> None:
        with self._serve() as server:
            pressure.measure_batch(server, self._index, self._data.queries, self._rounds)

    def load(self) -> None:
        with self._serve() as server:
            for k in self._repeated:
                click.echo(f"k={k}, the queries in turn")
                pressure.measure_load(server, self._differing(k).requests, self._rounds)

    def fairness(self) -> None:
        wide = {"radius": 1e9, "k_prime": 16}
        costly = Case(1024, [(query, wide) for query in self._data.queries[:64]])
        with self._serve() as server:
            quick = self._differing(10).requests
            pressure.peak_rate(server, quick)
            pressure.measure_fairness(server, quick, costly.requests, self._rounds)


def _latency(result: dict[str, float]) -> str:
    return f"{result['rate']:,.0f} a second, p50 {result['p50']:.3f} ms, p99 {result['p99']:.3f} ms"


@click.command(help=__doc__)
@data_options
@click.option("--part", "parts", type=click.Choice(PARTS), multiple=True, help="Default: all.")
@click.option("--rounds", type=click.IntRange(1), default=5, show_default=True)
@click.option("--against", metavar="PYTHON", help="Has another release, to compare single calls.")
def main(data: Data, parts: tuple[str, ...], rounds: int, against: str | None) -> None:
    bench = Bench(data, rounds, against)
    for part in parts or PARTS:
        getattr(bench, part)()
