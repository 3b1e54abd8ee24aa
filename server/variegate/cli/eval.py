"""`variegate eval`."""

import dataclasses
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.queries import answers, read_queries
from variegate.cli.search_options import (
    EFFORTS,
    QueryFormat,
    Settings,
    queries_option,
    search_options,
)
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import show, table
from variegate.common.errors import InvalidArgumentError, quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from variegate.cli.evaluation import Measurement

EXACT = {"exact": True}
LIST_SIZES = (0.25, 0.5, 1, 2, 4, 8)
"""As multiples of k."""
PLOT_FORMATS = (".png", ".svg", ".pdf")
LEAST_AGREEMENT = 0.98
"""Between a truth file and the exact answers. Ties explain a little less than all."""


def _plot_path(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in PLOT_FORMATS:
        raise click.BadParameter(f"{quoted(path.name)} must end in {', '.join(PLOT_FORMATS)}")
    if path and not path.parent.is_dir():
        raise click.BadParameter(f"there is no folder {quoted(str(path.parent))}")
    return path


@click.command()
@queries_option
@search_options
@target_options
@click.option(
    "--truth",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The right ids for each query, in place of the exact search's.",
)
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_plot_path,
    help="Draw the table in this PNG, SVG or PDF file.",
)
@click.option(
    "--variety",
    is_flag=True,
    help="Measure variety against distance, for a range of --cap-penalty.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per setting per line.")
def command(
    searcher: Searcher,
    queries: Path,
    query_format: QueryFormat,
    limit: int | None,
    settings: Settings,
    truth: Path | None,
    plot: Path | None,
    variety: bool,
    as_json: bool,
) -> None:
    """Measure recall against latency, on your index and queries.

    It tries the default, other recalls, a range of list sizes and the exact search, one query at
    a time. A --recall or --list-size of your own joins them. With --variety it tries a range of
    --cap-penalty instead, so that you can choose one.
    """
    from variegate.cli import evaluation
    from variegate.cli.progress import progress_bars

    info = searcher.describe()
    rows = read_queries(queries, query_format, info.dimension)
    if variety:
        if truth:
            raise click.UsageError("--truth cannot be combined with --variety")
        return _weigh_variety(searcher, rows[:limit], settings, plot, as_json)
    spread = "radius" in settings
    if truth and spread:
        raise click.UsageError("--truth cannot judge --radius, which has no one right answer")
    given_ids = _read_truth(truth, len(rows), settings["k"], info.item_count) if truth else None
    rows = rows[:limit]
    rule = {name: value for name, value in settings.items() if name not in EFFORTS}
    own = {name: value for name, value in settings.items() if name in EFFORTS}

    measurements = {}
    with progress_bars() as progress:
        efforts = _efforts(own, min(settings["k"], max(1, info.item_count)))
        # The exact search runs first, as the others are held against it.
        for done, effort in enumerate([EXACT, *(each for each in efforts if each != EXACT)]):
            progress("Measuring", done, len(efforts))
            try:
                timed = list(answers(searcher, rows, rule | effort))
            except InvalidArgumentError as error:
                if effort in (EXACT, own, {}):
                    raise
                click.echo(f"Skipped {_flags(effort)}: {error}", err=True)
                continue
            if effort == EXACT and given_ids is not None:
                reference = evaluation.file_reference(given_ids[:limit])
            elif effort == EXACT:
                judge = evaluation.spread_reference if spread else evaluation.exact_reference
                reference = judge([hits for hits, _ in timed])
            measurements[_flags(effort)] = evaluation.measure(_flags(effort), timed, reference)
        progress("Measuring", len(efforts), len(efforts))

    ordered = [measurements[name] for name in map(_flags, efforts) if name in measurements]
    title = f"{len(rows):,} {'query' if len(rows) == 1 else 'queries'}, k = {settings['k']:,}"
    quality = "C over exact" if spread else "Recall"
    if as_json:
        _print_json(ordered, "separation_share" if spread else "recall")
    else:
        _show(ordered, quality, title)
    if (agreement := measurements[_flags(EXACT)].quality) < LEAST_AGREEMENT:
        click.echo(
            f"The exact search finds only {agreement:.1%} of the ids in --truth. "
            "Was that file made for other ids, or another metric, rule or k'?",
            err=True,
        )
    if plot:
        from variegate.cli import eval_plot

        eval_plot.plot(ordered, quality, title, plot)


def _weigh_variety(
    searcher: Searcher, rows: "NDArray[Any]", settings: Settings, plot: Path | None, as_json: bool
) -> None:
    from variegate.cli.variety import trade_offs

    if settings.keys().isdisjoint(("color", "k_prime", "caps", "at_most")):
        raise click.UsageError("--variety needs a cap: give --color or --cap")
    points = trade_offs(searcher, rows, settings)
    title = f"{len(rows):,} {'query' if len(rows) == 1 else 'queries'}, k = {settings['k']:,}"
    if as_json:
        for point in points:
            click.echo(json.dumps(dataclasses.asdict(point)))
    else:
        cells = [
            [each.name, f"{each.colors:.1f}", f"{each.distance:#.4g}", f"{each.hits:.1f}"]
            for each in points
        ]
        show(title, "", table(["--cap-penalty", "Colours", "Distance", "Hits"], cells, "<>>>"))
    if plot:
        from variegate.cli import eval_plot

        eval_plot.plot_variety(points, title, plot)


def _efforts(own: Settings, k: int) -> list[Settings]:
    """The settings to try, in the table's order."""
    efforts: list[Settings] = [{}, {"recall": 0.9}, {"recall": 0.99}]
    sizes = {max(1, round(k * multiple)) for multiple in LIST_SIZES}
    if own.keys() == {"list_size"}:
        sizes.add(own["list_size"])
    elif own not in [*efforts, EXACT]:
        efforts.append(own)
    return [*efforts, *({"list_size": size} for size in sorted(sizes)), EXACT]


def _flags(effort: Settings) -> str:
    words = [
        f"--{name.replace('_', '-')}" + ("" if value is True else f" {value}")
        for name, value in effort.items()
    ]
    return " ".join(words) or "default"


def _read_truth(path: Path, query_count: int, k: int, item_count: int) -> "NDArray[Any]":
    from variegate import readers

    truth = readers.read_truth(path)
    if len(truth) != query_count:
        raise InvalidArgumentError(
            f"--truth has answers to {len(truth):,} queries, and --queries has {query_count:,}"
        )
    if truth.shape[1] < min(k, item_count):
        raise InvalidArgumentError(f"--truth has {truth.shape[1]} ids a query, and -k is {k}")
    return truth[:, :k]


def _print_json(measurements: "list[Measurement]", quality: str) -> None:
    for measurement in measurements:
        fields = dataclasses.asdict(measurement).items()
        click.echo(json.dumps({quality if name == "quality" else name: v for name, v in fields}))


def _show(measurements: "list[Measurement]", quality: str, title: str) -> None:
    rows = [
        [
            each.setting,
            f"{each.quality:.3f}",
            f"{each.worst_tenth:.3f}",
            *(f"{n:,.0f}" for n in (each.mean_us, each.p99_us, each.distances, each.estimates)),
            f"{each.short_share:.1%}",
        ]
        for each in measurements
    ]
    headings = [
        "Setting",
        quality,
        "Worst 10%",
        "Mean µs",
        "p99 µs",
        "Distances",
        "Estimates",
        "Short",
    ]
    show(title, "", table(headings, rows, "<>>>>>>>"))
