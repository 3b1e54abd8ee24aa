"""`variegate upgrade`."""

from contextlib import closing
from pathlib import Path

import click

from variegate.cli.progress import progress_bars
from variegate.cli.terminal import printable


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Rewrite an index of an older format, so that it loads at once.

    It takes as long as a build, and keeps every write. An older release cannot open the result.
    """
    from variegate.core.durable.compaction import upgrade
    from variegate.core.durable.replica import Replica
    from variegate.core.storage.manifest import VERSION

    with (
        progress_bars() as progress,
        closing(Replica.open(folder, writable=True, progress=progress)) as replica,
    ):
        done = "is now" if upgrade(replica, progress) else "was already"
    click.echo(f"{printable(str(folder))} {done} in format version {VERSION}.")
