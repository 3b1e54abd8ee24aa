"""What an index asks of a write, whatever items it holds. A router knows as much."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from variegate.common.attributes import named_columns, number_column, payload_column, tag_column
from variegate.common.columns import color_column
from variegate.common.errors import FieldError, InvalidArgumentError, quoted
from variegate.common.filters import FIELD_KINDS
from variegate.common.info import IndexInfo
from variegate.common.limits import MAX_FIELDS
from variegate.common.values import key_of
from variegate.core.items.changes import NO_CHANGE, Change
from variegate.core.items.checks import one_of
from variegate.core.items.columns import id_column, refuse_repeats
from variegate.core.items.identity import refuse_text
from variegate.core.items.schema import COLOR, KINDS, NUMBER, PAYLOAD, TAG, Schema
from variegate.core.items.vectors import checked_vectors

_IN_SCHEMA = dict(zip(FIELD_KINDS, KINDS, strict=True))


class Signature(NamedTuple):
    schema: Schema
    optional_colors: Sequence[str]
    dimension: int
    dtype: str
    metric: str
    diversity_dimension: int
    """0 if it has no diversity vectors."""
    diversity_metric: str
    text_ids: bool
    precision: str
    model: str

    @classmethod
    def of(cls, info: IndexInfo) -> "Signature":
        optional = [field.name for field in info.fields if field.is_optional]
        return cls(Schema.of(info), optional, *(getattr(info, name) for name in cls._fields[2:]))

    def incompatibility(self, old: "Signature") -> str | None:
        """Why the callers of the old index would fail on this one, or get nonsense."""
        kinds = ("integer", "text")
        for name, mine, theirs in (
            ("dimension", self.dimension, old.dimension),
            ("metric", self.metric, old.metric),
            ("kind of id", kinds[self.text_ids], kinds[old.text_ids]),
            ("model", quoted(self.model), quoted(old.model or self.model)),
        ):
            if mine != theirs:
                return f"its {name} is {mine}, not {theirs}"
        return None


def checked_change(signature: Signature, given: Change) -> Change:
    """From a change that holds a caller's own values, one in the engine's types."""
    if given.schema is not None:
        return _checked_field(signature.schema, given, *given.schema)
    if given.filters is not None:
        return _checked_where(signature, given, dict(given.filters))
    vectors = diversity = None
    if given.vectors is not None:
        vectors = checked_vectors(
            given.vectors,
            "vectors",
            signature.metric,
            dimension=signature.dimension,
            dtype=signature.dtype,
            precision=signature.precision,
        )
    ids = id_column(given.ids, None if vectors is None else len(vectors))
    if not signature.text_ids:
        refuse_text(ids, "ids")
    if given.is_delete:
        return Change(ids)
    refuse_repeats(ids)
    if given.is_upsert:
        diversity = _diversity(signature, given.diversity_vectors, len(ids))
    of_what = "ids" if given.is_update else "vectors"
    fields = _checked_fields(signature.schema, given, len(ids), of_what)
    for name in signature.schema.places[COLOR] if given.is_upsert and len(ids) else ():
        if name not in fields["colors"] and name not in signature.optional_colors:
            raise FieldError(
                f"colors lacks the field {quoted(name)}: an upsert replaces the whole item, "
                "so give every field, with None for no value"
            )
    return replace(given, ids=ids, vectors=vectors, diversity_vectors=diversity, **fields)


def _checked_where(signature: Signature, given: Change, filters: dict[str, Any]) -> Change:
    """The filters' own values are checked as a search's are, by whoever can plan one."""
    if "only_ids" in filters:
        filters["only_ids"] = id_column(filters["only_ids"], None, "only_ids")
        if not signature.text_ids:
            refuse_text(filters["only_ids"], "only_ids")
    elif all(filters.get(name, {}) == {} for name in ("where", "where_not", "between")):
        raise InvalidArgumentError(
            "a write by filter needs a filter: give where, where_not, between or only_ids"
        )
    return replace(given, filters=filters, **_checked_fields(signature.schema, given, 1, "write"))


def _checked_field(schema: Schema, given: Change, name: Any, kind: str | None) -> Change:
    if not isinstance(name, str) or not key_of(name):
        raise InvalidArgumentError(f"a field's name must be text, not {quoted(name)}")
    wanted = None if kind is None else _IN_SCHEMA[one_of("kind", kind, FIELD_KINDS)]
    if given.is_repeat and schema.kinds.get(name) == wanted:
        return NO_CHANGE
    if kind is None and name not in schema.kinds:
        raise schema.refusal("drop_field", name)
    if kind is not None and name in schema.kinds:
        raise FieldError(f"add_field: {quoted(name)} is already a {schema.kinds[name]} field")
    if kind is not None and len(schema.kinds) >= MAX_FIELDS:
        raise InvalidArgumentError(f"add_field: the limit is {MAX_FIELDS:,} fields")
    return given


def checked_diversity(
    values: Any, metric: str, count: int, dimension: int | None = None
) -> NDArray[np.float32]:
    checked = checked_vectors(
        values, "diversity_vectors", metric, dimension=dimension, dtype=np.float32
    )
    if len(checked) != count:
        raise InvalidArgumentError(
            f"diversity_vectors has {len(checked)} rows, but there are {count} vectors"
        )
    return checked


def _diversity(signature: Signature, values: Any, count: int) -> NDArray[np.float32] | None:
    dimension = signature.diversity_dimension
    if (values is not None) != bool(dimension):
        need = "was built with them" if dimension else "was built without them"
        raise InvalidArgumentError(
            f"diversity_vectors: an upsert must match the index, which {need}"
        )
    if values is None:
        return None
    return checked_diversity(values, signature.diversity_metric, count, dimension)


def _checked_fields(schema: Schema, given: Change, count: int, of_what: str) -> dict[str, Any]:
    """A write's `colors`, `numbers`, `tags` and `payloads`, as a `Change` holds them."""

    def each(argument: str, kind: str, convert: Any) -> dict[str, Any]:
        columns = named_columns(argument, getattr(given, argument))
        for name in columns:
            schema.place(argument, name, kind)
        return {name: convert(name, values, count, of_what) for name, values in columns.items()}

    fields = {
        "colors": each("colors", COLOR, lambda *column: color_column(*column).texts()),
        "numbers": each("numbers", NUMBER, number_column),
        "tags": each("tags", TAG, lambda *column: tag_column(*column).lists()),
        "payloads": each("payloads", PAYLOAD, payload_column),
    }
    if given.is_update and given.vectors is None and not any(fields.values()):
        raise InvalidArgumentError(
            "an update needs a field in colors, numbers, tags or payloads, or vectors"
        )
    return fields
