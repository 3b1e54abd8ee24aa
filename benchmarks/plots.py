"""Recall against latency, a panel per case."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from benchmarks.results import Result

COLORS = ("#0b7a5e", "#5cc2a0", "#d55e00", "#0072b2", "#b05a9a", "#8a6d00")
MARKERS = "os^DvP"


def plot(results: Sequence[Result], title: str, path: Path) -> None:
    panels: dict[str, list[Result]] = {}
    for result in results:
        cap = "" if result.k_prime is None else f", k′={result.k_prime}"
        panels.setdefault(f"{result.case}, k={result.k}{cap}", []).append(result)
    names = list(dict.fromkeys(result.contender for result in results))
    rows = math.ceil(len(panels) / 4)
    columns = math.ceil(len(panels) / rows)
    figure = Figure(figsize=(max(7, 3.6 * columns), 2.7 * rows + 1), layout="constrained")
    lines = {}
    for place, (heading, panel) in enumerate(panels.items()):
        axes = figure.add_subplot(rows, columns, place + 1)
        for style, name in enumerate(names):
            points = _curve([each for each in panel if each.contender == name])
            if points:
                recalls, times = zip(*points, strict=True)
                color, marker = COLORS[style % len(COLORS)], MARKERS[style % len(MARKERS)]
                (lines[name],) = axes.plot(times, recalls, color=color, marker=marker, markersize=5)
        axes.set_title(heading, fontsize=10, parse_math=False)
        axes.set(xscale="log", xlabel="Mean µs per query")
        least, most = min(each.mean_us for each in panel), max(each.mean_us for each in panel)
        axes.set_xlim(least / 1.8, most * 1.8)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 15 * least else (1,)))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set_ylim(min(0.9, *(each.recall for each in panel)) - 0.01, 1.005)
        axes.set_ylabel("Recall" if place % columns == 0 else "")
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(f"{title}: up and left is better", parse_math=False)
    figure.legend(
        list(lines.values()),
        list(lines),
        loc="outside lower center",
        ncols=max(2, columns),
        frameon=False,
    )
    figure.savefig(path, dpi=130)


def _curve(results: Sequence[Result]) -> list[tuple[float, float]]:
    """The recall and time of the quickest finalist for each target."""
    slowest_first = sorted(results, key=lambda result: -result.mean_us)
    return sorted({each.target: (each.recall, each.mean_us) for each in slowest_first}.values())
