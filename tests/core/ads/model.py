"""A catalogue of ads in plain Python, with the exact answer to any request; and seeded draws.

It shares no code with the engine.
"""

import math
from collections import Counter

import numpy as np
import pytest

from tests.core.engine.reference import achieved, distances, embedded

DIMENSION = 16
NOW = 1.8e9
KINDS = {
    "colors": ("seller", "brand", "status"),
    "numbers": ("price", "ends", "log_bid"),
    "tags": ("countries", "sites"),
    "payloads": ("title",),
}
FIELDS = [name for names in KINDS.values() for name in names]
COUNTRIES = [f"c{number}" for number in range(30)]


def draw_value(rng, name):
    """As `get` would return it."""
    is_missing = rng.random() < 0.1
    if name == "seller":  # Three hold most items, so that they are searched apart from the rest.
        return "" if is_missing else f"s{rng.integers(3 if rng.random() < 0.9 else 60)}"
    if name == "brand":
        return "" if is_missing else f"b{rng.integers(200)}"
    if name == "status":
        return "paused" if is_missing else "live"
    if name == "countries":
        picks = rng.zipf(1.5, rng.integers(1, 6) * (rng.random() < 0.67)) % 30
        return list(dict.fromkeys(COUNTRIES[pick] for pick in picks))
    if name == "sites":  # More than have a bit of their own.
        return list(dict.fromkeys(f"x{pick}" for pick in rng.integers(150, size=rng.integers(5))))
    if name == "title":
        return "" if is_missing else "é" * rng.integers(4) + f"ad {rng.integers(10**6)}"
    if is_missing:
        return math.nan
    if name == "price":
        return math.inf if rng.random() < 0.02 else float(round(rng.lognormal(3, 1)))
    return NOW + rng.uniform(-50, 50) if name == "ends" else rng.normal()


def some(rng, values, most):
    return [values[place] for place in rng.permutation(len(values))[: rng.integers(1, most + 1)]]


class Model:
    def __init__(self, seed, count, metric="l2", text_ids=False):
        self.rng, self.metric, self.text_ids = np.random.default_rng(seed), metric, text_ids
        self._stock, self.queries = embedded(count + 1000, DIMENSION, seed)
        self.items, self._next, self._columns = {}, 0, None
        self.first = self.upsert(self.new_ids(count), FIELDS)

    def new_ids(self, count):
        numbers = range(self._next, self._next + count)
        self._next += count
        return [f"ad-{number}" if self.text_ids else 7 * number - 100 for number in numbers]

    def some_ids(self, most):
        """Of items, and one of none."""
        return [*some(self.rng, list(self.items), most), *self.new_ids(1)]

    def _draw_fields(self, ids, names):
        return {
            kind: {name: [draw_value(self.rng, name) for _ in ids] for name in own if name in names}
            for kind, own in KINDS.items()
        }

    def _set(self, ids, fields):
        for columns in fields.values():
            for name, values in columns.items():
                for one, value in zip(ids, values, strict=True):
                    if one in self.items:
                        self.items[one][name] = value

    def upsert(self, ids, names):
        """Draws the items, and returns the arguments that write them."""
        vectors = self._stock[self.rng.integers(len(self._stock), size=len(ids))]
        vectors = vectors + self.rng.normal(0, 0.05, vectors.shape).astype(np.float32)
        blank = dict.fromkeys(KINDS["numbers"], math.nan) | {name: [] for name in KINDS["tags"]}
        for one, vector in zip(ids, vectors, strict=True):
            self.items[one] = {"vector": vector, "title": "", **blank}
        fields = self._draw_fields(ids, names)
        self._set(ids, fields)
        return {"ids": ids, "vectors": vectors, **fields}

    def write(self, door, kind):
        """Make one write of this kind, here and through the door."""
        ids, self._columns = self.some_ids(150), None
        known = sum(one in self.items for one in ids)
        if kind == "update":
            fields = self._draw_fields(ids, some(self.rng, FIELDS, 5))
            self._set(ids, fields)
            assert door.update(ids, **fields) == known
        elif kind == "upsert":
            names = [*KINDS["colors"], *some(self.rng, FIELDS, 9)]
            door.upsert(**self.upsert(ids + self.new_ids(20), names))
        else:
            for one in ids[:-1]:
                del self.items[one]
            assert door.delete(ids) == known

    def draw_request(self):
        rng, request = self.rng, {"k": int(self.rng.choice([1, 7, 25]))}
        gap = float(rng.uniform(0.5, 1.5)) * (6 if self.metric == "l2" else 0.1)
        limit = int(rng.integers(1, 4))
        request |= [
            {},
            {"color": "seller", "k_prime": limit},
            {"color": "brand", "k_prime": limit},
            {"caps": {"seller": 2 * limit, "brand": 1}},
            {"separation": gap, "k_prime": limit},
            {"separation": gap, "caps": {"seller": 3 * limit}},
        ][rng.integers(6)]
        low = float(rng.integers(30))
        choices = {
            "where": {
                "status": ["live"],
                "brand": [f"b{number}" for number in rng.integers(200, size=40)],
                "countries": some(rng, [*COUNTRIES[:8], None, ""], 3),
                "sites": [f"x{number}" for number in rng.integers(170, size=30)],
            },
            "where_not": {
                "seller": some(rng, ["s0", "s1", "s7", None], 2),
                "countries": some(rng, [*COUNTRIES, None], 4),
                "sites": [f"x{number}" for number in rng.integers(170, size=20)],
            },
            "between": {
                "price": [(low, low + 40), (low, None), (None, None), (math.inf, None)][
                    rng.choice(4, p=[0.5, 0.3, 0.15, 0.05])
                ],
                "ends": (NOW + rng.uniform(-50, 20), None),
            },
            "boost": {"log_bid": float(rng.normal()) * gap, "ends": float(rng.normal()) * gap / 50},
        }
        for argument, terms in choices.items():
            if rng.random() < 0.45:
                request[argument] = {name: terms[name] for name in some(rng, list(terms), 2)}
        if rng.random() < 0.5:
            request["returning"] = some(rng, FIELDS, 4)
        query = self.queries[rng.integers(len(self.queries))]
        for argument in ("exclude_ids", "shown_ids"):
            if rng.random() < 0.4:  # Near ones, which matter, and which need keep no rule.
                near = self.answer(query, k=40)[0]
                request[argument] = [*some(rng, near, 12), *self.some_ids(3), near[0]]
        return query, request

    def is_eligible(self, item, request):
        for argument, wanted in (("where", True), ("where_not", False)):
            for name, values in request.get(argument, {}).items():
                own = (item[name] or [""]) if name in KINDS["tags"] else [item[name]]
                if any((value or "") in own for value in values) != wanted:
                    return False
        for name, (low, high) in request.get("between", {}).items():
            low, high = -math.inf if low is None else low, math.inf if high is None else high
            if not low <= item[name] <= high:
                return False
        return True

    def ranked(self, query, request):
        """Every item's id, distance and score, best first."""
        if self._columns is None:
            items = self.items.values()
            names = ("vector", *KINDS["numbers"])
            self._columns = {name: np.array([item[name] for item in items]) for name in names}
        ids = list(self.items)
        gaps = distances(self._columns["vector"], query, self.metric).astype(np.float32)
        scores = gaps.astype(np.float64)
        for name, weight in request.get("boost", {}).items():
            scores -= weight * np.nan_to_num(self._columns[name])
        return ((ids[row], gaps[row], scores[row]) for row in np.lexsort((ids, scores)))

    def answer(self, query, **request):
        """The reference answer's ids, distances and scores."""
        taken = [one for one in dict.fromkeys(request.get("shown_ids", ())) if one in self.items]
        left_out, hits = {*taken, *request.get("exclude_ids", ())}, []
        for one, distance, score in self.ranked(query, request):
            if len(hits) == request["k"]:
                break
            is_eligible = one not in left_out and self.is_eligible(self.items[one], request)
            if is_eligible and self.has_room(taken, one, request):
                taken.append(one)
                hits.append((one, distance, score))
        return [list(column) for column in zip(*hits, strict=True)] or [[], [], []]

    def has_room(self, taken, one, request):
        caps, k_prime = dict(request.get("caps", {})), request.get("k_prime", 1)
        if "color" in request:
            caps[request["color"]] = k_prime
        for name, limit in caps.items():
            color = self.items[one][name]
            if color and Counter(self.items[other][name] for other in taken)[color] >= limit:
                return False
        if "separation" not in request:
            return True
        points = np.array([self.items[other]["vector"] for other in [*taken, one]])

        def ball(point):
            return points[distances(points, point, self.rho) < request["separation"]]

        near = ball(points[-1])
        return len(near) <= k_prime and all(len(ball(point)) <= k_prime for point in near)

    @property
    def rho(self):
        return "l2" if self.metric == "l2" else "cosine"

    def ids_of(self, found):
        return found.keys if self.text_ids else found.ids.tolist()

    def check_fields(self, found, names):
        assert list(found.fields) == list(names)
        for name in names:
            expected = [self.items[one][name] for one in self.ids_of(found)]
            if name in KINDS["numbers"]:
                np.testing.assert_array_equal(found.fields[name], expected)
            else:
                assert found.fields[name] == expected

    def check_get(self, door):
        ids = self.some_ids(40)
        found = door.get([*ids, ids[0]])
        assert self.ids_of(found) == ids[:-1]
        np.testing.assert_array_equal(found.vectors, [self.items[i]["vector"] for i in ids[:-1]])
        self.check_fields(found, FIELDS)

    def check_search(self, door):
        """Holds a drawn request to the reference. Returns the inexact search's hits and misses."""
        query, request = self.draw_request()
        ids, gaps, scores = self.answer(query, **request)
        exact = door.search(query, exact=True, **request)
        assert self.ids_of(exact) == ids, request
        np.testing.assert_allclose(exact.distances, gaps, rtol=1e-6)
        np.testing.assert_allclose(exact.scores, scores, rtol=1e-14, atol=1e-5)
        assert exact.outcome.name == ("FULL" if len(ids) == request["k"] else "EXHAUSTED")
        assert exact.route == "scan"
        self.check_fields(exact, request.get("returning", ()))
        if "separation" in request and "shown_ids" in request:
            points = [self.items[one]["vector"] for one in ids]
            own = achieved(points, self.rho, request.get("k_prime", 1))
            assert exact.separation == pytest.approx(own, rel=1e-4)

        hits = door.search(query, **request)
        taken = [one for one in dict.fromkeys(request.get("shown_ids", ())) if one in self.items]
        for one in self.ids_of(hits):
            assert one not in (*taken, *request.get("exclude_ids", ())), request
            assert self.is_eligible(self.items[one], request), request
            assert self.has_room(taken, one, request), request
            taken.append(one)
        assert (np.diff(hits.scores) >= 0).all()
        self.check_fields(hits, request.get("returning", ()))
        if "separation" not in request and "caps" not in request:
            assert len(hits) == len(ids), request
        return len(ids), len(set(ids) - set(self.ids_of(hits)))

    def check(self, door, searches):
        self.check_get(door)
        return np.sum([self.check_search(door) for _ in range(searches)], axis=0)
