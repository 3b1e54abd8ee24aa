"""A search's keyword arguments in and out of `SearchRequest`, which names them alike."""

from collections.abc import Mapping
from typing import Any

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.v1.search_pb2 import Quotas, Range, SearchRequest
from variegate.wire.columns import by_field, read_columns, read_ids, write_ids
from variegate.wire.floats import rows_of, write_vectors

_NAMES = {field: field.name for field in SearchRequest.DESCRIPTOR.fields}
_ID_PREFIXES = {"exclude_ids": "exclude_", "shown_ids": "shown_"}
_NESTED = frozenset(
    {
        "caps",
        "where",
        "where_not",
        "between",
        "boost",
        "returning",
        "or_missing",
        "only_ids",
        "other_queries",
    }
    | {"at_most", "at_least"}
    | {prefix + name for prefix in _ID_PREFIXES.values() for name in ("ids", "keys")}
)


def read_options(request: SearchRequest) -> dict[str, Any]:
    """Every field that is set but the query: `Index.search`'s arguments, and `allow_partial`."""
    options: dict[str, Any] = {_NAMES[field]: value for field, value in request.ListFields()}
    options.pop("query", None)
    if _NESTED.isdisjoint(options):
        return options
    for name in _NESTED.intersection(options):
        value = options.pop(name)
        if name in ("where", "where_not"):
            options[name] = read_columns(name, value)
        elif name == "between":
            options[name] = by_field(name, ((each.field, _bounds(each)) for each in value))
        elif name == "boost":
            options[name] = by_field(name, ((each.field, each.weight) for each in value))
        elif name == "caps":
            options[name] = by_field(name, ((each.field, each.limit) for each in value))
        elif name in ("at_most", "at_least"):
            options[name] = by_field(name, ((each.field, _counts(name, each)) for each in value))
        elif name in ("returning", "or_missing"):
            options[name] = value[:]
        elif name == "other_queries":
            options[name] = rows_of(name, value)
        elif name == "only_ids":
            options[name] = read_ids(value)
        else:
            prefix = name[: name.index("_") + 1]
            options[f"{prefix}ids"] = read_ids(request, prefix)
    return options


def write_options(request: SearchRequest, options: Mapping[str, Any]) -> None:
    """The inverse of `read_options`, for values of the forms that it gives."""
    for name, value in options.items():
        if name not in _NESTED:
            setattr(request, name, value)
        elif name in _ID_PREFIXES:
            write_ids(request, value, _ID_PREFIXES[name])
        elif name in ("returning", "or_missing"):
            getattr(request, name).extend(value)
        elif name == "other_queries":
            write_vectors(request.other_queries, value)
        elif name == "only_ids":
            request.only_ids.SetInParent()  # Or an empty list would be no filter at all.
            write_ids(request.only_ids, value)
        elif name == "between":
            for field, (low, high) in value.items():
                request.between.add(field=field, low=low, high=high)
        elif name == "boost":
            for field, weight in value.items():
                request.boost.add(field=field, weight=weight)
        elif name == "caps":
            for field, limit in value.items():
                request.caps.add(field=field, limit=limit)
        elif name in ("at_most", "at_least"):
            for field, counts in value.items():
                getattr(request, name).add(field=field, values=list(counts), counts=counts.values())
        else:
            for field, values in value.items():
                getattr(request, name).add(field=field, values=values)


def _counts(argument: str, quotas: Quotas) -> dict[str, int]:
    counts = dict(zip(quotas.values, quotas.counts, strict=False))
    if not len(counts) == len(quotas.values) == len(quotas.counts):
        raise InvalidArgumentError(
            f"{argument}[{quoted(quotas.field)}] needs distinct values, and a count for each"
        )
    return counts


def _bounds(bounds: Range) -> tuple[float | None, float | None]:
    return (
        bounds.low if bounds.HasField("low") else None,
        bounds.high if bounds.HasField("high") else None,
    )
