"""The names and kinds of an index's fields, which share one space of names."""

from collections.abc import Iterable
from functools import lru_cache

from variegate.common.errors import FieldError, InvalidArgumentError, quoted
from variegate.common.info import IndexInfo
from variegate.common.limits import MAX_FIELDS

COLOR, NUMBER, TAG, PAYLOAD = KINDS = ("colour", "number", "tag", "payload")


class Schema:
    """Each kind's fields, by name, with their numbers among that kind."""

    def __init__(
        self,
        colors: Iterable[str] = (),
        numbers: Iterable[str] = (),
        tags: Iterable[str] = (),
        payloads: Iterable[str] = (),
    ) -> None:
        self.kinds: dict[str, str] = {}
        self.places: dict[str, dict[str, int]] = {}
        for kind, names in zip(KINDS, (colors, numbers, tags, payloads), strict=True):
            places = self.places[kind] = {}
            for name in names:
                if name in self.kinds:
                    raise InvalidArgumentError(
                        f"{quoted(name)} names both a {self.kinds[name]} field and a {kind} field"
                    )
                self.kinds[name], places[name] = kind, len(places)

    @staticmethod
    @lru_cache(maxsize=256)
    def shared(*names: tuple[str, ...]) -> "Schema":
        """One object for the same fields, so that what is cached for it outlives a write."""
        return Schema(*names)

    @classmethod
    def of(cls, info: IndexInfo) -> "Schema":
        colors = tuple(field.name for field in info.fields)
        return cls.shared(colors, info.number_fields, info.tag_fields, info.payload_fields)

    def refuse_too_many(self) -> None:
        if len(self.kinds) > MAX_FIELDS:
            raise InvalidArgumentError(
                f"there are {len(self.kinds):,} fields; the limit is {MAX_FIELDS:,}"
            )

    def place(self, argument: str, name: object, kind: str) -> int:
        """The number of a field that must be of this kind."""
        try:
            return self.places[kind][name]  # type: ignore[index]
        except (KeyError, TypeError):
            raise self.refusal(argument, name, kind) from None

    def refusal(self, argument: str, name: object, *kinds: str) -> FieldError:
        """Why `name` is not a field of one of these kinds; with none given, of any kind."""
        wanted = f"{' or '.join(kinds)} field" if kinds else "field"
        if isinstance(name, str) and name in self.kinds:
            return FieldError(
                f"{argument}: {quoted(name)} is a {self.kinds[name]} field, not a {wanted}"
            )
        names = [name for kind in kinds or KINDS for name in self.places[kind]]
        known = f"its {wanted}s are {quoted(names)[1:-1]}" if names else "it has none"
        return FieldError(f"{argument}: the index has no {wanted} {quoted(name)}; {known}")
