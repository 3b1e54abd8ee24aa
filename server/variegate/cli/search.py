"""`variegate search`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.field_values import cells, json_fields, json_floats
from variegate.cli.queries import answers, read_queries
from variegate.cli.search_options import QueryFormat, Settings, queries_option, search_options
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import counted, printable, show, table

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
    query_format: QueryFormat,
    limit: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Search an index folder or a server for each query in a file."""
    rows = read_queries(queries, query_format, searcher.describe().dimension)[:limit]
    for row, (hits, _) in enumerate(answers(searcher, rows, settings)):
        if as_json:
            click.echo(json.dumps(_record(hits)))
        else:
            _show(row, hits, "boost" in settings or "cap_penalty" in settings)


def _record(hits: "Hits") -> dict[str, Any]:
    record = {
        "ids": hits.ids.tolist(),
        "distances": json_floats(hits.distances),
        "scores": json_floats(hits.scores),
        "colors": hits.colors,
        "outcome": hits.outcome.name,
        "route": hits.route,
    }
    if hits.fields:
        record["fields"] = json_fields(hits.fields)
    if hits.keys is not None:
        record["keys"] = hits.keys
    if hits.separation is not None:
        record["separation"] = hits.separation if math.isfinite(hits.separation) else None
    if hits.partial:
        record["partial"] = True
    return record


def _show(row: int, hits: "Hits", has_scores: bool) -> None:
    notes = [counted(len(hits), "hit"), hits.outcome.name]
    if hits.route:
        notes.append(f"route {printable(hits.route)}")
    if hits.separation is not None:
        notes.append(f"separation {hits.separation:.6g}")
    if hits.partial:
        notes.append("partial: some shards did not answer")
    columns = [
        ("#", ">", [str(rank + 1) for rank in range(len(hits))]),
        ("Id", "<" if hits.keys else ">", hits.keys or [str(id_) for id_ in hits.ids]),
        ("Distance", ">", [f"{distance:#.6g}" for distance in hits.distances]),
    ]
    if has_scores:
        columns.append(("Score", ">", [f"{score:#.6g}" for score in hits.scores]))
    if any(hits.colors):
        columns.append(("Colour", "<", hits.colors))
    for name, values in hits.fields.items():
        columns.append((name, "<" if isinstance(values, list) else ">", cells(values)))
    headings, sides, contents = zip(*columns, strict=True)
    grid = [table(headings, zip(*contents, strict=True), "".join(sides))] if len(hits) else []
    show(f"Query {row}: {', '.join(notes)}", *grid, "")
