"""`variegate count`."""

import click

from variegate.cli.search_options import Settings, filter_options
from variegate.cli.target import Searcher, target_options


@click.command()
@target_options
@filter_options
def command(searcher: Searcher, filters: Settings) -> None:
    """Print how many items pass the filters."""
    click.echo(searcher.count(**filters))
