"""`variegate add-field`."""

import click

from variegate.cli.target import Searcher, writable_target
from variegate.common.errors import quoted
from variegate.common.filters import FIELD_KINDS


@click.command()
@writable_target
@click.argument("name")
@click.argument("kind", type=click.Choice(list(FIELD_KINDS)))
def command(searcher: Searcher, name: str, kind: str) -> None:
    """Add a field, in which no item has a value yet."""
    searcher.add_field(name, kind)
    click.echo(f"Added {quoted(name)}.")
