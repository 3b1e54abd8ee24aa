"""`variegate export`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from variegate.cli.progress import progress_bars
from variegate.cli.search_options import Settings, filter_options
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import counted, printable
from variegate.common.errors import quoted

if TYPE_CHECKING:
    from variegate.common.items import Items


@click.command()
@target_options
@click.option(
    "--out",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.parquet",
    help="A file already there is replaced once the new one is whole.",
)
@filter_options
def command(searcher: Searcher, out: Path, filters: Settings) -> None:
    """Write items to a Parquet file, which `build` and `upsert` read with no flags."""
    from variegate.readers.formats.exports import write_export

    if out.suffix.lower() != ".parquet" or not out.parent.is_dir():
        raise click.UsageError(
            f"--out {quoted(str(out))} must end in .parquet, in a folder that exists"
        )

    def batches() -> Iterator["Items"]:
        done, total = 0, searcher.count(**filters)
        for items in searcher.scan(**filters):
            yield items
            progress("Exporting", done := done + len(items), total)

    with progress_bars() as progress:
        count = write_export(out, searcher.describe(), batches())
    click.echo(f"Exported {counted(count, 'item')} to {printable(str(out))}.")
