"""Bind a search's parameters to one version of an index: labels become codes, and ids rows."""

import math
from dataclasses import fields

from variegate.core.compiled.item_structs import COMMON_TAGS, RARE_TAGS, Boost
from variegate.core.compiled.jit import inline, kernel, routine
from variegate.core.compiled.structs import (
    Doubles,
    Longs,
    address,
    address_of,
    as_doubles,
    as_ints,
    as_longs,
    opener,
)
from variegate.core.items.id_search import locate
from variegate.core.query.parameters import (
    BOOSTS,
    CAP_PENALTY,
    CAPS,
    EXCLUDED,
    HEAD,
    K_PRIME,
    KEPT,
    LABELS,
    LIST_SIZE,
    MAX_DISTANCE,
    ONLY,
    QUOTAS,
    RADIUS,
    RANGES,
    RECALL,
    SEPARATION,
    SHOWN,
    TEST_WORDS,
    TESTS,
    K,
    is_exact,
    is_given,
)
from variegate.core.query.request import DEFAULT_RECALL
from variegate.core.query.search_structs import Plan, open_plan
from variegate.core.rules.mmr import MISS_SHARE
from variegate.core.rules.rule_structs import (
    CAP_SIZE,
    COLOR_TEST_SIZE,
    TAG_TEST_SIZE,
    Rules,
    open_census,
)
from variegate.core.state.view import View, open_view
from variegate.core.state.vocabulary import code_of, open_vocabulary

SEPARATION_BUDGET = 32_768
SEPARATION_BUDGET_PER_HIT = 64
"""A separation search walks at most `SEPARATION_BUDGET` items, and this many more per hit."""

PLAN_WORDS, _RULES_WORDS, _BOOST_WORDS = (len(fields(kind)) for kind in (Plan, Rules, Boost))
_STRUCT_WORDS = PLAN_WORDS + _RULES_WORDS + _BOOST_WORDS
_open_rules, _open_boost = opener(Rules), opener(Boost)


def words_to_bind(parameter_words: int) -> int:
    """The most memory that `bind` writes to."""
    return _STRUCT_WORDS + 3 * parameter_words


@routine
def _sift_down(values: Longs, root: int, count: int) -> None:
    value, child = values[root], 2 * root + 1
    while child < count:
        child += child + 1 < count and values[child + 1] > values[child]
        if values[child] <= value:
            break
        values[root], root, child = values[child], child, 2 * child + 1
    values[root] = value


@routine
def _sort_distinct(values: Longs, count: int) -> int:
    """Returns how many are left. Numba's own sort would allocate."""
    for root in range(count // 2 - 1, -1, -1):
        _sift_down(values, root, count)
    for last in range(count - 1, 0, -1):
        values[0], values[last] = values[last], values[0]
        _sift_down(values, 0, last)
    kept = min(count, 1)
    for place in range(1, count):
        values[kept] = values[place]
        kept += values[place] != values[kept - 1]
    return kept


@routine
def _live_rows(view: View, ids: int, count: int, rows: Longs) -> int:
    """Of the ids at an address, sorted and distinct. Returns how many there are."""
    kept = 0
    locate(view.ids, as_longs(ids), count, rows)
    for place in range(count):
        rows[kept] = row = rows[place]
        kept += row >= 0
    return _sort_distinct(rows, kept)


@routine
def _bind_ids(view: View, rules: Rules, ids: int, free: int) -> int:
    """Each of these writes its lists at the address `free`, and returns where they end."""
    shown, excluded = int(rules.scalars[SHOWN]), int(rules.scalars[EXCLUDED])
    rules.shown, rules.excluded = as_ints(free), as_longs(free + 8 * shown)
    rules.shown_count = _live_rows(view, ids, shown, rules.excluded)
    for place in range(rules.shown_count):
        rules.shown[place] = rules.excluded[place]
    rules.excluded_count = _live_rows(view, ids, shown + excluded, rules.excluded)
    rules.only = as_longs(address_of(rules.excluded, rules.excluded_count))
    if rules.scalars[ONLY]:
        ids, count = ids + 8 * (shown + excluded), int(rules.scalars[ONLY]) - 1
        rules.has_only, rules.only_count = 1, _live_rows(view, ids, count, rules.only)
    return address_of(rules.only, rules.only_count)


@routine
def _bind_caps(
    view: View, rules: Rules, given: Doubles, quotas: Doubles, depth: int, free: int
) -> int:
    """A cap that no answer of this depth can fill is left out, as is one that is free to pass."""
    rules.caps, start, scalars = as_longs(free), 0, rules.scalars
    penalty = scalars[CAP_PENALTY] if is_given(scalars, CAP_PENALTY) else math.inf
    rules.reported_field = int(given[0]) if rules.scalars[CAPS] else 0
    for cap in range(int(rules.scalars[CAPS])):
        field, limit, words = int(given[2 * cap]), int(given[2 * cap + 1]), as_longs(free)
        least = limit = min(limit, depth)
        for quota in range(0, 2 * int(scalars[QUOTAS]), 2):
            least = min(least, int(quotas[quota + 1])) if quotas[quota] == field else least
        if least < depth and penalty > 0.0:
            words[0], words[1], words[2], words[3] = field, limit, start, view.censuses[field]
            start += open_census(view.censuses[field]).color_count
            rules.cap_count, free = rules.cap_count + 1, free + 8 * CAP_SIZE
    rules.penalty = penalty if rules.cap_count else math.inf
    return free


@routine
def _bind_quotas(
    view: View, rules: Rules, given: Doubles, sizes: Doubles, text: int, depth: int
) -> int:
    """Into `rules.quotas`. Returns where their labels end."""
    for quota in range(int(rules.scalars[QUOTAS])):
        field, limit = int(given[2 * quota]), min(int(given[2 * quota + 1]), depth)
        code = code_of(open_vocabulary(view.color_labels[field]), text, int(sizes[quota]))
        text += int(sizes[quota])
        for cap in range(0, CAP_SIZE * rules.cap_count, CAP_SIZE):
            if rules.caps[cap] == field and code > 0:
                rules.quotas[2 * rules.quota_count] = rules.caps[cap + 2] + code
                rules.quotas[2 * rules.quota_count + 1] = rules.caps[cap + 1] - limit
                rules.quota_count += 1
    return text


@routine
def _bind_boost(rules: Rules, given: Doubles, free: int) -> int:
    """In the order of the fields, so that every server sums a score alike."""
    boost, count = rules.boost, int(rules.scalars[BOOSTS])
    boost.count, boost.fields, boost.weights = count, as_longs(free), as_doubles(free + 8 * count)
    for term in range(count):
        place = 0
        for other in range(count):
            place += given[2 * other] < given[2 * term]
        boost.fields[place], boost.weights[place] = int(given[2 * term]), given[2 * term + 1]
    return free + 16 * count


@routine
def _bind_ranges(rules: Rules, given: Doubles, free: int) -> int:
    rules.range_count = count = int(rules.scalars[RANGES])
    rules.range_fields, rules.range_bounds = as_longs(free), as_doubles(free + 8 * count)
    for number in range(count):
        rules.range_fields[number] = int(given[3 * number])
        rules.range_bounds[2 * number] = given[3 * number + 1]
        rules.range_bounds[2 * number + 1] = given[3 * number + 2]
    return free + 24 * count


@routine
def _bind_tests(view: View, rules: Rules, given: Doubles, text: int, free: int) -> int:
    count = int(rules.scalars[TESTS])
    rules.color_tests = as_longs(free)
    rules.tag_tests = as_longs(address_of(rules.color_tests, COLOR_TEST_SIZE * count))
    rules.codes = codes = as_longs(address_of(rules.tag_tests, TAG_TEST_SIZE * count))
    label, stop, named = TEST_WORDS * count + int(rules.scalars[QUOTAS]), 0, 0
    for test in range(0, TEST_WORDS * count, TEST_WORDS):
        is_tag, field, first, mask = given[test] != 0, int(given[test + 1]), stop, 0
        labels = open_vocabulary(view.tag_labels[field] if is_tag else view.color_labels[field])
        for _ in range(int(given[test + 3])):
            code = code_of(labels, text, int(given[label]))
            text, label = text + int(given[label]), label + 1
            if is_tag and 0 <= code <= COMMON_TAGS:
                mask |= 1 << code
            elif code >= 0:
                codes[stop], stop = code, stop + 1
        stop = first + _sort_distinct(as_longs(address_of(codes, first)), stop - first)
        if is_tag:
            words = as_longs(address_of(rules.tag_tests, TAG_TEST_SIZE * rules.tag_test_count))
            words[2] = mask | RARE_TAGS if stop > first else mask
            rules.tag_test_count += 1
        else:
            place = COLOR_TEST_SIZE * rules.color_test_count
            words = as_longs(address_of(rules.color_tests, place))
            words[2], words[5] = named, view.censuses[field]
            rules.color_test_count, named = rules.color_test_count + 1, named + labels.count
        words[0], words[1], words[3], words[4] = field, int(given[test + 2]), first, stop
    return address_of(codes, stop)


@inline
def _bind_spread(rules: Rules, depth: int) -> None:
    scalars = rules.scalars
    k_prime = int(scalars[K_PRIME]) if is_given(scalars, K_PRIME) else 1
    farthest = scalars[RADIUS] if is_given(scalars, RADIUS) else math.inf
    if is_given(scalars, MAX_DISTANCE):
        farthest = min(farthest, scalars[MAX_DISTANCE])
    rules.max_distance, rules.budget = farthest, -1
    rules.cutoff = math.inf if rules.boost.count else farthest
    rules.radius = farthest if is_given(scalars, RADIUS) else math.inf
    if is_given(scalars, SEPARATION) and k_prime < depth:
        rules.separation, rules.crowd_limit = scalars[SEPARATION], k_prime
        if not is_exact(scalars):
            rules.budget = SEPARATION_BUDGET + SEPARATION_BUDGET_PER_HIT * depth


@inline
def _bind_effort(view: View, plan: Plan) -> None:
    scalars = plan.rules.scalars
    plan.graph, plan.curves = view.graph, view.curves
    plan.miss = 1.0 - (scalars[RECALL] if is_given(scalars, RECALL) else DEFAULT_RECALL)
    plan.kept = int(scalars[KEPT])
    plan.miss *= MISS_SHARE if plan.kept else 1.0
    if is_given(scalars, LIST_SIZE):
        plan.miss *= ((plan.kept or scalars[K]) / scalars[LIST_SIZE]) ** 2
    is_most = 4 * plan.most >= view.live_count or scalars[LIST_SIZE] >= view.live_count
    plan.must_scan = is_exact(scalars) or not view.graph or is_most


@kernel
def bind(view_address: int, parameters: int, memory: int) -> None:
    """Make a `Plan` at `memory`. It points into the parameters and the view's snapshot."""
    view, given, plan = open_view(view_address), as_doubles(parameters), open_plan(memory)
    for word in range(_STRUCT_WORDS):
        as_longs(memory)[word] = 0
    plan.rules = rules = _open_rules(memory + 8 * PLAN_WORDS)
    rules.boost = _open_boost(address(rules) + 8 * _RULES_WORDS)
    rules.items, rules.live_count = view.items, view.live_count
    rules.scalars, rules.k = given, int(given[K])

    caps = address_of(given, HEAD)
    boosts = caps + 16 * int(given[CAPS])
    ranges = boosts + 16 * int(given[BOOSTS])
    quotas = ranges + 24 * int(given[RANGES])
    tests = quotas + 16 * int(given[QUOTAS])
    ids = tests + 8 * int(TEST_WORDS * given[TESTS] + given[LABELS])
    text = ids + 8 * int(given[SHOWN] + given[EXCLUDED] + max(given[ONLY] - 1, 0))

    free = _bind_ids(view, rules, ids, memory + 8 * _STRUCT_WORDS)
    plan.most, plan.listed_count = min(rules.k, view.live_count - rules.shown_count), -1
    depth = plan.most + rules.shown_count  # The rules are those of all the pages together.
    free = _bind_caps(view, rules, as_doubles(caps), as_doubles(quotas), depth, free)
    rules.quotas, free = as_longs(free), free + 16 * int(given[QUOTAS])
    sizes = as_doubles(tests + 8 * TEST_WORDS * int(given[TESTS]))
    text = _bind_quotas(view, rules, as_doubles(quotas), sizes, text, depth)
    free = _bind_boost(rules, as_doubles(boosts), free)
    free = _bind_ranges(rules, as_doubles(ranges), free)
    _bind_tests(view, rules, as_doubles(tests), text, free)
    _bind_spread(rules, depth)
    _bind_effort(view, plan)
