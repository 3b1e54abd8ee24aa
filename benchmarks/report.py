"""An experiment's findings, as Markdown, JSON and a plot."""

import json
import platform
import shlex
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata
from pathlib import Path

import click

from benchmarks.datasets import Dataset
from benchmarks.results import Build, Result
from variegate.core.compiled.workers import core_count

Row = Mapping[str, object]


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

    def add(self, results: Sequence[Result]) -> None:
        """Keep results, and show them at once: a run can be long."""
        self.results += results
        for result in results:
            case = f"{_cell(result.case)}, k={result.k}, k'={_cell(result.k_prime)}"
            click.echo(
                f"{case}: {result.contender} ({result.setting}): "
                f"recall {result.recall:.3f}, {result.mean_us:,.0f} µs",
                err=True,
            )
            if result.broken_count and result.contender.startswith("Variegate"):
                self.faults.append(f"{case}: {result.broken_count} answers break the rule")

    def finish(self) -> None:
        setup = self._setup()
        tables = self.tables | {
            "Every measurement": [_result_row(result) for result in self.results],
            "Builds": [_build_row(build) for build in self.builds],
        }
        title = f"# {self.experiment} on {_cell(self.dataset.name)}"
        parts = [title, "\n".join(f"- {name}: {_cell(value)}" for name, value in setup.items())]
        parts += [f"## {name}\n\n{markdown(rows)}" for name, rows in tables.items() if rows]
        text = "\n\n".join(parts) + "\n"
        click.echo(text)
        if self.out:
            self.out.mkdir(parents=True, exist_ok=True)
            stem = f"{self.experiment}-{self.dataset.name}"
            data = {
                "setup": setup,
                "tables": self.tables,
                "results": [asdict(result) for result in self.results],
                "builds": [asdict(build) for build in self.builds],
            }
            (self.out / f"{stem}.md").write_text(text, encoding="utf-8")
            (self.out / f"{stem}.json").write_text(json.dumps(data, indent=1) + "\n")
            if self.results:
                from benchmarks.plots import plot

                plot(self.results, self.dataset.name, self.out / f"{stem}.png")
        if self.faults:
            raise click.ClickException("; ".join(self.faults))

    def _setup(self) -> dict[str, str]:
        vectors, versions = self.dataset.vectors, []
        for package in ("variegate", "numpy", "numba", "grpcio", "faiss-cpu", "zvec", "lotf"):
            with suppress(metadata.PackageNotFoundError):
                versions.append(f"{package} {metadata.version(package)}")
        return {
            "Command": shlex.join(["python", "-m", "benchmarks", *sys.argv[1:]]),
            "Data": f"{len(vectors):,} × {vectors.shape[1]} {vectors.dtype}, "
            f"{self.dataset.metric}, {len(self.dataset.queries):,} queries",
            "Machine": f"{_processor()}, {core_count()} cores, {platform.system()}",
            "Software": ", ".join([f"Python {platform.python_version()}", *versions]),
        }


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def markdown(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, *([_cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(3, *(len(line[column]) for line in lines)) for column in range(len(names))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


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
    return {"Case": result.case, "k": result.k, "k'": result.k_prime, "Target": result.target}


def _result_row(result: Result) -> Row:
    return case_columns(result) | {
        "Contender": result.contender,
        "Setting": result.setting,
        "Recall": f"{result.recall:.3f}" + ("" if result.reached else " (missed)"),
        "Mean µs": result.mean_us,
        "p99 µs": result.p99_us,
        "Distances": result.distances,
        "Estimates": result.estimates,
        "Short": f"{result.short_share:.1%}",
        "Rule broken": result.broken_count,
    }


def _build_row(build: Build) -> Row:
    return {
        "Index": build.index,
        "Seconds": build.seconds,
        "Threads": None if build.seconds is None else build.threads,
        "Bytes per item": build.bytes_per_item,
    }
