"""What a build read, so that a wrong column or a file out of step shows at once."""

import unicodedata
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from variegate.cli.terminal import counted, printable, show
from variegate.common.attributes import TagColumn
from variegate.common.errors import quoted
from variegate.common.info import FieldInfo, IndexInfo
from variegate.readers import SourceItems

_LABELS_COMPARED = 200_000
_NULL_WORDS = {"NULL", "null", "None", "NaN", "nan", "NA", "N/A", "#N/A"}


def show_summary(items: SourceItems, info: IndexInfo, out: Path, seconds: float) -> None:
    count = counted(info.item_count, "item")
    if info.shard_count > 1:
        count += f" (shard {info.shard}/{info.shard_count} of {items.source_count:,})"
    columns = f" from {quoted(items.vector_name)}" if items.vector_name else ""
    ids = "row numbers" if items.ids is None else "text" if info.text_ids else "integers"
    lines = [
        f"Read {count}: {counted(info.dimension, 'dimension')} of {info.dtype}{columns}",
        f"  ids: {ids}",
        *(f"  {field.name}: {_describe(field)}" for field in info.fields),
        *(f"  {name}: {_describe_numbers(own)}" for name, own in items.numbers.items()),
        *(f"  {name}: {_describe_tags(own)}" for name, own in items.tags.items()),
        *(f"  {name}: payloads; {_lacking(own.count(''))}" for name, own in items.payloads.items()),
    ]
    if info.diversity_dimension:
        dimensions = counted(info.diversity_dimension, "dimension")
        lines.append(f"  diversity vectors: {dimensions}, {info.diversity_metric}")
    lines += [f"Note: {note}" for note in items.notes]
    for name, colors in items.colors.items():
        if pair := _look_alikes(colors.labels[1:_LABELS_COMPARED]):
            first, second = map(quoted, pair)
            lines.append(f"Note: {quoted(name)}: {first} and {second} are different colours")
        for word in _NULL_WORDS.intersection(colors.labels):
            lines.append(f"Note: {quoted(name)}: {word!r} is a colour; leave it empty for no value")
    lines.append(
        f"Saved {out}: {info.metric}, method {info.method},"
        f" {info.size_bytes / 1e6:,.1f} MB, in {seconds:.1f} s"
    )
    show(*map(printable, lines))


def _describe(field: FieldInfo) -> str:
    text = counted(field.color_count, "colour")
    if field.color_count:
        text += f"; the largest, {quoted(field.largest_color)}, has {field.largest_share:.1%}"
    return f"{text}; {counted(field.missing_count, 'item')} with no colour"


def _lacking(count: int) -> str:
    return f"{counted(count, 'item')} with none"


def _describe_numbers(numbers: NDArray[np.float64]) -> str:
    present = numbers[~np.isnan(numbers)]
    span = f" from {present.min():.12g} to {present.max():.12g}" if len(present) else ""
    return f"numbers{span}; {_lacking(len(numbers) - len(present))}"


def _describe_tags(tags: TagColumn) -> str:
    counts = np.diff(tags.starts)
    text = counted(len(tags.labels) - 1, "tag")
    if tags.labels[1:]:
        text += f", such as {quoted(tags.labels[1])}, up to {counts.max():,} an item"
    return f"{text}; {_lacking(int((counts == 0).sum()))}"


def _look_alikes(labels: list[str]) -> tuple[str, str] | None:
    """Two colours that differ only in case, spacing, a final point or the form of a letter."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if first_spelling.setdefault(key, label) != label:
            return first_spelling[key], label
    return None
