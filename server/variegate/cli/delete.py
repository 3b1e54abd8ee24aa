"""`variegate delete`."""

from collections.abc import Sequence
from typing import Any

import click

from variegate.cli.file_writes import any_given, file_options, report, write_files
from variegate.cli.item_ids import typed_ids
from variegate.cli.search_options import Settings, filter_options
from variegate.cli.target import Searcher, writable_target


@click.command()
@writable_target
@click.argument("what", metavar="[ID...|FILE...]", nargs=-1)
@filter_options
@file_options(fields=False)
def command(
    searcher: Searcher, what: Sequence[str], filters: Settings, batch: int, **flags: Any
) -> None:
    """Remove items: by ID, by filters, or by the ids in a FILE, with --id."""
    if bool(what) == bool(filters) or (any_given(flags) and not (what and flags["id"])):
        raise click.UsageError("give one of: IDs; a FILE with --id; or filters such as --where")
    if filters:
        report("Deleted", searcher.delete_where(**filters), 0)
    elif flags["id"]:
        flags |= {"with_vectors": False, "is_update": True}
        report("Deleted", *write_files(searcher, what, searcher.delete, batch, **flags))
    else:
        ids = typed_ids(what, searcher.describe().text_ids)
        report("Deleted", searcher.delete(ids), len(ids))
