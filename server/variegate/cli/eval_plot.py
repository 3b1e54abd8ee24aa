"""The plots of `variegate eval`."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from variegate.cli.evaluation import Measurement
from variegate.cli.variety import TradeOff


def plot(measurements: Sequence[Measurement], quality: str, title: str, path: Path) -> None:
    """A curve through the list sizes, and a mark for each other setting."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot()
    curve = [each for each in measurements if each.setting.startswith("--list-size")]
    times, qualities = [each.mean_us for each in curve], [each.quality for each in curve]
    if curve:
        label = f"{curve[0].setting} to {curve[-1].setting.split()[-1]}"
        axes.plot(times, qualities, ".-", color="0.55", label=label)
    for marker, each in zip("osD^v*P", (m for m in measurements if m not in curve), strict=False):
        axes.plot(each.mean_us, each.quality, marker, markersize=8, label=each.setting)
    least, most = (pick(each.mean_us for each in measurements) for pick in (min, max))
    axes.set(xscale="log", xlabel="Mean µs per query", ylabel=quality)
    axes.set_xlim(least / 1.6, most * 1.6)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _save(figure, title, path)


def plot_variety(points: Sequence[TradeOff], title: str, path: Path) -> None:
    """A curve through the penalties, each with its value, and a mark for the hard cap."""
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes, (*curve, hard) = figure.add_subplot(), points
    distances, colors = [each.distance for each in curve], [each.colors for each in curve]
    axes.plot(distances, colors, "o-", label="--cap-penalty")
    axes.plot(hard.distance, hard.colors, "x", markersize=10, label=hard.name)
    for each in curve:
        axes.annotate(each.name, (each.distance, each.colors), (5, -11), textcoords="offset points")
    axes.set(xlabel="Mean distance of a hit", ylabel="Colours in an answer")
    axes.margins(0.08)
    _save(figure, title, path)


def _save(figure: Figure, title: str, path: Path) -> None:
    [axes] = figure.axes
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=150)
