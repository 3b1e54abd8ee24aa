"""`variegate update`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from variegate.cli.file_writes import any_given, file_options, report, write_files
from variegate.cli.item_ids import typed_ids
from variegate.cli.search_options import Settings, filter_options, values_by_field
from variegate.cli.target import Searcher, writable_target
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.filters import FIELD_KINDS

if TYPE_CHECKING:
    from variegate.common.info import IndexInfo


@click.command()
@writable_target
@click.argument("what", metavar="[ID...|FILE...]", nargs=-1)
@click.option(
    "--set",
    "values",
    metavar="FIELD=VALUE",
    multiple=True,
    callback=values_by_field,
    help="Give each item this value; empty for none. Repeat for more fields, or more tags.",
)
@filter_options
@file_options()
def command(
    searcher: Searcher,
    what: Sequence[str],
    values: dict[str, list[str]] | None,
    filters: Settings,
    batch: int,
    **flags: Any,
) -> None:
    """Change some of items' fields, or their vectors.

    Give --set with IDs or with filters; or a FILE with --id and what to take from it, as for
    `build`.
    """
    if not values:
        taken = [*FIELD_KINDS.values(), "vector"]
        if filters or not (what and flags["id"] and any(map(flags.get, taken))):
            raise click.UsageError(
                "give --set with IDs or filters, or a FILE with --id and any of "
                "--color, --number, --tags, --payload, --vector"
            )
        flags |= {"with_vectors": bool(flags["vector"]), "is_update": True}
        write = partial(_update_stated, searcher)
        return report("Updated", *write_files(searcher, what, write, batch, **flags))
    if any_given(flags) or bool(what) == bool(filters):
        raise click.UsageError("--set takes IDs or filters, and none of the flags that read a FILE")
    info = searcher.describe()
    given = _by_kind(values, info)
    if filters:
        return report("Updated", searcher.update_where(**given, **filters), 0)
    ids, changed = typed_ids(what, info.text_ids), 0
    for start in range(0, len(ids), batch):
        some = ids[start : start + batch]
        columns: dict[str, Any] = {
            kind: {name: [value] * len(some) for name, value in named.items()}
            for kind, named in given.items()
        }
        changed += searcher.update(some, **columns)
    return report("Updated", changed, len(ids))


def _by_kind(values: dict[str, list[str]], info: "IndexInfo") -> dict[str, Any]:
    """The keyword arguments of `update_where`."""
    from variegate.common.spellings import number_of_text

    kinds = {name: kind for kind, names in info.names_by_kind().items() for name in names}
    given: dict[str, Any] = {}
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
        given.setdefault(kinds[name], {})[name] = value
    return given


def _update_stated(target: Searcher, ids: Any, vectors: Any = None, **fields: Any) -> int:
    """Rows go in one write only if they state the same fields."""
    from variegate.readers.stream import UNSTATED

    columns = [(kind, name, own) for kind, named in fields.items() for name, own in named.items()]
    groups: dict[tuple[bool, ...], list[int]] = {}
    for row in range(len(ids)):
        groups.setdefault(tuple(own[row] is UNSTATED for *_, own in columns), []).append(row)
    changed = 0
    for rows in groups.values():
        some: dict[str, Any] = {} if vectors is None else {"vectors": vectors[rows]}
        for kind, name, own in columns:
            if own[rows[0]] is not UNSTATED:
                some.setdefault(kind, {})[name] = [own[row] for row in rows]
        own_ids = [ids[row] for row in rows]
        changed += target.update(own_ids, **some) if some else len(target.get(own_ids))
    return changed
