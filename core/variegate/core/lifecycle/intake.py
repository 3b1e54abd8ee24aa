"""Check the items that a caller hands to `Index.build`."""

from typing import Any

import numpy as np

from variegate.common.attributes import named_columns, number_column, payload_column, tag_column
from variegate.common.columns import color_column
from variegate.common.errors import InvalidArgumentError
from variegate.core.items.columns import id_column, refuse_repeats
from variegate.core.items.options import Options
from variegate.core.items.schema import Schema
from variegate.core.items.vectors import checked_vectors
from variegate.core.lifecycle.building import Catalogue
from variegate.core.lifecycle.writing import checked_diversity
from variegate.core.state.attributes import AttributeColumns
from variegate.core.state.payloads import packed_texts


def checked_catalogue(
    options: Options,
    vectors: Any,
    fields: dict[str, Any],
    ids: Any,
    diversity_vectors: Any,
    row_numbers: Any,
) -> Catalogue:
    """`fields` has the arguments `colors`, `numbers`, `tags` and `payloads`."""
    checked = checked_vectors(vectors, "vectors", options.metric)
    count, keys = len(checked), None
    given_fields = {argument: named_columns(argument, given) for argument, given in fields.items()}
    Schema(**given_fields).refuse_too_many()

    def each(argument: str, convert: Any) -> dict[str, Any]:
        return {
            name: convert(name, values, count) for name, values in given_fields[argument].items()
        }

    columns = each("colors", color_column)
    attributes = AttributeColumns(
        each("numbers", number_column),
        each("tags", tag_column),
        each("payloads", lambda *column: packed_texts(payload_column(*column))),
    )
    numbers = (
        np.arange(count) if row_numbers is None else id_column(row_numbers, count, "row_numbers")
    )
    if isinstance(numbers, list):
        raise InvalidArgumentError("row_numbers must be integers")
    if ids is not None:
        given = id_column(ids, count)
        if not count and isinstance(ids, np.ndarray) and ids.dtype.kind in "UT":
            keys = np.empty(0, object)  # With no ids to judge by, their type says they are text.
        elif isinstance(given, list):
            refuse_repeats(given)
            keys = np.array(given, object)
        else:
            numbers = given
    refuse_repeats(numbers)
    if diversity_vectors is not None:
        diversity_vectors = checked_diversity(diversity_vectors, options.diversity_metric, count)
    return Catalogue(checked, diversity_vectors, numbers, keys, columns, attributes)
