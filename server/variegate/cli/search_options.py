"""The flags that describe a search, which `search`, `eval` and `ghz-data` share."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from variegate.cli.text_options import text_flags
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.filters import FILTERS
from variegate.common.limits import MAX_K

Settings = dict[str, Any]
"""Keyword arguments of `search`."""


class QueryFormat(NamedTuple):
    """How to read the query file."""

    vector: str | None
    encoding: str | None
    delimiter: str | None
    header: bool | None


EFFORTS = ("recall", "list_size", "exact")

# The colons of a time stand before two digits.
_END = r"((?>[^:]*\d[T ]\d\d(?:[^:]|:\d\d(?!\d))*|[^:]*))"
_RANGE = re.compile(f"{_END}:{_END}")
_COUNT = click.IntRange(1, MAX_K)
_QUOTA = click.IntRange(0, MAX_K)
_ID = click.IntRange(-(2**63), 2**63 - 1)


def _count(*names: str, **attributes: Any) -> Any:
    # Checked in a callback, since a ranged type would print its bounds all over the help.
    def check(context: click.Context, option: click.Parameter, value: int | None) -> Any:
        return None if value is None else _COUNT.convert(value, option, context)

    return click.option(*names, type=int, callback=check, metavar="N", **attributes)


def _number(*names: str, **attributes: Any) -> Any:
    def check(context: click.Context, option: click.Parameter, value: float | None) -> Any:
        if value is not None and math.isnan(value):
            raise click.BadParameter("nan is not a number")
        return value

    return click.option(*names, type=float, callback=check, **attributes)


def _pairs(texts: Sequence[str]) -> list[tuple[str, str]]:
    """Split at the first `=`, so that a value may hold more."""
    pairs = []
    for text in texts:
        field, equals, value = text.partition("=")
        if not (field and equals):
            raise click.BadParameter(f"{quoted(text)} needs a field's name, then '='")
        pairs.append((field, value))
    return pairs


def parsed_number(text: str) -> float:
    with contextlib.suppress(ValueError):
        if not math.isnan(number := float(text)):
            return number
    raise click.BadParameter(f"{quoted(text)} is not a number")


def _bounds(text: str) -> tuple[float | None, ...]:
    from variegate.common.spellings import number_of_text

    if not (ends := _RANGE.fullmatch(text)):
        raise click.BadParameter(f"{quoted(text)} must be LOW:HIGH, where an empty end is open")
    try:
        return tuple(number_of_text(end) if end else None for end in ends.groups())
    except InvalidArgumentError as error:
        raise click.BadParameter(str(error)) from None


def _once_each(parse: Callable[[str], Any]) -> Callable[..., Any]:
    """The callback of a FIELD=VALUE flag that takes one value for a field."""

    def check(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Any:
        values = {}
        for field, text in _pairs(texts):
            if field in values:
                raise click.BadParameter(f"{quoted(field)} is given twice")
            values[field] = parse(text)
        return values or None

    return check


def values_by_field(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Any:
    """The callback of a FIELD=VALUE flag that may be repeated for one field."""
    values: dict[str, list[str]] = {}
    for field, value in _pairs(texts):
        values.setdefault(field, []).append(value)
    return values or None


def _quotas(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> Any:
    """FIELD=VALUE=N, where the value may hold `=` too."""
    quotas: dict[str, dict[str, int]] = {}
    for field, text in _pairs(texts):
        value, equals, count = text.rpartition("=")
        if not equals:
            raise click.BadParameter(f"{quoted(f'{field}={text}')} must be FIELD=VALUE=N")
        if value in quotas.setdefault(field, {}):
            raise click.BadParameter(f"{quoted(value)} is given twice")
        quotas[field][value] = _QUOTA(count, option, context)
    return quotas or None


def _ids(context: click.Context, option: click.Parameter, ids: Sequence[int]) -> Any:
    return [_ID.convert(id_, option, context) for id_ in ids] or None


def _repeated(*names: str, help: str, **attributes: Any) -> Any:
    return click.option(*names, multiple=True, help=f"{help} Repeat for more.", **attributes)


_FLAGS = {
    "k": _count("-k", default=10, show_default=True, help="Hits per query."),
    "k_prime": _count("--k-prime", help="How many hits may be alike.  [default: 1 under a rule]"),
    "color": click.option("--color", metavar="FIELD", help="Cap the hits that share a colour."),
    "separation": _number("--separation", metavar="C", help="Cap the hits that lie within C."),
    "radius": _number("--radius", metavar="R", help="Spread the hits within R of the query."),
    "caps": _repeated(
        "--cap", "caps", metavar="FIELD=N", callback=_once_each(_COUNT), help="Cap a field."
    ),
    "cap_penalty": _number(
        "--cap-penalty", metavar="P", help="Let a hit pass a full cap at this price."
    ),
    "group_size": _count("--group-size", help="With --color: k colours, with N hits each."),
    "max_distance": _number("--max-distance", metavar="D", help="Drop items farther than D."),
    "at_most": _repeated(
        "--at-most", metavar="FIELD=VALUE=N", callback=_quotas, help="Give a value its own cap."
    ),
    "at_least": _repeated(
        "--at-least", metavar="FIELD=VALUE=N", callback=_quotas, help="Reserve hits for a value."
    ),
    "where": _repeated(
        "--where",
        metavar="FIELD=VALUE",
        callback=values_by_field,
        help="Keep items with this colour or tag; empty for none.",
    ),
    "where_not": _repeated(
        "--where-not",
        metavar="FIELD=VALUE",
        callback=values_by_field,
        help="Drop items with this colour or tag.",
    ),
    "between": _repeated(
        "--between",
        metavar="FIELD=LOW:HIGH",
        callback=_once_each(_bounds),
        help="Keep items with a number or time in this range; an empty end is open.",
    ),
    "or_missing": _repeated(
        "--or-missing", metavar="FIELD", help="Let items with no value pass this field's --between."
    ),
    "only_ids": _repeated(
        "--only-id", "only_ids", type=int, metavar="ID", callback=_ids, help="Keep only such items."
    ),
    "only_key": _repeated("--only-key", metavar="TEXT", help="The same, by its text id."),
    "boost": _repeated(
        "--boost",
        metavar="FIELD=WEIGHT",
        callback=_once_each(parsed_number),
        help="Rank by the distance less WEIGHT times this number.",
    ),
    "exclude_ids": _repeated(
        "--exclude-id", "exclude_ids", type=int, metavar="ID", callback=_ids, help="Drop an item."
    ),
    "exclude_key": _repeated("--exclude-key", metavar="TEXT", help="Drop an item by its text id."),
    "shown_ids": _repeated(
        "--shown-id",
        "shown_ids",
        type=int,
        metavar="ID",
        callback=_ids,
        help="A hit of an earlier page, which counts towards the rule.",
    ),
    "shown_key": _repeated("--shown-key", metavar="TEXT", help="The same, by its text id."),
    "returning": _repeated("--returning", metavar="FIELD", help="Show this field of each hit."),
    "diversity": _number("--diversity", metavar="SHARE", help="MMR: 0 is plain, 1 most diverse."),
    "candidates": _count("--candidates", help="The hits that MMR chooses from.  [default: 4k]"),
    "recall": _number("--recall", metavar="SHARE", help="Mean recall to aim for.  [default: 0.95]"),
    "list_size": _count("--list-size", help="Set the effort by hand; k is about the default."),
    "exact": click.option("--exact", is_flag=True, help="Scan every item for the exact answer."),
    "allow_partial": click.option(
        "--allow-partial", is_flag=True, help="Let a router answer without shards that are down."
    ),
}

QUERY_FILE = click.Path(exists=True, path_type=Path)
queries_option = click.option(
    "--queries", type=QUERY_FILE, required=True, help="Query vectors, in any format `build` reads."
)
_QUERY_FLAGS = [
    click.option("--vector", metavar="COLUMN", help="The query file's column of vectors."),
    *text_flags(click.option),
    _count("--limit", help="Use only the first N queries."),
]


def _settings(values: dict[str, Any]) -> Settings:
    for role in [name.removesuffix("_key") for name in values if name.endswith("_key")]:
        if keys := list(values.pop(f"{role}_key")):
            if values[f"{role}_ids"]:
                raise click.UsageError(f"give --{role}-id or --{role}-key, not both")
            values[f"{role}_ids"] = keys
    values["returning"] = list(dict.fromkeys(values.get("returning", ())))
    return {name: v for name, v in values.items() if v not in (None, (), []) and v is not False}


def filter_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add those of a search's flags that choose items, as `filters`."""
    names = [name for name in _FLAGS if name.replace("_key", "_ids") in FILTERS]

    @functools.wraps(function)
    def command(**flags: Any) -> None:
        filters = _settings({name: flags.pop(name) for name in names})
        function(filters=filters, **flags)

    decorated: Callable[..., None] = command
    for name in reversed(names):
        decorated = _FLAGS[name](decorated)
    return decorated


def search_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add `--limit`, the query file's flags as `query_format`, and the search's as `settings`."""

    @functools.wraps(function)
    def command(**flags: Any) -> None:
        settings = _settings({name: flags.pop(name) for name in _FLAGS})
        query_format = QueryFormat(*(flags.pop(name) for name in QueryFormat._fields))
        function(settings=settings, query_format=query_format, **flags)

    decorated: Callable[..., None] = command
    for flag in reversed([*_QUERY_FLAGS, *_FLAGS.values()]):
        decorated = flag(decorated)
    return decorated
