"""Check the items that a caller hands to `Index.build`."""

from typing import Any

import numpy as np

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.core.items.checks import mapping
from variegate.core.items.columns import color_column, id_column, refuse_repeats
from variegate.core.items.options import Options
from variegate.core.items.vectors import checked_vectors
from variegate.core.lifecycle.building import Catalogue
from variegate.core.lifecycle.writing import checked_diversity


def checked_catalogue(
    options: Options, vectors: Any, colors: Any, ids: Any, diversity_vectors: Any, row_numbers: Any
) -> Catalogue:
    checked = checked_vectors(vectors, "vectors", options.metric)
    count, keys = len(checked), None
    if hasattr(colors, "columns"):
        colors = {name: colors[name] for name in getattr(colors, "column_names", colors.columns)}
    columns = {}
    for name, values in ({} if colors is None else mapping("colors", colors, "values")).items():
        if not isinstance(name, str) or not name:
            raise InvalidArgumentError(f"colors: a field's name must be text, not {quoted(name)}")
        columns[name] = color_column(name, values, count)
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
    return Catalogue(checked, diversity_vectors, numbers, keys, columns)
