"""`variegate explain`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import click

from variegate.cli.item_ids import typed_ids
from variegate.cli.queries import read_queries
from variegate.cli.search_options import QueryFormat, Settings, queries_option, search_options
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import printable, show


@click.command()
@queries_option
@search_options
@target_options
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per query and id.")
def command(
    searcher: Searcher,
    ids: Sequence[str],
    queries: Path,
    query_format: QueryFormat,
    limit: int | None,
    settings: Settings,
    as_json: bool,
) -> None:
    """Say why items are or are not among each query's hits."""
    info = searcher.describe()
    asked = typed_ids(ids, info.text_ids)
    for row, query in enumerate(read_queries(queries, query_format, info.dimension)[:limit]):
        explanations = searcher.explain(query, asked, **settings)
        if as_json:
            for each in explanations:
                click.echo(json.dumps({"query": row, **asdict(each)}))
        else:
            show(f"Query {row}:", *(f"  {printable(str(each))}" for each in explanations))
