"""`variegate create`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from variegate.cli.build_options import parse_shard
from variegate.cli.terminal import printable
from variegate.common.limits import MAX_DIMENSION

_DIMENSION: dict[str, Any] = {"type": click.IntRange(1, MAX_DIMENSION), "metavar": "N"}


def _field(flag: str, kind: str, text: str) -> Callable[[Any], Any]:
    return click.option(flag, kind, metavar="NAME", multiple=True, help=f"{text} Repeat for more.")


_OPTIONS = (
    click.option("--dimension", required=True, help="Of the vectors.", **_DIMENSION),
    click.option(
        "--metric", type=click.Choice(["l2", "cosine", "ip"]), default="l2", show_default=True
    ),
    click.option(
        "--precision",
        type=click.Choice(["float32", "float16", "int8"]),
        default="float32",
        show_default=True,
        help="What vectors are rounded to.",
    ),
    click.option("--text-ids", is_flag=True, help="Ids are text, and not integers."),
    _field("--color", "colors", "A colour field, for caps."),
    _field("--number", "numbers", "A number field."),
    _field("--tags", "tags", "A field with any number of texts an item."),
    _field("--payload", "payloads", "Text that is only returned."),
    click.option("--diversity-dimension", help="If items have diversity vectors.", **_DIMENSION),
    click.option("--diversity-metric", type=click.Choice(["l2", "cosine"]), help="As for `build`."),
    click.option("--model", metavar="LABEL", help="Of the embedding model, for callers to check."),
)


def schema_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that say what an empty index will hold."""
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@schema_options
@click.option("--shard", metavar="I/N", callback=parse_shard, help="Make part I of N, from 0.")
def command(folder: Path, **options: Any) -> None:
    """Make an empty index, to fill with `upsert` or through a server."""
    from variegate.core.storage.folder import MANIFEST
    from variegate.server.backends.index_folders import empty_index

    if (folder / MANIFEST).exists():
        raise click.ClickException(f"{printable(str(folder))} already holds an index")
    empty_index(**options).save(folder)
    click.echo(f"Created {printable(str(folder))}.")
