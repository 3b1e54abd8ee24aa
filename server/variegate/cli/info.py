"""`variegate info`."""

import dataclasses
import json
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import click

from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import printable, show, table

if TYPE_CHECKING:
    from variegate.common.info import IndexInfo


def _write_proto(context: click.Context, option: click.Parameter, folder: Path | None) -> None:
    if folder is None or context.resilient_parsing:
        return
    package = folder / "variegate" / "v1"  # Where the files import each other from.
    package.mkdir(parents=True, exist_ok=True)
    for source in sorted(resources.files("variegate.v1").iterdir(), key=str):
        if source.name.endswith(".proto"):
            (package / source.name).write_bytes(source.read_bytes())
            click.echo(printable(str(package / source.name)))
    context.exit()


@click.command()
@target_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option(
    "--proto",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    is_eager=True,
    expose_value=False,
    callback=_write_proto,
    help="Write the API's .proto files under DIR, and exit. It needs no index.",
)
def command(searcher: Searcher, as_json: bool) -> None:
    """Describe an index, with distances to choose C or R from."""
    info = searcher.describe()
    if as_json:
        click.echo(json.dumps(dataclasses.asdict(info)))
        return
    show(*(f"{name:<11}{printable(value)}" for name, value in _facts(info).items()))
    if info.fields:
        rows = [
            [
                field.name,
                f"{field.color_count:,}",
                field.largest_color,
                f"{field.largest_share:.1%}",
                f"{field.missing_count:,}",
            ]
            for field in info.fields
        ]
        show("", table(["Field", "Colours", "Largest", "Its share", "No value"], rows, "<><>>"))
    if info.neighbor_distances:
        rows = [
            [f"{typical.rank:,}", f"{typical.distance:#.4g}", f"{typical.separation:#.4g}"]
            for typical in info.neighbor_distances
        ]
        show(
            "",
            "Typical distances from an item to its n-th nearest neighbour:",
            "",
            table(["n", "Distance (for --radius)", "Diversity (for --separation)"], rows, ">>>"),
        )


def _facts(info: "IndexInfo") -> dict[str, str]:
    from rich.filesize import decimal

    over = f"{info.diversity_dimension}-dimensional diversity" if info.diversity_dimension else ""
    size = decimal(info.size_bytes)
    rounding = f", rounded to {info.precision}" if info.dtype == "float32" != info.precision else ""
    if info.item_count:
        size += f", {info.size_bytes / info.item_count:,.0f} bytes an item"
    facts = {
        "Items": f"{info.item_count:,}, with {'text' if info.text_ids else 'integer'} ids",
        "Vectors": f"{info.dimension}-dimensional {info.dtype}{rounding}",
        "Metric": info.metric,
        "Diversity": f"{info.diversity_metric}, over {over or 'the same'} vectors",
        "Method": info.method,
        "Size": size,
    }
    kinds = {
        "Numbers": info.number_fields,
        "Tags": info.tag_fields,
        "Payloads": info.payload_fields,
    }
    facts |= {kind: ", ".join(names) for kind, names in kinds.items() if names}
    if info.model:
        facts["Model"] = info.model
    if info.shard_count > 1:
        facts["Shard"] = f"{info.shard}/{info.shard_count}"
    return facts
