"""An experiment's findings, as Markdown and JSON."""

import json
import os
import platform
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

import click

from benchmarks.data.datasets import Dataset
from benchmarks.harness.results import Build, Result

Row = Mapping[str, object]

PACKAGES = ("variegate", "numpy", "numba", "grpcio", "scann", "rabitqlib", "faiss-cpu")


@dataclass
class Report:
    experiment: str
    dataset: Dataset
    out: Path | None
    tables: dict[str, list[Row]] = field(default_factory=dict)
    results: list[Result] = field(default_factory=list)
    builds: list[Build] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    """Promises that Variegate broke. Any of them fails the run."""

    def row(self, table: str, row: Row) -> None:
        self.tables.setdefault(table, []).append(row)

    def add(self, results: Iterable[Result]) -> None:
        """Keep results, and show them at once: a run can be long."""
        for result in results:
            self.results.append(result)
            case = f"{_cell(result.case)}, k={result.k}, k'={_cell(result.k_prime)}"
            click.echo(
                f"{case}: {result.contender} ({result.setting}): "
                f"recall {result.recall:.3f}, {result.mean_us:,.0f} µs",
                err=True,
            )
            if result.broken_count and result.promises:
                self.faults.append(f"{case}: {result.broken_count} answers break the rule")

    def finish(self) -> None:
        setup = self._setup()
        self.tables["Builds"] = [_build_row(build) for build in self.builds]
        tables = self.tables | {"Every measurement": [_result_row(each) for each in self.results]}
        title = f"# {self.experiment} on {_cell(self.dataset.name)}"
        parts = [title, "\n".join(f"- {name}: {_cell(value)}" for name, value in setup.items())]
        parts += [f"## {name}\n\n{markdown(rows)}" for name, rows in tables.items() if rows]
        text = "\n\n".join(parts) + "\n"
        click.echo(text.partition("\n## Every measurement")[0])
        if self.out:
            self.out.mkdir(parents=True, exist_ok=True)
            stem = f"{self.experiment}-{self.dataset.name}"
            data = {
                "experiment": self.experiment,
                "set": self.dataset.name,
                "setup": setup,
                "tables": self.tables,
                "results": [asdict(result) for result in self.results],
                "builds": [asdict(build) for build in self.builds],
            }
            (self.out / f"{stem}.md").write_text(text, encoding="utf-8")
            (self.out / f"{stem}.json").write_text(json.dumps(data, indent=1) + "\n")
        if self.faults:
            raise click.ClickException("; ".join(self.faults))

    def _setup(self) -> dict[str, str]:
        vectors, versions = self.dataset.vectors, []
        for package in PACKAGES:
            with suppress(metadata.PackageNotFoundError):
                versions.append(f"{package} {metadata.version(package)}")
        return {
            "Command": shlex.join(["python", "-m", "benchmarks", *sys.argv[1:]]),
            "Data": f"{len(vectors):,} × {vectors.shape[1]} {vectors.dtype}, "
            f"{self.dataset.metric}, {len(self.dataset.queries):,} queries",
            "Machine": f"{_processor()}, {os.cpu_count()} cores, {platform.system()}",
            "Software": ", ".join([f"Python {platform.python_version()}", *versions]),
        }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def markdown(rows: Sequence[Row]) -> str:
    """A table, without the columns that are empty."""
    names = [name for row in rows for name, value in row.items() if value is not None]
    names = [name for name in dict.fromkeys(name for row in rows for name in row) if name in names]
    lines = [names, ["---"] * len(names), *([_cell(r.get(name)) for name in names] for r in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _cell(value: object) -> str:
    if value is None:
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    if isinstance(value, int):
        return f"{value:,}"
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(value))
    return text.replace("|", r"\|")


def case_columns(result: Result) -> dict[str, object]:
    return {"Case": result.case, "k": result.k, "k'": result.k_prime}


def times(result: Result, other: Result) -> str:
    """How many times as long the first takes."""
    return f"{result.mean_us / other.mean_us:.2f}×"


def recall_cell(result: Result) -> str:
    return f"{result.recall:.3f}" + ("" if result.reached else " (missed)")


def time_cell(result: Result) -> str:
    return f"{result.mean_us:,.0f}" if result.reached else f"stops at {result.recall:.3f}"


def answer_columns(result: Result) -> dict[str, object]:
    total, routes = sum(result.routes.values()), sorted(result.routes.items(), key=lambda r: -r[1])
    shares = [name if count == total else f"{name} {count / total:.0%}" for name, count in routes]
    return {"Short": f"{result.short_share:.1%}", "Route": ", ".join(shares) or None}


def _result_row(result: Result) -> Row:
    return case_columns(result) | {
        "Target": result.target,
        "Contender": result.contender,
        "Setting": result.setting,
        "Recall": recall_cell(result),
        "Mean µs": result.mean_us,
        "p99 µs": result.p99_us,
        "Distances": result.distances,
        "Estimates": result.estimates,
        **answer_columns(result),
        "Rule broken": result.broken_count,
    }


def _build_row(build: Build) -> Row:
    return {
        "Index": build.index,
        "Seconds": build.seconds,
        "Threads": None if build.seconds is None else build.threads,
        "CPU seconds": build.cpu_seconds,
        "Bytes an item": build.bytes_per_item,
    }
