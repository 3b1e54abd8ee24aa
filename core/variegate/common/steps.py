"""Methods that are made of other calls, written once for `Index` and both clients.

Each is a generator, which yields the calls that it needs and is sent their results.
"""

from collections.abc import Generator, Mapping
from operator import methodcaller
from typing import Any, TypeVar

from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.filters import reusable
from variegate.common.hits import Hits
from variegate.common.ids import id_column
from variegate.common.items import Items

Result = TypeVar("Result")
Steps = Generator[methodcaller, Any, Result]


def run(steps: Steps[Result], target: Any) -> Result:
    result = None
    try:
        while True:
            result = steps.send(result)(target)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


async def run_async(steps: Steps[Result], target: Any) -> Result:
    result = None
    try:
        while True:
            result = await steps.send(result)(target)
    except StopIteration as end:
        return end.value  # type: ignore[no-any-return]


def listed_ids(argument: str, given: Any) -> list[Any]:
    ids = id_column(() if given is None else reusable(given), None, argument)
    return ids if isinstance(ids, list) else list(ids.tolist())


def ids_in(found: Hits | Items, like: list[Any]) -> list[Any]:
    """Of the same kind as some others: an index with text ids takes its integer ids too."""
    is_text = found.keys is not None and not (like and isinstance(like[0], int))
    return list(found.keys or () if is_text else found.ids.tolist())


def search_like(id_: Any, k: int, options: Mapping[str, Any], **call: Any) -> Steps[Hits]:
    """`call` has the arguments that every call gets."""
    excluded = listed_ids("exclude_ids", options.get("exclude_ids"))
    items: Items = yield methodcaller("get", listed_ids("id", [id_]), **call)
    if not len(items):
        raise InvalidArgumentError(f"id: the index has no item {quoted(id_)}")
    options = {**options, "exclude_ids": excluded + ids_in(items, excluded)}
    hits: Hits = yield methodcaller("search", items.vectors[0], k, **options, **call)
    return hits
