"""Writes from files, which `upsert`, `update` and `delete` share."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from variegate.cli.build_options import parse_fields
from variegate.cli.progress import progress_bars
from variegate.cli.target import Searcher
from variegate.cli.terminal import counted, printable
from variegate.cli.text_options import text_flags, text_options
from variegate.common.errors import VariegateError, quoted
from variegate.common.filters import FIELD_KINDS

Command = Callable[..., None]

_MOST_COMPONENTS = 2**20
"""Of the vectors in one write, so that it fits a server's default limit on a message."""
_PATIENCE_SECONDS = 3600.0
_PENDING = "too many writes are pending"

_ID_FLAGS = [
    click.option("--id", metavar="COLUMN|FILE", help="The files' ids."),
    *text_flags(click.option),
]
_FIELD_FLAGS = [
    click.option("--vector", metavar="COLUMN", help="The vectors' column or columns."),
    *(
        click.option(
            f"--{flag}",
            kind,
            metavar="NAME[=COLUMN]",
            multiple=True,
            callback=parse_fields,
            help=f"Take this field of {kind.replace('colors', 'colours')} from the files.",
        )
        for flag, kind in FIELD_KINDS.items()
    ),
    click.option("--tag-separator", metavar="TEXT", help="Between the tags in a cell."),
]
_BATCH = click.option(
    "--batch",
    type=click.IntRange(min=1),
    default=1000,
    metavar="N",
    help="The most items in a write, which applies whole or not at all.  [default: 1000]",
)


def file_options(*, fields: bool = True) -> Callable[[Command], Command]:
    """Add `--batch`, and the flags that `write_files` takes, which are those of `build`."""

    def decorate(function: Command) -> Command:
        for flag in reversed([*_ID_FLAGS, *(_FIELD_FLAGS if fields else ()), _BATCH]):
            function = flag(function)
        return function

    return decorate


def any_given(flags: dict[str, Any]) -> bool:
    return any(value not in (None, {}) for value in flags.values())


def write_files(
    target: Searcher,
    files: Sequence[str],
    write: Callable[..., int],
    batch: int,
    *,
    encoding: str | None,
    delimiter: str | None,
    header: bool | None,
    **request: Any,
) -> tuple[int, int]:
    """Give `write` each batch's ids and columns. Returns the sum of its counts, and the rows."""
    from variegate.readers import Request
    from variegate.readers.stream import open_stream

    info, text = target.describe(), text_options(encoding, delimiter, header)
    metrics = {"metric": info.metric, "diversity_metric": info.diversity_metric}
    asked = Request(list(map(Path, files)), text=text, **metrics, **request)  # type: ignore[arg-type]
    if asked.with_vectors:
        batch = min(batch, max(_MOST_COMPONENTS // (info.dimension + info.diversity_dimension), 1))
    with progress_bars() as progress, open_stream(asked, progress) as stream:
        ids, total, written = stream.checked.ids, stream.checked.source_count, 0
        if ids is None:
            raise click.UsageError("give --id: row numbers would name whichever items have them")
        if asked.with_vectors and info.model and stream.checked.model not in (None, info.model):
            raise VariegateError(
                f"the file holds vectors of the model {quoted(stream.checked.model)}, "
                f"and the index those of {quoted(info.model)}"
            )
        for note in stream.checked.notes:
            click.echo(f"Note: {printable(note)}", err=True)
        for start, columns in zip(range(0, total, batch), stream.writes(batch), strict=True):
            some = ids[start : start + batch]
            # A file of a few changes may hold only those text ids that look like integers.
            own = list(map(str, some)) if info.text_ids else some
            try:
                written += _patiently(write, own, columns)
            except VariegateError as error:
                if not start:
                    raise
                done = f"the first {start:,} of {total:,} rows were applied, and then"
                raise VariegateError(f"{done}: {error}") from error
            progress("Writing", start + len(own), total)
    return written, total


def _patiently(write: Callable[..., int], ids: Any, columns: dict[str, Any]) -> int:
    """A server holds a bulk load back until its compaction has caught up."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return write(ids, **columns)
        except VariegateError as error:
            if _PENDING not in str(error) or time.monotonic() > deadline:
                raise
            click.echo(f"Waiting: {error}", err=True)
            time.sleep(1)


def report(verb: str, changed: int, asked: int) -> None:
    lacking = f"; the index lacks the other {asked - changed:,}" if changed < asked else ""
    click.echo(f"{verb} {counted(changed, 'item')}{lacking}.")
