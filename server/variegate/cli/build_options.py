"""The flags of a build and the build itself, for `build` and `serve --build-from`."""

import os
import re
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from variegate.cli.progress import progress_bars
from variegate.cli.text_options import text_flags, text_options
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.limits import MAX_THREADS

if TYPE_CHECKING:
    from variegate.core import Index

Command = TypeVar("Command", bound=Callable[..., Any])

_MAX_SHARDS = 2**16


def parse_fields(_: object, __: object, texts: tuple[str, ...]) -> dict[str, str | None]:
    fields: dict[str, str | None] = {}
    for text in texts:
        name, equals, place = text.partition("=")
        if not name or (equals and not place):
            raise click.BadParameter(f"{quoted(text)} is neither NAME nor NAME=FILE")
        if name in fields:
            raise click.BadParameter(f"the field {quoted(name)} is given twice")
        fields[name] = os.path.expanduser(place) or None  # Shells leave a ~ after = as it is.
    return fields


def parse_shard(_: object, __: object, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not found or not int(found[1]) < int(found[2]) <= _MAX_SHARDS:
        raise click.BadParameter(
            f"{quoted(text)} must be I/N, with I from 0 to N-1 and N at most {_MAX_SHARDS:,}"
        )
    return int(found[1]), int(found[2])


def _option(flag: str, *names: str, **settings: Any) -> Callable[[Any], Any]:
    variable = "VARIEGATE_" + flag.split("/")[0].lstrip("-").replace("-", "_").upper()
    return click.option(flag, *names, envvar=variable, **settings)


def _count(flag: str, text: str) -> Callable[[Any], Any]:
    return _option(flag, type=click.IntRange(min=1), metavar="N", help=text)


def _field(flag: str, name: str, text: str) -> Callable[[Any], Any]:
    return _option(
        flag, name, metavar="NAME[=FILE]", multiple=True, callback=parse_fields, help=text
    )


_OPTIONS = (
    _option(
        "--vector",
        metavar="COLUMN",
        help="The vectors' column, or a column per dimension as A,B,C or FIRST:LAST or 'PREFIX*'."
        " Needed only if there is a choice.",
    ),
    _option("--id", "ids", metavar="COLUMN|FILE", help="Integers or text. Default: row numbers."),
    _field(
        "--color",
        "colors",
        "A colour field, for caps. NAME alone is the source's column; after = comes another column,"
        " a file with one value a line, or FILE:COLUMN. May be repeated, as may the next three.",
    ),
    _field("--number", "numbers", "A number field. Dates and times become seconds since 1970."),
    _field("--tags", "tags", "A field with any number of texts an item."),
    _field("--payload", "payloads", "Text that is only returned."),
    _option(
        "--tag-separator",
        metavar="TEXT",
        help="Between tags in a cell; '' for one tag a cell. Default: whichever of | ; , occurs.",
    ),
    _option(
        "--metric",
        type=click.Choice(["l2", "cosine", "ip"], case_sensitive=False),
        help="Default: l2, unless an HDF5 source states its own.",
    ),
    _option(
        "--precision",
        type=click.Choice(["float32", "float16", "int8"], case_sensitive=False),
        help="What float vectors are rounded to. Default: float32, or what an export states.",
    ),
    _option("--model", metavar="LABEL", help="Of the embedding model, for callers to check."),
    _option(
        "--diversity-vectors",
        metavar="COLUMN|FILE",
        help="Other vectors, over which the separation between hits is measured.",
    ),
    _option(
        "--diversity-metric",
        type=click.Choice(["l2", "cosine"], case_sensitive=False),
        help="Default: the metric, or cosine for ip.",
    ),
    _option(
        "--method",
        type=click.Choice(["auto", "diverse", "standard", "provable"], case_sensitive=False),
        help="Default: auto, the fastest. The others build the paper's graphs.",
    ),
    _option(
        "--shard",
        metavar="I/N",
        callback=parse_shard,
        help="Build part I of N, counting from 0, chosen by a hash of the id.",
    ),
    _count("--degree", "Graph methods: the most edges from an item (the paper's R)."),
    _count("--list-size", "Graph methods: the search list while building (the paper's L)."),
    _option("--alpha", type=float, metavar="A", help="Graph methods: the pruning factor."),
    _count("-m", "Method diverse: how many colours must block an edge to prune it."),
    _count("-k", "Method provable: the k to build for."),
    _count("--k-prime", "Method provable: the k' to build for."),
    _option(
        "--threads", type=click.IntRange(1, MAX_THREADS), metavar="N", help="Default: all cores."
    ),
    _option("--seed", type=click.IntRange(min=0), metavar="N", help="Default: 0."),
    _option(
        "--sample-queries",
        metavar="FILE",
        help="Real queries to calibrate the search effort on, if they differ from the items.",
    ),
    *text_flags(_option),
    _option(
        "--discard-writes",
        is_flag=True,
        help="Replace an index even if it holds upserts or deletes, which are then lost.",
    ),
)


def build_options(command: Command) -> Command:
    """Add the flags whose values `build_and_save` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def build_and_save(
    source: str | os.PathLike[str] | Sequence[Path],
    out: str | os.PathLike[str],
    *,
    vector: str | None = None,
    ids: str | None = None,
    colors: dict[str, str | None] | None = None,
    numbers: dict[str, str | None] | None = None,
    tags: dict[str, str | None] | None = None,
    payloads: dict[str, str | None] | None = None,
    tag_separator: str | None = None,
    metric: str | None = None,
    precision: str | None = None,
    diversity_vectors: str | None = None,
    diversity_metric: str | None = None,
    shard: tuple[int, int] | None = None,
    sample_queries: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    discard_writes: bool = False,
    threads: int | None = None,
    **tuning: Any,
) -> "Index":
    """Read, build, save, and say what was read. `tuning` goes to `Index.build` where not None."""

    from variegate import readers
    from variegate.cli.build_summary import show_summary
    from variegate.core import Index, storage
    from variegate.core.items.options import Options

    started = time.monotonic()
    tuning = {name: value for name, value in tuning.items() if value is not None}
    # A bad flag is refused now, not after a long read.
    Options(precision=precision or Options.precision, **tuning)
    storage.check_target(out, discard_writes=discard_writes)
    request = readers.Request(
        Path(source) if isinstance(source, str | os.PathLike) else source,
        vector=vector,
        id=ids,
        colors=colors or {},
        numbers=numbers or {},
        tags=tags or {},
        payloads=payloads or {},
        tag_separator=tag_separator,
        diversity_vectors=diversity_vectors,
        metric=metric,
        precision=precision,
        diversity_metric=diversity_metric,
        shard=shard,
        text=text_options(encoding, delimiter, header),
        # Beside the index, since the system's temporary folder is often held in memory.
        scratch=next(filter(Path.is_dir, Path(out).absolute().parents), None),
    )
    query_text = readers.TextOptions(encoding)
    queries = readers.read_queries(sample_queries, text=query_text) if sample_queries else None
    with progress_bars() as progress:
        items = readers.read_items(request, progress)
        if queries is not None and queries.shape[1] != items.vectors.shape[1]:
            raise InvalidArgumentError(
                f"--sample-queries {quoted(sample_queries)} has {queries.shape[1]:,} dimensions,"
                f" but the vectors have {items.vectors.shape[1]:,}"
            )
        tuning.setdefault("model", items.model)
        index = Index.build(
            items.vectors,
            colors=items.colors,
            numbers=items.numbers,
            tags=items.tags,
            payloads=items.payloads,
            ids=items.ids,
            text_ids=isinstance(items.ids, list),
            metric=items.metric,
            precision=items.precision,
            diversity_vectors=items.diversity_vectors,
            diversity_metric=items.diversity_metric,
            sample_queries=queries,
            shard=shard,
            row_numbers=items.row_numbers,
            progress=progress,
            threads=threads,
            **tuning,
        )
        progress("Saving", 0, 1)
        index.save(out, discard_writes=discard_writes)
    show_summary(items, index.describe(), Path(out), time.monotonic() - started)
    return index
