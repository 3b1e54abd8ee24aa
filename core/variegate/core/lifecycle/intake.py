"""Check the items that a caller hands to `Index.build`."""

from typing import Any

import numpy as np

from variegate.common.attributes import named_columns, number_column, payload_column, tag_column
from variegate.common.columns import color_column
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.columns import Ids, id_column, refuse_repeats
from variegate.core.items.options import Options
from variegate.core.items.schema import Schema
from variegate.core.items.signature import checked_diversity
from variegate.core.items.vectors import checked_source
from variegate.core.lifecycle.builder import Catalogue
from variegate.core.state.attributes import AttributeColumns
from variegate.core.state.payloads import packed_texts


def checked_catalogue(
    options: Options,
    vectors: Any,
    fields: dict[str, Any],
    ids: Any,
    diversity_vectors: Any,
    row_numbers: Any,
    text_ids: bool | None = None,
) -> Catalogue:
    """`fields` has the arguments `colors`, `numbers`, `tags` and `payloads`."""
    checked = checked_source(vectors, "vectors", options.metric, precision=options.precision)
    count = len(checked)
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
    given, keys = _checked_ids(numbers if ids is None else ids, count, text_ids), None
    if isinstance(given, list):
        refuse_repeats(given)
        keys = np.array(given, object)
    else:
        numbers = given
    refuse_repeats(numbers)
    if diversity_vectors is not None:
        diversity_vectors = checked_diversity(diversity_vectors, options.diversity_metric, count)
    return Catalogue(checked, diversity_vectors, numbers, keys, columns, attributes)


def _checked_ids(ids: Any, count: int, text_ids: bool | None) -> Ids:
    if text_ids is not None and not isinstance(text_ids, bool | np.bool_):
        raise InvalidArgumentError(f"text_ids must be True, False or None, not {quoted(text_ids)}")
    checked = id_column(ids, count)
    if not count:
        if text_ids is None:  # With no ids to judge by, their type may say that they are text.
            text_ids = isinstance(ids, np.ndarray) and ids.dtype.kind in "UT"
        return [] if text_ids else checked
    if text_ids not in (None, isinstance(checked, list)):
        kind = "integers" if text_ids else "text"
        raise InvalidArgumentError(f"text_ids is {text_ids}, but the ids are {kind}")
    return checked
