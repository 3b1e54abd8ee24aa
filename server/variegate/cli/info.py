"""`variegate info`."""

import dataclasses
import json
from typing import TYPE_CHECKING

import click

from variegate.cli.target import Searcher, target_options
from variegate.cli.terminal import printable, show, table

if TYPE_CHECKING:
    from variegate.common.info import IndexInfo


@click.command()
@target_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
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
    if info.item_count:
        size += f", {info.size_bytes / info.item_count:,.0f} bytes an item"
    facts = {
        "Items": f"{info.item_count:,}, with {'text' if info.text_ids else 'integer'} ids",
        "Vectors": f"{info.dimension}-dimensional {info.dtype}",
        "Metric": info.metric,
        "Diversity": f"{info.diversity_metric}, over {over or 'the same'} vectors",
        "Method": info.method,
        "Size": size,
    }
    if info.shard_count > 1:
        facts["Shard"] = f"{info.shard}/{info.shard_count}"
    return facts
