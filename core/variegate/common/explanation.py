"""Why an item is or is not among a search's hits.

The reasons come from more searches, confined to the items in question, so the filters and the
separation rule are the engine's own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import methodcaller
from typing import Any

import numpy as np

from variegate.common.arguments import searched_count
from variegate.common.errors import InvalidArgumentError, quoted
from variegate.common.filters import reusable
from variegate.common.hits import Hits
from variegate.common.items import Items
from variegate.common.limits import MAX_EXPLAINED_IDS
from variegate.common.steps import Steps, ids_in, listed_ids
from variegate.common.values import label_of

_WORDS = {
    "hit": "is a hit",
    "absent": "is not in the index",
    "filtered": "fails the filter on {}",
    "too_far": "is farther than {}",
    "missed": "is in the exact answer, but the search missed it; ask for a higher recall",
    "capped": "is kept out by the cap on {}, which other hits have filled",
    "too_close": "is too close to another hit",
    "outranked": "is outranked by the hits",
}

Options = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class Explanation:
    """One item's fate in one search."""

    id: int | str
    reason: str
    """The first that applies of hit, absent, filtered, too_far, missed, capped, too_close and
    outranked."""
    field: str | None = None
    """The field of the filter or cap; or else the argument, such as `exclude_ids`."""
    score: float | None = None
    """None for an absent item. Only a hit's includes any `cap_penalty`."""

    def __str__(self) -> str:
        score = "" if self.score is None else f" (score {self.score:.6g})"
        return f"{quoted(self.id)} {_WORDS[self.reason].format(quoted(self.field))}{score}"


def _filters(options: Options) -> Iterator[tuple[str, Options]]:
    """Each filter alone, with its name."""
    lenient = options.get("or_missing", ())
    lenient = [lenient] if isinstance(lenient, str) else list(lenient)
    for argument in ("where", "where_not", "between"):
        for name, values in options.get(argument, {}).items():
            own = [name] if argument == "between" and name in lenient else None
            yield name, {argument: {name: values}, "or_missing": own}
    for argument in ("exclude_ids", "shown_ids"):
        if argument in options:
            yield argument, {"exclude_ids": options[argument]}


def _caps(options: Options, first_color: str | None) -> dict[str, float]:
    """By field, the limit on a value that `at_most` does not name."""
    limits: dict[str, float] = {}
    if color := options.get("color", first_color):
        limits[color] = options.get("group_size") or options.get("k_prime", 1)
    for name, limit in options.get("caps", {}).items():
        limits[name] = min(limit, limits.get(name, limit))
    return limits | {name: limits.get(name, np.inf) for name in options.get("at_most", {})}


def _quotas(options: Options, argument: str, name: str) -> dict[str, int]:
    return {label_of(value): n for value, n in options.get(argument, {}).get(name, {}).items()}


def _reserved(options: Options, hits: Items) -> Any:
    """Which of the hits, best first, `at_least` takes before any other."""
    reserved = np.zeros(len(hits), bool)
    for name in options.get("at_least", {}):
        for value, count in _quotas(options, "at_least", name).items():
            reserved[np.flatnonzero(np.array(hits.fields[name], object) == value)[:count]] = True
    return reserved


def _rule_reasons(
    query: Any, k: int, options: Options, ids: list[Any], scores: Options, call: Options
) -> Steps[dict[Any, tuple[str, str | None]]]:
    """For eligible items that the exact answer lacks, but for those that are merely outranked."""
    count, first_color, spread = searched_count(k, options), None, options.get("separation")
    rule = {name: v for name, v in options.items() if name not in ("diversity", "candidates")}
    walked: Hits = yield methodcaller("search", query, count, **rule, **call)
    if "k_prime" in options and not {"color", "separation", "radius"} & options.keys():
        first_color = (yield methodcaller("describe", **call)).fields[0].name
    hits: Items = yield methodcaller("get", walked.ids, **call)
    shown: Items = yield methodcaller("get", options.get("shown_ids", []), **call)
    items: Items = yield methodcaller("get", ids, **call)
    hit_scores = walked.scores[np.isin(walked.ids, hits.ids)]  # Less any deleted meanwhile.
    reserved, reasons = _reserved(options, hits), dict[Any, tuple[str, str | None]]()
    for row, id_ in enumerate(ids_in(items, ids)):
        before = (hit_scores < scores[id_]) | (hit_scores == scores[id_]) & (
            hits.ids < items.ids[row]
        )
        if items.ids[row] in hits.ids:  # MMR has passed it over.
            if np.count_nonzero(before) < k:
                reasons[id_] = "too_close", None
            continue
        before |= reserved
        for name, limit in _caps(options, first_color).items():
            value = items.fields[name][row]
            taken = [*np.array(hits.fields[name], object)[before], *shown.fields[name]]
            if value and taken.count(value) >= _quotas(options, "at_most", name).get(value, limit):
                reasons.setdefault(id_, ("capped", name))
        if id_ not in reasons and "radius" in options:
            reasons[id_] = "too_close", None
        if id_ not in reasons and spread is not None:
            crowd = np.array(ids_in(hits, []), object)[before].tolist() + ids_in(shown, [])
            alone = {"separation": spread, "k_prime": options.get("k_prime"), "shown_ids": crowd}
            if not len((yield methodcaller("search", query, 1, only_ids=[id_], **alone, **call))):
                reasons[id_] = "too_close", None
    return reasons


def explain(
    query: Any, ids: Any, k: int, options: Options, **call: Any
) -> Steps[list[Explanation]]:
    """`call` has the arguments that every call gets."""
    asked = listed_ids("ids", ids)
    if len(asked) > MAX_EXPLAINED_IDS:
        raise InvalidArgumentError(
            f"ids has {len(asked):,} ids; the limit is {MAX_EXPLAINED_IDS:,}"
        )
    options = {name: reusable(value) for name, value in options.items() if value is not None}
    found: Hits = yield methodcaller("search", query, k, **options, **call)

    def among(**others: Any) -> methodcaller:
        count = max(len(asked), 1)
        return methodcaller("search", query, count, only_ids=asked, exact=True, **others, **call)

    measured: Hits = yield among(boost=options.get("boost"))
    present = ids_in(measured, asked)
    scores = dict(zip(present, measured.scores.tolist(), strict=True))
    scores.update(zip(ids_in(found, asked), found.scores.tolist(), strict=True))
    reasons: dict[Any, tuple[str, str | None]] = dict.fromkeys(ids_in(found, asked), ("hit", None))

    def blame(reason: str, field: str | None, spared: Any) -> None:
        for id_ in set(asked).difference(spared):
            reasons.setdefault(id_, (reason, field))

    blame("absent", None, ids_in((yield among()), asked) if "boost" in options else present)
    for name, alone in _filters(options):
        blame("filtered", name, ids_in((yield among(**alone)), asked))
    if "only_ids" in options:
        only = listed_ids("only_ids", options["only_ids"])
        is_listed = map(set(only).__contains__, ids_in(measured, only))
        blame("filtered", "only_ids", np.array(present, object)[list(is_listed)])
    blame("filtered", "boost", present)  # An infinite number leaves an item with no score.
    for name in ("max_distance", "radius"):
        is_near = measured.distances.astype(np.float64) <= options.get(name, np.inf)
        blame("too_far", name, np.array(present, object)[is_near])
    if not reasons.keys() >= set(asked):
        efforts = ("recall", "list_size", "returning", "details")
        options = {name: v for name, v in options.items() if name not in efforts} | {"exact": True}
        exact: Hits = yield methodcaller("search", query, k, **options, **call)
        blame("missed", None, set(asked).difference(ids_in(exact, asked)))
        left = [id_ for id_ in asked if id_ not in reasons]
        rule = ("color", "k_prime", "caps", "at_most", "separation", "radius", "diversity")
        if left and not options.keys().isdisjoint(rule):
            reasons |= yield from _rule_reasons(query, k, options, left, scores, call)
    outranked = "outranked", None
    return [Explanation(id_, *reasons.get(id_, outranked), scores.get(id_)) for id_ in asked]
