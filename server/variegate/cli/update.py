"""`variegate update`."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.build_options import parse_fields
from variegate.cli.item_ids import typed_ids
from variegate.cli.search_options import values_by_field
from variegate.cli.target import target_options
from variegate.cli.terminal import counted, printable
from variegate.cli.text_options import text_flags, text_options
from variegate.common.errors import InvalidArgumentError, VariegateError, quoted

if TYPE_CHECKING:
    from variegate.client import Client
    from variegate.common.info import IndexInfo
    from variegate.core.durable import DurableIndex

Attributes = dict[str, dict[str, Any]]
"""The keyword arguments of `update`: for each kind of field, its columns by name."""

FIELD_FLAGS = {
    "colors": "--color",
    "numbers": "--number",
    "tags": "--tags",
    "payloads": "--payload",
}


class _Folder:
    """Takes updates through its log, so that a server of the same folder has them too."""

    def __init__(self, index: "DurableIndex") -> None:
        self._index = index

    def describe(self) -> "IndexInfo":
        return self._index.current().describe()

    def get(self, ids: Any) -> Any:
        return self._index.current().get(ids)

    def update(self, ids: Any, **attributes: Any) -> int:
        return self._index.update(ids, **attributes)


@contextmanager
def _open_folder(path: str) -> Iterator[_Folder]:
    from variegate.core.durable import DurableIndex

    with DurableIndex(path, writable=True, auto_compact=False) as index:
        yield _Folder(index)
        index.compact_if_due()


def _file_options(function: Callable[..., None]) -> Callable[..., None]:
    flags = [
        click.option("--id", "id_column", metavar="COLUMN", help="FILE's column of ids."),
        *(
            click.option(
                flag,
                kind,
                metavar="NAME[=COLUMN]",
                multiple=True,
                callback=parse_fields,
                help=f"Take this field of {kind.replace('colors', 'colours')} from FILE.",
            )
            for kind, flag in FIELD_FLAGS.items()
        ),
        click.option("--tag-separator", metavar="TEXT", help="Between the tags in a cell."),
        *text_flags(click.option),
    ]
    for flag in reversed(flags):
        function = flag(function)
    return function


@click.command()
@functools.partial(target_options, open_folder=_open_folder)
@click.argument("what", metavar="FILE...|ID...", nargs=-1, required=True)
@click.option(
    "--set",
    "values",
    metavar="FIELD=VALUE",
    multiple=True,
    callback=values_by_field,
    help="Give each ID this value; empty for none. Repeat for more fields, or more tags.",
)
@_file_options
@click.option(
    "--batch",
    type=click.IntRange(min=1),
    default=1000,
    metavar="N",
    help="Items in each write, which applies whole or not at all.  [default: 1000]",
)
def command(
    searcher: "_Folder | Client",
    what: Sequence[str],
    values: dict[str, list[str]] | None,
    batch: int,
    **file_flags: Any,
) -> None:
    """Change items' fields, with no vectors.

    Give IDs and --set, or a FILE with --id and the fields to take from it, as for `build`.
    """
    info = searcher.describe()
    if not values:
        ids, attributes, unstated = _from_file(what, info, **file_flags)
    elif any(value not in (None, {}) for value in file_flags.values()):
        raise click.UsageError("--set takes IDs, and none of the flags that read a FILE")
    else:
        ids = typed_ids(what, info.text_ids)
        attributes, unstated = _alike(values, info, len(ids)), {}
    changed = _send(searcher, ids, attributes, unstated, batch)
    lacking = f"; the index lacks the other {len(ids) - changed:,}" if changed < len(ids) else ""
    click.echo(f"Updated {counted(changed, 'item')}{lacking}.")


def _alike(values: dict[str, list[str]], info: "IndexInfo", count: int) -> Attributes:
    """The same values for every item."""
    from variegate.common.spellings import number_of_text

    kinds = (
        dict.fromkeys((field.name for field in info.fields), "colors")
        | dict.fromkeys(info.number_fields, "numbers")
        | dict.fromkeys(info.tag_fields, "tags")
        | dict.fromkeys(info.payload_fields, "payloads")
    )
    attributes: Attributes = {}
    for name, texts in values.items():
        if name not in kinds:
            raise InvalidArgumentError(
                f"--set: the index has no field {quoted(name)}; it has {quoted(list(kinds))}"
            )
        value: Any = texts if kinds[name] == "tags" else texts[0]
        if kinds[name] != "tags" and len(texts) > 1:
            raise click.UsageError(f"--set gives {quoted(name)} twice, and it is not a tag field")
        if kinds[name] == "numbers":
            try:
                value = number_of_text(value)
            except InvalidArgumentError as error:
                raise click.UsageError(f"--set {quoted(name)}: {error}") from None
        attributes.setdefault(kinds[name], {})[name] = [value] * count
    return attributes


def _from_file(
    what: Sequence[str],
    info: "IndexInfo",
    id_column: str | None,
    tag_separator: str | None,
    encoding: str | None,
    delimiter: str | None,
    header: bool | None,
    **places: Any,
) -> tuple[Any, Attributes, dict[str, list[int]]]:
    if not id_column or not any(places.values()):
        flags = ", ".join(FIELD_FLAGS.values())
        raise click.UsageError(f"give IDs and --set, or a FILE with --id and any of {flags}")
    from variegate import readers
    from variegate.common.columns import listed_values

    text = text_options(encoding, delimiter, header)
    sources = list(map(Path, what))
    read = readers.read_items(
        readers.Request(
            sources,
            id=id_column,
            text=text,
            tag_separator=tag_separator,
            with_vectors=False,
            **places,
        )
    )
    assert read.ids is not None
    for note in read.notes:
        click.echo(f"Note: {printable(note)}", err=True)
    # A file of a few changes may happen to hold only those text ids that look like integers.
    ids = list(map(str, read.ids)) if info.text_ids else listed_values(read.ids)
    return (
        ids,
        {
            "colors": {name: column.texts() for name, column in read.colors.items()},
            "numbers": read.numbers,
            "tags": {name: column.lists() for name, column in read.tags.items()},
            "payloads": read.payloads,
        },
        read.unstated,
    )


def _send(
    target: "_Folder | Client",
    ids: Any,
    attributes: Attributes,
    unstated: dict[str, list[int]],
    batch: int,
) -> int:
    """Rows go in one write only if they state the same fields."""
    left_out: dict[int, frozenset[str]] = {}
    for name, rows in unstated.items():
        for row in rows:
            left_out[row] = left_out.get(row, frozenset()) | {name}
    changed = 0
    for start in range(0, len(ids), batch):
        groups: dict[frozenset[str], list[int]] = {}
        for row in range(start, min(start + batch, len(ids))):
            groups.setdefault(left_out.get(row, frozenset()), []).append(row)
        try:
            for names, rows in groups.items():
                some: dict[str, Any] = {
                    kind: {
                        n: [own[row] for row in rows]
                        for n, own in columns.items()
                        if n not in names
                    }
                    for kind, columns in attributes.items()
                }
                own_ids = [ids[row] for row in rows]
                changed += (
                    target.update(own_ids, **some)
                    if any(some.values())
                    else len(target.get(own_ids))
                )
        except VariegateError as error:
            if not start and not changed:
                raise
            done = f"the first {start:,} of {len(ids):,} rows were applied, and then"
            raise VariegateError(f"{done}: {error}") from error
    return changed
