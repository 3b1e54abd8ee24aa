"""`variegate drop-field`."""

import click

from variegate.cli.target import Searcher, writable_target
from variegate.common.errors import quoted


@click.command()
@writable_target
@click.argument("name")
def command(searcher: Searcher, name: str) -> None:
    """Remove a field, and every item's value of it."""
    searcher.drop_field(name)
    click.echo(f"Dropped {quoted(name)}.")
