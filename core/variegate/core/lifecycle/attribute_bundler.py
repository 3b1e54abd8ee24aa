"""Numbers, tags and payloads as a bundle's arrays and texts, and back. Version 1 has none."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from variegate.common.attributes import TagColumn
from variegate.common.errors import IndexFileError
from variegate.common.limits import MAX_PAYLOAD_BYTES, MAX_TAGS
from variegate.core.state.attributes import AttributeColumns, Attributes
from variegate.core.state.lists import Packed
from variegate.core.storage.bundle import Bundle


def bundled_attributes(
    attributes: Attributes, rows: NDArray[Any]
) -> tuple[dict[str, NDArray[Any]], dict[str, list[str]]]:
    columns = attributes.columns(rows)
    arrays: dict[str, NDArray[Any]] = {}
    texts = {f"{kind}_fields": list(named) for kind, named in _kinds(columns) if named}
    for number, values in enumerate(columns.numbers.values()):
        arrays[f"numbers_{number}"] = values
    for number, tags in enumerate(columns.tags.values()):
        arrays[f"tags_{number}_starts"], arrays[f"tags_{number}"] = tags.starts, tags.codes
        texts[f"tag_labels_{number}"] = tags.labels
    for number, payloads in enumerate(columns.payloads.values()):
        arrays[f"payloads_{number}_starts"], arrays[f"payloads_{number}"] = payloads
    return arrays, texts


def _kinds(columns: AttributeColumns) -> list[tuple[str, dict[str, Any]]]:
    return [("number", columns.numbers), ("tag", columns.tags), ("payload", columns.payloads)]


def _packed(bundle: Bundle, name: str, dtype: DTypeLike, count: int, longest: int) -> Packed:
    starts = bundle.array(f"{name}_starts", np.int64, count + 1)
    in_order = starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
    if not in_order or np.diff(starts).max(initial=0) > longest:
        raise IndexFileError(f"the index is damaged: the lists of {name} overlap or are too long")
    return Packed(starts, bundle.array(name, dtype, int(starts[-1])))


def _tags(bundle: Bundle, number: int, count: int) -> TagColumn:
    starts, codes = _packed(bundle, f"tags_{number}", np.int32, count, MAX_TAGS)
    labels = bundle.texts[f"tag_labels_{number}"]
    if len(codes) and not 1 <= codes.min() <= codes.max() < len(labels):
        raise IndexFileError(f"the index is damaged: tag codes lie outside 1 to {len(labels) - 1}")
    return TagColumn(starts, codes, labels)


def read_attributes(bundle: Bundle, count: int) -> AttributeColumns:
    def fields(kind: str) -> "enumerate[str]":
        return enumerate(bundle.texts.get(f"{kind}_fields", ()))

    return AttributeColumns(
        {
            name: bundle.array(f"numbers_{number}", np.float64, count)
            for number, name in fields("number")
        },
        {name: _tags(bundle, number, count) for number, name in fields("tag")},
        {
            name: _packed(bundle, f"payloads_{number}", np.uint8, count, MAX_PAYLOAD_BYTES)
            for number, name in fields("payload")
        },
    )
