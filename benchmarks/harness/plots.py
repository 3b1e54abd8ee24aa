"""The headline plot, and recall against latency."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from benchmarks.harness.results import Result

COLORS = ("#0b7a5e", "#5cc2a0", "#d55e00", "#0072b2", "#b05a9a", "#8a6d00")
MARKERS = "os^DvP"


def headline(groups: Mapping[str, Sequence[tuple[str, Result, Result]]], path: Path) -> None:
    """A bar for each case, as long as the gain: its label, Variegate, and the best rival."""
    duels = [duel for group in groups.values() for duel in group]
    longest = max(1.0, *(rival.mean_us / us.mean_us for _, us, rival in duels))
    height = len(duels) + 1.4 * len(groups)
    figure = Figure(figsize=(8.6, 0.25 * height + 0.9), layout="constrained")
    axes = figure.add_subplot()
    beside = axes.get_yaxis_transform()
    write = partial(axes.text, va="center", parse_math=False, fontsize=9.5)
    place = 0.0
    for title, group in groups.items():
        write(-0.02, place + 0.4, title, transform=beside, ha="right", weight="bold", fontsize=10.5)
        place += 1.4
        for label, us, rival in group:
            gain = rival.mean_us / us.mean_us
            axes.barh(place, gain, 0.72, color=COLORS[0 if gain >= 1 else 2])
            write(-0.02, place, label, transform=beside, ha="right")
            write(max(gain, 1) + longest / 80, place, f"{gain:.1f}×", weight="bold")
            detail = f"{us.mean_us:,.0f} vs {rival.mean_us:,.0f} µs, {rival.contender}"
            write(1.01, place, detail, transform=beside, color="0.35")
            place += 1
    axes.axvline(1, color="0.15", linewidth=1)
    axes.set(xlim=(0, 1.12 * longest), ylim=(height - 0.3, -0.3), yticks=[])
    axes.set_xticks([1], ["the quickest rival of each case"])
    axes.spines[["top", "right", "left", "bottom"]].set_visible(False)
    title = (
        f"Variegate's speed over the best rival's, at recall {duels[0][1].target:g} on one thread"
    )
    figure.suptitle(title, weight="bold", fontsize=12)
    figure.savefig(path, dpi=130)


def curves(results: Sequence[Result], title: str, path: Path) -> None:
    """Recall against latency, a panel per case."""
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
