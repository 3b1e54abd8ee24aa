"""`variegate search`."""

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.field_values import cells, json_fields, json_floats
from variegate.cli.item_ids import typed_ids
from variegate.cli.queries import answers, read_queries
from variegate.cli.search_options import QUERY_FILE, QueryFormat, Settings, search_options
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import counted, printable, show, table

if TYPE_CHECKING:
    from variegate.common.hits import Hits


@click.command()
@click.option("--queries", type=QUERY_FILE, help="Query vectors, in any format `build` reads.")
@click.option("--any", "is_any", is_flag=True, help="Give one answer for all the file's vectors.")
@click.option("--per-query", type=int, metavar="N", help="With --any, the most hits of one vector.")
@click.option("--like", metavar="ID", help="In place of --queries, search with this item's vector.")
@search_options
@target_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per query per line.")
def command(
    searcher: Searcher,
    queries: Path | None,
    is_any: bool,
    per_query: int | None,
    like: str | None,
    query_format: QueryFormat,
    limit: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Search an index folder or a server for each query in a file."""
    if (queries is None) == (like is None):
        raise click.UsageError("give one of --queries and --like")
    if is_any and queries is None:
        raise click.UsageError("--any needs --queries, and cannot be combined with --like")
    if per_query is not None and not is_any:
        raise click.UsageError("--per-query needs --any")
    found: Iterable[Hits]
    if queries is None:
        found = [
            searcher.search_like(
                typed_ids([str(like)], searcher.describe().text_ids)[0], **settings
            )
        ]
    else:
        rows = read_queries(queries, query_format, searcher.describe().dimension)[:limit]
        if is_any:
            found = [searcher.search_any(rows, per_query=per_query, **settings)]
        else:
            found = (hits for hits, _ in answers(searcher, rows, settings))
    for row, hits in enumerate(found):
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
    if hits.query_indices is not None:
        record["query_indices"] = hits.query_indices.tolist()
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
    if hits.query_indices is not None:
        columns.append(("Vector", ">", list(map(str, hits.query_indices))))
    if any(hits.colors):
        columns.append(("Colour", "<", hits.colors))
    for name, values in hits.fields.items():
        columns.append((name, "<" if isinstance(values, list) else ">", cells(values)))
    headings, sides, contents = zip(*columns, strict=True)
    grid = [table(headings, zip(*contents, strict=True), "".join(sides))] if len(hits) else []
    show(f"Query {row}: {', '.join(notes)}", *grid, "")
