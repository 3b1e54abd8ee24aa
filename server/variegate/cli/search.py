"""`variegate search`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.queries import answers, read_queries
from variegate.cli.search_options import Reading, Settings, queries_option, search_options
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import counted, show, table

if TYPE_CHECKING:
    from variegate.common.hits import Hits


@click.command()
@queries_option
@search_options
@target_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per query per line.")
def command(
    searcher: Searcher,
    queries: Path,
    reading: Reading,
    limit: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Search an index folder or a server for each query in a file."""
    rows = read_queries(queries, reading, searcher.describe().dimension)[:limit]
    for row, (hits, _) in enumerate(answers(searcher, rows, settings)):
        if as_json:
            click.echo(json.dumps(_record(hits)))
        else:
            _show(row, hits)


def _record(hits: "Hits") -> dict[str, Any]:
    record = {
        "ids": hits.ids.tolist(),
        # The fewest digits that give the same float32.
        "distances": [float(str(distance)) for distance in hits.distances],
        "colors": hits.colors,
        "outcome": hits.outcome.name,
    }
    if hits.keys is not None:
        record["keys"] = hits.keys
    if hits.separation is not None:
        record["separation"] = hits.separation if math.isfinite(hits.separation) else None
    if hits.partial:
        record["partial"] = True
    return record


def _show(row: int, hits: "Hits") -> None:
    notes = [counted(len(hits), "hit"), hits.outcome.name]
    if hits.separation is not None:
        notes.append(f"separation {hits.separation:.6g}")
    if hits.partial:
        notes.append("partial: some shards did not answer")
    columns = {
        "#": [str(rank + 1) for rank in range(len(hits))],
        "Id": hits.keys or [str(id_) for id_ in hits.ids],
        "Distance": [f"{distance:#.6g}" for distance in hits.distances],
    }
    if any(hits.colors):
        columns["Colour"] = hits.colors
    sides = ("><><" if hits.keys else ">>><")[: len(columns)]
    grid = [table(list(columns), zip(*columns.values(), strict=True), sides)] if len(hits) else []
    show(f"Query {row}: {', '.join(notes)}", *grid, "")
