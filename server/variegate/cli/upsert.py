"""`variegate upsert`."""

from collections.abc import Sequence
from typing import Any

import click

from variegate.cli.file_writes import file_options, report, write_files
from variegate.cli.target import Searcher, writable_target


@click.command()
@writable_target
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@file_options()
@click.option("--diversity-vectors", metavar="COLUMN|FILE", help="If the index has them.")
def command(searcher: Searcher, files: Sequence[str], batch: int, **flags: Any) -> None:
    """Add or replace whole items, from files as for `build`.

    The files are checked to their end before the first write. An export needs no flags.
    """

    def write(ids: Any, **columns: Any) -> int:
        searcher.upsert(ids, **columns)
        return len(ids)

    report("Upserted", *write_files(searcher, files, write, batch, **flags))
