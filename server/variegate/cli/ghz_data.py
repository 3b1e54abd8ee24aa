"""`variegate ghz-data`."""

import json
from pathlib import Path
from typing import Any

import click

from variegate.cli.queries import read_queries
from variegate.cli.search_options import QUERY_FILE, QueryFormat, Settings, search_options
from variegate.cli.terminal import counted, printable


@click.command()
@click.argument("queries", type=QUERY_FILE)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, allow_dash=True, path_type=Path),
    required=True,
    help="The JSON file to write, or - for standard output.",
)
@search_options
def command(
    queries: Path, out: Path, query_format: QueryFormat, limit: int | None, settings: Settings
) -> None:
    """Turn a query file into data for the load tester ghz.

    It is a JSON array of one SearchRequest per query, which ghz sends in turn.
    """
    from google.protobuf.json_format import MessageToDict

    from variegate.wire.requests import search_request

    if out.exists() and out.samefile(queries):
        raise click.UsageError("--out is the query file itself")
    options: Any = dict(settings)
    k = options.pop("k")
    requests = [
        json.dumps(MessageToDict(search_request(row, k, options), preserving_proto_field_name=True))
        for row in read_queries(queries, query_format)[:limit]
    ]
    # ghz takes the file for a list only if `[` is its very first character.
    with click.open_file(out, "w") as file:
        file.write("[\n" + ",\n".join(requests) + "\n]\n")
    if str(out) != "-":
        click.echo(f"Wrote {counted(len(requests), 'request')} to {printable(str(out))}", err=True)
