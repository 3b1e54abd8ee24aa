"""`variegate scan`."""

import click

from variegate.cli.get import print_json
from variegate.cli.search_options import Settings, filter_options
from variegate.cli.target import Searcher, target_options


@click.command()
@target_options
@filter_options
@click.option("--vectors/--no-vectors", default=True, help="Whether to print the vectors.")
def command(searcher: Searcher, filters: Settings, vectors: bool) -> None:
    """Print each item that passes the filters as a line of JSON."""
    for items in searcher.scan(vectors=vectors, **filters):
        print_json(items)
