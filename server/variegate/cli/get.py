"""`variegate get`."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from variegate.cli.field_values import cells, json_fields, json_floats
from variegate.cli.item_ids import typed_ids
from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import counted, show, table

if TYPE_CHECKING:
    from variegate.common.items import Items


@click.command()
@target_options
@click.argument("ids", metavar="ID...", nargs=-1, required=True)
@click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object per item, with its vector."
)
def command(searcher: Searcher, ids: Sequence[str], as_json: bool) -> None:
    """Show items' fields, by id."""
    asked = typed_ids(ids, searcher.describe().text_ids)
    items = searcher.get(asked)
    if as_json:
        print_json(items)
    elif len(items):
        names = items.keys or list(map(str, items.ids))
        rows = zip(names, *map(cells, items.fields.values()), strict=True)
        sides = "".join("<" if isinstance(v, list) else ">" for v in items.fields.values())
        show(table(["Id", *items.fields], rows, ("<" if items.keys else ">") + sides))
    if lacking := len(asked) - len(items):
        click.echo(f"The index lacks {lacking:,} of {counted(len(asked), 'id')}.", err=True)


def print_json(items: "Items") -> None:
    fields = json_fields(items.fields)
    for row, id_ in enumerate(items.ids.tolist()):
        record = {"id": id_} | ({} if items.keys is None else {"key": items.keys[row]})
        record["fields"] = {name: values[row] for name, values in fields.items()}
        if items.vectors.size:
            record["vector"] = json_floats(items.vectors[row])
        if items.diversity_vectors is not None:
            record["diversity_vector"] = json_floats(items.diversity_vectors[row])
        click.echo(json.dumps(record))
