"""Penalties, cut-offs, quotas and groups in plain NumPy, and seeded requests that combine them."""

from collections import Counter

import numpy as np

from variegate.common.sharding import shard_of
from variegate.core import Index

from .reference import achieved, distances


class Shop:
    """Items on a small grid with bids in quarters, so that ties abound and sums are exact."""

    def __init__(self, seed, count=240, text_ids=False):
        self.rng = rng = np.random.default_rng(seed)
        self.vectors = rng.integers(-3, 4, (count, 4)).astype(np.float32)
        self.keys = [f"ad-{row}" for row in range(count)] if text_ids else None
        self.ids = np.arange(count) if text_ids else rng.permutation(count) * 3
        self.colors = {
            "seller": np.array([f"s{n}" if n else "" for n in rng.zipf(1.5, count) % 14]),
            "tier": rng.choice(["top", "local", "new", ""], count, p=[0.6, 0.1, 0.2, 0.1]),
        }
        self.bids, self.alive = rng.integers(8, size=count) / 4, np.ones(count, bool)

    def named(self, rows):
        return [self.keys[row] for row in rows] if self.keys else self.ids[rows]

    def index(self, part=0, parts=1, **options):
        rows = np.flatnonzero(shard_of(self.keys or self.ids, parts) == part)
        return Index.build(
            self.vectors[rows],
            ids=self.named(rows),
            row_numbers=rows,
            shard=(part, parts),
            colors={name: values[rows] for name, values in self.colors.items()},
            numbers={"bid": self.bids[rows]},
            **options,
        )

    def write(self, target):
        deleted, moved = self.rng.choice(np.flatnonzero(self.alive), (2, 10), replace=False)
        self.alive[deleted], self.colors["seller"][moved] = False, "s13"
        target.delete(self.named(deleted))
        target.update(self.named(moved), colors={"seller": ["s13"] * len(moved)})

    def draw(self):
        """k, and a request whose `shown_ids` are rows."""
        rng, request = self.rng, {}

        def maybe(chance, name, *values):
            if rng.random() < chance:
                request[name] = values[rng.integers(len(values))]

        maybe(0.3, "boost", {"bid": 1.0}, {"bid": -0.5})
        maybe(0.35, "max_distance", 0.5, 2.0, 3.0, 4.5)
        maybe(0.2, "where", {"tier": ["top", "new"]}, {"seller": ["s1", "s2", "s3", ""]})
        maybe(0.2, "where_not", {"tier": ["new"]}, {"seller": ["s2"]})
        maybe(0.3, "shown_ids", rng.choice(len(self.ids), 5, replace=False).tolist())
        if rng.random() < 0.2:
            sizes = {
                "color": rng.choice(["seller", "tier"]).item(),
                "group_size": rng.integers(1, 5),
            }
            return int(rng.integers(1, 16)), request | sizes
        maybe(0.7, "caps", {"seller": 1}, {"seller": 2}, {"seller": 2, "tier": 3}, {"tier": 50})
        maybe(0.2, "separation", 1.5)
        maybe(0.4, "at_most", {"seller": {"s1": 4, "s2": 0, "nobody": 1}}, {"tier": {"top": 1}})
        maybe(
            0.3,
            "at_least",
            {"tier": {"local": 2}},
            {"seller": {"s5": 1}, "tier": {"": 1, "top": 2}},
        )
        maybe(0.5 * ("caps" in request or "at_most" in request), "cap_penalty", 0, 0.25, 1.0, 64.0)
        return int(rng.integers(4, 30)), request

    def answer(self, query, k, request):
        """The rows, their scores, and whether the answer is full."""
        gaps = distances(self.vectors, query, "l2").astype(np.float32).astype(np.float64)
        scores = gaps - request.get("boost", {}).get("bid", 0) * self.bids
        eligible = self.alive & (gaps <= request.get("max_distance", np.inf))
        for name, wanted in (("where", True), ("where_not", False)):
            for field, values in request.get(name, {}).items():
                eligible &= np.isin(self.colors[field], values) == wanted
        shown = [row for row in request.get("shown_ids", []) if self.alive[row]]
        eligible[shown] = False
        if "group_size" in request:
            return self._groups(k, request, scores, eligible, shown)
        hits = {}

        def take(count, among):
            for _ in range(count):
                owed = scores + self._penalties(request, [*shown, *hits])
                owed[~(eligible & among)] = owed[list(hits)] = np.inf
                if owed[row := np.lexsort((self.ids, owed))[0]] < np.inf:
                    hits[row] = owed[row]

        for field, counts in request.get("at_least", {}).items():
            for value, count in counts.items():
                take(count, self.colors[field] == value)
        take(k - len(hits), True)
        rows = sorted(hits, key=lambda row: (hits[row], self.ids[row]))
        return rows, [hits[row] for row in rows], len(rows) == k

    def _penalties(self, request, taken):
        full = np.zeros(len(self.ids))
        for field, values in self.colors.items():
            own, limit = request.get("at_most", {}), request.get("caps", {}).get(field, np.inf)
            counts = Counter(values[taken].tolist())
            for value in set(values.tolist()) - {""}:
                full[values == value] += counts[value] >= own.get(field, {}).get(value, limit)
        penalties = np.zeros(len(full))
        penalties[full > 0] = request.get("cap_penalty", np.inf) * full[full > 0]
        for row in taken if "separation" in request else ():
            penalties[distances(self.vectors, self.vectors[row], "l2") < request["separation"]] = (
                np.inf
            )
        return penalties

    def _groups(self, k, request, scores, eligible, shown):
        values, groups = self.colors[request["color"]], {}
        for row in np.lexsort((self.ids, scores)):
            if eligible[row] and not (values[row] and values[row] in values[shown]):
                groups.setdefault(values[row] or row, []).append(row)
        rows = [
            row for group in list(groups.values())[:k] for row in group[: request["group_size"]]
        ]
        return rows, scores[rows].tolist(), len(groups) >= k

    def check(self, target, count):
        for _ in range(count):
            query, (k, request) = self.rng.integers(-2, 3, 4).astype(np.float32), self.draw()
            rows, scores, is_full = self.answer(query, k, request)
            if "shown_ids" in request:
                request["shown_ids"] = self.named(request["shown_ids"])
            hits = target.search(query, k, exact=True, returning=["bid"], **request)
            assert hits.ids.tolist() == self.ids[rows].tolist(), (k, request)
            assert hits.scores.tolist() == scores, (k, request)
            assert hits.fields["bid"].tolist() == self.bids[rows].tolist()
            assert hits.outcome.name == ("FULL" if is_full else "EXHAUSTED"), (k, request)
            assert np.allclose(hits.distances, distances(self.vectors[rows], query, "l2"))
            if "separation" in request:
                assert np.isclose(hits.separation, achieved(self.vectors[rows], "l2", 1))
